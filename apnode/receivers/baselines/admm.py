"""Decentralized ADMM, of Li, Sharan, Chen, Goldstein, Cavallaro and Studer."""

import numpy as np
from pydantic import Field

from apnode.protocols.vector_sums import VectorSums, arrived, gram_values
from apnode.receivers.baselines.base import IterativeSolver
from apnode.receivers.delivery import all_decide, answers
from apnode.receivers.pilot_based import Decisions, estimate_and_whiten
from apnode.receivers.sample_codec import Exchanges
from cellfree import Estimate, Node, Setting
from cellfree.dsp import Flops, mmse_combiners

_LEAST_PENALTY = 1e-30  # for a user whom an AP does not hear at all


class ADMM(IterativeSolver):
    r"""Decentralized consensus ADMM (Li et al.), with our penalties for unequal gains.

    This is `admm`. From $s = 0$ and $\lambda_l = 0$, each iteration is

    $$
    z_l = (G_l + R_l)^{-1} (b_l + R_l (s - \lambda_l)), \qquad
    s = \Big( I + \sum_l R_l \Big)^{-1} \sum_l R_l (z_l + \lambda_l), \qquad
    \lambda_l \mathrel{+}= \gamma (z_l - s),
    $$

    and $s$ tends to the estimate of centralized LMMSE. The penalty $R_l$ is $\rho$ times the
    square root of the diagonal of $G_l$. The tree adds up $R_l (z_l + \lambda_l - s)$, from which
    the root finds the change of $s$, so that a rounded $\sum_l R_l$ does not move the limit.

    Attributes:
        iterations: The number of passes up the tree and back.
        penalty: $\rho$.
        dual_step: $\gamma$. ADMM is known to converge below 1.618.
        gram: What the first pass also adds up, as for [`CG`][apnode.CG]. With "none" the penalty
            is the authors' $R_l = \rho I$, and $\rho$ must be tuned to the gains.
        codec: The name of a codec for samples.

    Examples:
        >>> import cellfree
        >>> receivers = ["admm:iterations=1", "admm"]
        >>> one, ten = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> ten.ser < one.ser
        True
    """

    iterations: Exchanges = 10
    penalty: float = Field(0.5, ge=1e-6, le=1e12, description="The penalty over a channel's norm.")
    dual_step: float = Field(1.6, gt=0, le=2, description="The step of the dual variables.")

    async def run(self, node: Node) -> Estimate:
        """Iterate. An AP that has not yet heard the root takes the root's step for its subtree."""
        setting, model = node.setting, await estimate_and_whiten(node)
        antennas, users, slots = setting.antennas, setting.users, setting.data_slots
        sums = VectorSums(node, self.codec, model.channel, self.gram, exponents=(0.5,))
        is_scaled = self.gram != "none"
        penalty = (self.penalty * (sums.powers + (not is_scaled))).clip(_LEAST_PENALTY)
        root = np.sqrt(penalty)
        combiners = mmse_combiners(model.channel / root.swapaxes(1, 2)) / root
        flops = Flops.mmse_combiners(antennas, users) + 4 * antennas * users
        await node.compute(sums.setup_flops + flops, "combiners")
        shared = dual = np.zeros((len(penalty), users, slots), complex)
        is_answered = np.zeros((len(penalty), 1, 1), bool)
        decisions, decides = Decisions(node, model.estimate), all_decide(setting) or not node.parent
        for iteration in range(self.iterations):
            correction = combiners @ (model.samples - model.channel @ (shared - dual))
            local = shared - dual + correction
            flops = 2 * Flops.product(users, antennas, slots) + 12 * users * slots
            await node.compute(flops, "local step")
            total = await sums.add_up(penalty * correction)  # z + λ - s

            penalties = self.penalty * (sums.powers if is_scaled else setting.network.aps)
            proposed = shared + (total - shared) / (1 + penalties)
            if not node.parent:
                await node.compute(6 * users * slots, "average")
            if iteration == 0:
                sinr = sums.diagonal if node.parent else await self._sinr(node, sums)
            if iteration < answers(setting, self.iterations):
                tells_sinr = iteration == 0 and is_scaled and all_decide(setting)
                answer = await sums.share(proposed, sinr if tells_sinr else None)
                if tells_sinr:
                    sinr = np.expm1(answer.decode(1, otherwise=np.log1p(sinr)))
                is_answered |= arrived(answer)
                shared = answer.decode(otherwise=np.where(is_answered, shared, proposed))
                is_new = arrived(answer) | ~is_answered
                dual = dual + self.dual_step * is_new * (local - shared)
            if decides:
                await decisions.update(*self._likelihood(shared if node.parent else proposed, sinr))
        return await decisions.final() if decides else Estimate(channel=model.estimate)

    def traffic(self, setting: Setting) -> int | None:
        """Count the passes, the part of the Gram matrix, and the SINRs if all APs decide."""
        passes = self.iterations + answers(setting, self.iterations)
        gram = gram_values(self.gram, setting.users, exponents=1)
        sinrs = setting.users if self.gram != "none" and all_decide(setting) else 0
        return self._solver_bits(setting, passes, gram + sinrs)
