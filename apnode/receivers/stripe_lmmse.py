"""The radio stripe: LMMSE detection, one AP after another."""

from collections.abc import Sequence

from apnode.protocols.forwarding import SampleSender
from apnode.protocols.information_coder import decode_information, encode_information
from cellfree import Estimate, Node, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import Information, PilotMMSE, ergodic_efficiency, lmmse


class StripeLMMSE(SampleSender):
    """Each AP refines the LMMSE estimate on its way to the CPU's site, which equals level 4."""

    async def run(self, node: Node) -> Estimate:
        """The Kalman update, done as a sum of information so that two branches can meet too."""
        seen, estimator = node.observation, PilotMMSE(node.observation)
        gram, matched = Information.of(*map(estimator.whiten, (estimator.channel, seen.data)))
        for child in node.children:
            upstream = decode_information(await child.receive())
            gram, matched = gram + upstream.gram, matched + upstream.matched
        if node.parent is None:
            return Estimate.from_likelihood(
                *lmmse(Information(gram, matched)), seen.constellation, estimator.channel
            )
        await node.parent.send(*encode_information(Information(gram, matched), self.codec))
        return Estimate(estimator.channel)

    def traffic(self, setting: Setting) -> int:
        """One message on each link of the tree."""
        users = setting.users
        return (setting.network.aps - 1) * self.bits_for(2 * users * setting.data_slots, users**2)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """That of level 4."""
        return ergodic_efficiency(aps) if self.is_exact else None
