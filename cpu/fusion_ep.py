"""EP at the APs, with their evidence added up at the CPU."""

from pydantic import Field

from apnode import (
    EPReceiver,
    EvidenceCoder,
    EvidenceFormat,
    gather_from_aps,
    receive_from_cpu,
    scatter_to_aps,
    send_to_cpu,
)
from cellfree import Cpu, Estimate, LlrCodecName, Node, Setting


class FusionEP(EPReceiver):
    r"""Each AP runs EP, and in every iteration the CPU sends it the sum of the others' evidence.

    This is `fusion-ep`. AP $l$ sends the evidence $e_l$ of its [`LocalEP`][apnode.LocalEP], and
    gets back $\sum_j e_j - e_l$. The CPU decides on the last sum. If a message is lost, its
    recipient keeps the last one.

    Attributes:
        codec: The name of a codec for LLRs.

    Examples:
        Two iterations send evidence up twice and down once, over 32 hops in all:

        >>> import cellfree, cpu
        >>> receiver = cpu.FusionEP(iterations=2, codec="llr4")
        >>> row = cellfree.run({}, receivers=receiver, frames=16, engine="local").rows[0]
        >>> row.fronthaul_bits == 3 * 32 * (160 * 4)  # a message has 160 LLRs of 4 bits
        True
    """

    codec: LlrCodecName = Field("float32", description="A codec for LLRs, such as llr4.")

    async def run(self, node: Node) -> Estimate:
        """Iterate the local step, and exchange evidence with the CPU."""
        step = self.start_step(node.observation)
        coder = EvidenceCoder(self.codec, node.setting, len(node.observation.gain))
        for iteration in range(self.iterations):
            if iteration:
                coder.decode(await receive_from_cpu(node))
            await send_to_cpu(node, coder.encode(step.update(coder.heard)))
        return Estimate(channel=step.channel(coder.heard), diverged=step.diverged)

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Add up the APs' evidence. The last sum does not go back, since only the CPU decides."""
        setting = cpu.setting
        frames = len(cpu.pilots.assignment)
        evidence = EvidenceFormat(setting.constellation)
        coders = [EvidenceCoder(self.codec, setting, frames) for _ in range(setting.network.aps)]
        history = []
        for iteration in range(self.iterations):
            messages = await gather_from_aps(cpu)
            heard = [coder.decode(each) for coder, each in zip(coders, messages, strict=True)]
            total = sum(heard[1:], start=heard[0])
            history.append(evidence.decide(total))
            if iteration + 1 < self.iterations:
                await scatter_to_aps(cpu, [coder.encode(total - coder.heard) for coder in coders])
        return Estimate(llr=evidence.llr(total), symbols=history[-1], history=history)

    def traffic(self, setting: Setting) -> int | None:
        """Count each AP's messages in both directions, on every hop to the CPU."""
        bits = EvidenceCoder(self.codec, setting, frames=1).bits_per_message
        if bits is None:
            return None
        return (2 * self.iterations - 1) * setting.network.tree.hops * bits

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of EP and of the codec."""
        super().prepare(setting)
        EvidenceCoder.prepare(self.codec, setting)
