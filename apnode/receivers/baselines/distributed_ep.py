"""A reconstruction of the distributed EP detector of He, Yu, Zhang, Song and Letaief."""

from typing import Literal

import numpy as np
from pydantic import Field

from apnode.algorithms.linear_ep import LinearEP
from apnode.protocols.likelihood_sums import Likelihood, LikelihoodSums
from apnode.receivers.baselines.base import PilotBased
from apnode.receivers.delivery import all_decide, answers
from apnode.receivers.ep_base import Damping
from apnode.receivers.pilot_based import Decisions, estimate_and_whiten
from apnode.receivers.sample_codec import Exchanges
from cellfree import Estimate, Node, Setting
from cellfree.dsp import demap


class DistributedEP(PilotBased):
    r"""A reconstruction of the distributed EP of He et al., on the pilots' channel estimates.

    This is `distributed-ep`. The equations are not checked against the paper, so do not quote the
    results as those of its authors. From $\lambda_l = 1$ and $\gamma_l = 0$, AP $l$ finds

    $$
    S = (G_l + \mathrm{diag} \, \lambda_l)^{-1}, \qquad
    p_{lk} = 1 / S_{kk} - \lambda_{lk}, \qquad
    q_{lk} = (S (b_l + \gamma_l))_k / S_{kk} - \gamma_{lk}
    $$

    in each data slot. The tree adds up $p_l$ and $q_l$, and the sums go back down. They give each
    symbol's mean $m$ and variance $w$ on the constellation, and so the next
    $\lambda_l = 1 / w - p_l$ and $\gamma_l = m / w - q_l$.

    Attributes:
        iterations: The number of passes up the tree and back.
        damping: The weight of the new $\lambda_l$ and $\gamma_l$.
        variances: "per-user", or "shared" for the means of $S_{kk}$ and $w$ over the users. That
            sends $2K + 1$ values per slot in place of $3K$, but suits only equal gains.
        codec: The name of a codec for samples.

    Examples:
        >>> import cellfree
        >>> receivers = ["distributed-ep", "centralized-lmmse"]
        >>> ep, linear = cellfree.run({}, receivers=receivers, frames=64, engine="local").rows
        >>> ep.ser < linear.ser
        True
    """

    iterations: Exchanges = 5
    damping: Damping = 0.5
    variances: Literal["per-user", "shared"] = Field(
        "per-user", description="A variance for each user, or one shared by all."
    )

    async def run(self, node: Node) -> Estimate:
        """Alternate between this AP's linear step and the sum over all APs."""
        setting, model = node.setting, await estimate_and_whiten(node)
        step = LinearEP(model.channel, model.samples, self.variances == "per-user")
        await node.compute(step.setup_flops, "set up")
        sums = LikelihoodSums(node, self.codec)
        decisions, decides = Decisions(node, model.estimate), all_decide(setting) or not node.parent
        for iteration in range(self.iterations):
            await node.compute(step.flops, "local step")
            total = await sums.add_up(Likelihood(*step.likelihood()))
            if iteration < answers(setting, self.iterations):
                total = await sums.share(total)
            if decides:
                await decisions.update(*total)
            if iteration + 1 < self.iterations:
                step.update(*total, setting.constellation, self.damping)
                await node.compute(step.update_flops(setting.constellation), "new priors")
        return await decisions.final() if decides else Estimate(channel=model.estimate)

    def prepare(self, setting: Setting) -> None:
        """Compile the demapper once, so that every actor finds it in the cache."""
        demap(np.zeros(1, complex), np.zeros(1), setting.constellation)

    def traffic(self, setting: Setting) -> int | None:
        """Count a shift for each symbol and the precisions, in each pass."""
        symbols = setting.users * setting.data_slots
        sizes = [2 * symbols, symbols if self.variances == "per-user" else setting.data_slots]
        passes = self.iterations + answers(setting, self.iterations)
        return self._bits_on_tree(setting, *sizes * passes)
