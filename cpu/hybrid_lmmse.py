"""Centralized LMMSE on the fewest bits: samples near the leaves, and sums where those are fewer."""

from collections.abc import Iterable, Sequence

import numpy as np
from pydantic import Field, field_validator

from apnode import InformationCoder
from cellfree import Cpu, Estimate, InputError, Link, Message, Node, Observation, Setting, codec
from cellfree.arrays import Real
from cellfree.dsp import Flops, Information, PilotMMSE, ergodic_spectral_efficiency, lmmse
from cpu.refinement import Refinable
from cpu.sample_forwarding import SampleForwarding

_TYPICAL_BITS = 3  # for a real value, in a codec whose length varies


class HybridLMMSE(SampleForwarding):
    r"""Centralized LMMSE, whose relays turn samples into sums where those take fewer bits.

    This is `hybrid-lmmse`. A link with $n$ APs behind it carries either their $2nN(P + T)$ sample
    values and their gains, or the $K^2 + 2KT$ values of

    $$
    G = \sum_l H_l^H H_l, \qquad b = \sum_l H_l^H y_l.
    $$

    The first AP for which the sums are cheaper estimates the channels of the APs behind it. The CPU
    does so for the samples that reach it, and finds $(I + G)^{-1} b$. No node has all channel
    estimates, so there is no NMSE. The results count the receiver as centralized.

    Attributes:
        codec: The name of the codec for the samples.
        sum_codec: The name of the codec for the sums.
        sums_from: The least $n$ for which a link carries sums. By default it is the least at which
            they take fewer bits than the samples, at 3 bits per value if a codec's length varies.

    Examples:
        On a chain of 16 APs, the links behind which are 4 APs or more carry sums:

        >>> import cellfree
        >>> chain = {"fronthaul": {"topology": "chain", "cpu_at": 0}}
        >>> row = cellfree.run(chain, receivers="hybrid-lmmse", frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 32 * ((1 + 2 + 3) * (64 + 8) + 12 * 224)
        True
    """

    sum_codec: str = Field("float32", description="The codec of the sums, such as bfp9.")
    sums_from: int | None = Field(
        None, ge=1, description="A link carries sums if at least this many APs are behind it."
    )

    @field_validator("sum_codec")
    @classmethod
    def _check_sum_codec(cls, name: str) -> str:
        InformationCoder(name)
        return name

    async def run(self, node: Node) -> None:
        """Forward samples, or add up all that arrives. The root hands everything to the CPU."""
        setting = node.setting
        if node.parent and self._sends_sums(setting, node.index):
            messages = [await link.receive() for link, _ in self._inputs(setting, node.index)]
            sums = await self._add_up(node, node.index, messages, [node.observation])
            await node.parent.send(*InformationCoder(self.sum_codec).encode(sums))
            return
        statistics = self._all_statistics(node)
        packed, _ = self._encode(node, statistics)
        uplink = node.parent or node.cpu
        assert uplink is not None
        await uplink.send(packed, *statistics)
        for link, _ in self._inputs(setting, node.index):
            await uplink.forward(await link.receive())

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Add up the root's own samples and all that has reached it, and detect."""
        setting, root = cpu.setting, cpu.setting.network.tree.root
        own, *messages = [await cpu.link.receive() for _ in [root, *self._inputs(setting, root)]]
        sums = await self._add_up(cpu, root, messages, [self._observation(cpu, own)])
        flops = Flops.lmmse(setting.users, setting.data_slots) + Flops.decisions(setting)
        await cpu.compute(flops, "detect")
        return Estimate.from_likelihood(*lmmse(sums), setting.constellation)

    async def _add_up(
        self, node: Node | Cpu, ap: int, messages: Sequence[Message], aps: list[Observation]
    ) -> Information:
        """Return the information in these observations, and in the messages that reach an AP."""
        setting, terms = node.setting, []
        users, slots = setting.users, setting.data_slots
        decoder = Cpu(setting, aps[0].pilots, Link(ap))  # a relay decodes samples as the CPU does
        for message, (_, is_sum) in zip(messages, self._inputs(setting, ap), strict=True):
            if is_sum:
                terms.append(InformationCoder.decode(message))
            else:
                aps = [*aps, self._observation(decoder, message)]
        flops = len(terms) * users * (users + 2 * slots)
        for observation in aps:
            estimator = PilotMMSE(observation)
            white = estimator.whiten(estimator.channel), estimator.whiten(observation.data)
            terms.append(Information.of(*white))
            flops += Flops.whitened_estimate(observation)
            flops += Flops.information(setting.antennas, users, slots)
        await node.compute(flops, "matched filter")
        return Information(*(np.sum(each, axis=0) for each in zip(*terms, strict=True)))

    def _observation(self, cpu: Cpu, message: Message) -> Observation:
        return self._decoded(cpu, [message])[0][0]

    def _inputs(self, setting: Setting, ap: int) -> list[tuple[Link, bool]]:
        """List the messages that reach an AP, nearest first: the link, and whether it has sums."""
        tree = setting.network.tree
        has_sums = {child: self._sends_sums(setting, child) for child in tree.children[ap]}
        return [
            (Link(child), has_sums[child])
            for source, child in tree.below(ap)
            if source == child or not has_sums[child]
        ]

    def _sends_sums(self, setting: Setting, ap: int) -> bool:
        behind = 1 + len(setting.network.tree.below(ap))
        if self.sums_from is not None:
            return behind >= self.sums_from
        samples = 2 * setting.antennas * setting.slots
        sample_bits = codec(self.codec).bits_for(samples) or _TYPICAL_BITS * samples
        sums = setting.users * (setting.users + 2 * setting.data_slots)
        return (self._sum_bits(setting) or _TYPICAL_BITS * sums) < behind * sample_bits

    def _sum_bits(self, setting: Setting) -> int | None:
        return InformationCoder(self.sum_codec).bits(setting.users, setting.data_slots)

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse what needs every AP's samples to reach the CPU."""
        if self.wait_us is not None or isinstance(codec(self.codec), Refinable):
            raise InputError(
                "its relays add up the samples, so the CPU can neither ask an AP for more, as the"
                " codec refine does, nor go on without a late one, as with wait_us; use"
                " centralized-lmmse for those"
            )
        return super().advise(setting)

    def traffic(self, setting: Setting) -> int | None:
        """Count the samples and statistics, or the sums, on each link of the tree."""
        tree, forwarded, sum_bits = (
            setting.network.tree,
            super().traffic(setting),
            self._sum_bits(setting),
        )
        if forwarded is None or sum_bits is None:
            return None
        inputs = (each for ap in range(setting.network.aps) for each in self._inputs(setting, ap))
        return sum(sum_bits if is_sum else forwarded // tree.hops for _, is_sum in inputs)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the spectral efficiency of level 4, unless a codec rounds noticeably."""
        is_exact = self._is_exact and self.sum_codec == "float32"
        return ergodic_spectral_efficiency(aps) if is_exact else None

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, which the channel estimates use."""
        return ("correlation",)
