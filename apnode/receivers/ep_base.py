"""What the receivers built on `LocalEP` have in common."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from pydantic import Field

from apnode.algorithms.ep import evidence, sums
from apnode.algorithms.ep.local import LocalEP, kernels
from apnode.protocols import evidence_coder
from cellfree import Estimate, LlrCodecName, Observation, Receiver, Setting, codec
from cellfree.arrays import Real

Iterations = Annotated[int, Field(ge=1, le=1000, description="Rounds of EP.")]
Damping = Annotated[float, Field(gt=0, le=1, description="The weight of the new message.")]
EvidenceCodec = Annotated[LlrCodecName, Field(description="float32, float16, llrN or changesN.")]


class EPReceiver(Receiver):
    """A receiver that iterates the EP update of Zhao and Slock."""

    iterations: Iterations = 20
    damping: Damping = 0.5

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels once, so that every actor finds them in the cache."""
        kernels(setting.antennas, setting.constellation)


class ExchangingEP(EPReceiver):
    """EP at the APs, which send evidence on the symbols in every iteration."""

    codec: EvidenceCodec = "float32"

    def prepare(self, setting: Setting) -> None:
        """The codec may have kernels too."""
        super().prepare(setting)
        sums.prepare()
        evidence_coder.prepare(self.codec, setting)

    def bits_for(self, messages: int, setting: Setting) -> int | None:
        """What so many messages of evidence take, over all their hops."""
        used, constellation = codec(self.codec), setting.constellation
        width = evidence.width(constellation) if used.family == "float" else constellation.bits
        bits = used.bits_for(setting.users * setting.data_slots * width)
        return None if bits is None else messages * bits

    async def iterate(
        self, seen: Observation, exchange: Callable[[Real], Awaitable[Real]]
    ) -> Estimate:
        """Algorithm 1. `exchange` takes this AP's evidence, and gives the sum of the others'."""
        ep, constellation = LocalEP(seen, self.damping), seen.constellation
        heard, history = ep.no_evidence(), []
        for _ in range(self.iterations):
            local = ep.update(heard)
            heard = await exchange(local)
            history.append(sums.decide(local, heard))
        llr = evidence.llr(local + heard, constellation)
        return Estimate(ep.channel(heard), llr, history[-1], ep.diverged, history)
