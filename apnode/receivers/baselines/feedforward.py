"""The two feedforward architectures of Jeon, Li, Cavallaro and Studer: one pass up the tree."""

from apnode.protocols.likelihood_sums import Likelihood, LikelihoodSums
from apnode.receivers.baselines.base import PilotBased
from apnode.receivers.pilot_based import estimate_and_whiten
from apnode.receivers.stripe_lmmse import StripeLMMSE
from cellfree import Estimate, Node, Setting
from cellfree.dsp import Flops, detect_lmmse


class PDFeedforward(StripeLMMSE):
    r"""Partially decentralized feedforward LMMSE (Jeon et al.): stripe-lmmse, by its other name.

    This is `pd-feedforward`. The tree adds up $G_l = H_l^H H_l$ and $b_l = H_l^H y_l$, and its root
    finds the estimate of centralized LMMSE:

    $$
    \hat x = \Big( I + \sum_l G_l \Big)^{-1} \sum_l b_l.
    $$

    That is the program of [`StripeLMMSE`][apnode.StripeLMMSE], so the two give equal rows.

    Examples:
        Each of 15 links carries $K^2 + 2KT$ values, for 8 users and 10 data slots:

        >>> import cellfree
        >>> row = cellfree.run({}, receivers="pd-feedforward", frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 15 * 32 * (8**2 + 2 * 8 * 10)
        True
    """


class FDFeedforward(PilotBased):
    r"""Fully decentralized feedforward LMMSE (Jeon et al.), with our weights for unequal gains.

    This is `fd-feedforward`. Each AP detects alone, with $A_l = (I + G_l)^{-1}$ and
    $u_l = A_l b_l$. The tree adds up the unbiased estimates, each weighted with its SINR:

    $$
    \hat x_k = \frac{\sum_l u_{lk} / A_{l,kk}}{\sum_l (1 / A_{l,kk} - 1)}.
    $$

    The authors' code weighs with $1 / A_{l,kk}$, which would leave a remote AP a weight of 1. The
    sum takes the APs' errors as independent, although they hold the same interference.

    Examples:
        Each of 15 links carries $K + 2KT$ values:

        >>> import cellfree
        >>> row = cellfree.run({}, receivers="fd-feedforward", frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 15 * 32 * (8 + 2 * 8 * 10)
        True
    """

    async def run(self, node: Node) -> Estimate:
        """Detect alone, add the children's likelihoods, and pass the sum on or decide."""
        setting, model = node.setting, await estimate_and_whiten(node)
        own = Likelihood(*detect_lmmse(model.channel, model.samples))
        flops = Flops.detect_lmmse(setting.antennas, setting.users, setting.data_slots)
        await node.compute(flops, "detect")
        total = await LikelihoodSums(node, self.codec).add_up(own)
        if node.parent:
            return Estimate(channel=model.estimate)
        await node.compute(Flops.decisions(setting), "decide")
        return Estimate.from_likelihood(*total, setting.constellation, model.estimate)

    def traffic(self, setting: Setting) -> int | None:
        """Count one message on each link of the tree."""
        return self._bits_on_tree(setting, 2 * setting.users * setting.data_slots, setting.users)
