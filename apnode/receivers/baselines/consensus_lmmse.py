"""A reconstruction of LMMSE detection by average consensus, which needs no root and no tree."""

from pydantic import Field

from apnode.algorithms.gram.kalman_form import without_unresolved
from apnode.protocols.average_consensus import AverageConsensus
from apnode.protocols.information_coder import InformationCoder
from apnode.receivers.baselines.base import PilotBased
from apnode.receivers.delivery import all_decide
from apnode.receivers.pilot_based import Decisions, estimate_and_whiten, own_information
from cellfree import Estimate, Node, Setting
from cellfree.dsp import Flops, lmmse


class ConsensusLMMSE(PilotBased):
    r"""A reconstruction of average consensus on the LMMSE sums, after Xiao, Boyd and Lall.

    This is `consensus-lmmse`. The weights are not checked against the paper. Each of the $L$ APs
    starts from $s_l = L (G_l, b_l)$. In each round it hears its neighbours $j$, and takes

    $$
    s_l \mathrel{+}= \sum_j \frac{s_j - s_l}{1 + \max(n_l, n_j)},
    $$

    where $n_l$ is its number of neighbours. These are the Metropolis weights. Every $s_l$ tends to
    the sums $(G, b)$, and so every AP's $(I + G)^{-1} b$ to the estimate of centralized LMMSE.

    Attributes:
        iterations: The number of rounds.
        codec: The name of a codec for samples.

    Examples:
        Each round sends $K^2 + 2KT$ values both ways on each of 24 links:

        >>> import cellfree
        >>> receiver = "consensus-lmmse:iterations=3"
        >>> row = cellfree.run({}, receivers=receiver, frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 3 * 2 * 24 * 32 * (8**2 + 2 * 8 * 10)
        True
    """

    iterations: int = Field(10, ge=1, le=10000, description="Rounds among the neighbours.")

    async def run(self, node: Node) -> Estimate:
        """Average with the neighbours, and detect."""
        setting, model = node.setting, await estimate_and_whiten(node)
        consensus = AverageConsensus(node, self.codec, await own_information(node, model))
        decisions, decides = Decisions(node, model.estimate), all_decide(setting) or not node.parent
        for _ in range(self.iterations):
            sums = await consensus.exchange()
            if decides:
                await decisions.update(*lmmse(without_unresolved(sums)))
        if not decides:
            return Estimate(channel=model.estimate)
        await node.compute(Flops.lmmse(setting.users, setting.data_slots), "detect")
        return await decisions.final()

    def traffic(self, setting: Setting) -> int | None:
        """Count a message in each round, on each link and in each direction."""
        bits = InformationCoder(self.codec).bits(setting.users, setting.data_slots)
        return None if bits is None else 2 * self.iterations * len(setting.network.links) * bits
