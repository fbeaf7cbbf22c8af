"""Decentralized conjugate gradients, of Li, Sharan, Chen, Goldstein, Cavallaro and Studer."""

from collections.abc import Sequence

from pydantic import Field

from apnode.algorithms.conjugate_gradients import ConjugateGradients
from apnode.protocols.information_coder import rounding_error
from apnode.protocols.vector_sums import VectorSums, gram_values
from apnode.receivers.baselines.base import IterativeSolver
from apnode.receivers.pilot_based import Decisions, estimate_and_whiten
from cellfree import Estimate, Node, Setting
from cellfree.arrays import adjoint
from cellfree.dsp import Flops


class CG(IterativeSolver):
    r"""Decentralized conjugate gradients (Li et al.), with our preconditioner for unequal gains.

    This is `cg`. The root solves $(I + \sum_l G_l) x = \sum_l b_l$. After a first pass for the
    right-hand side, each step sends a direction $d$ down the tree, and adds up

    $$
    \sum_l G_l d = \sum_l H_l^H (H_l d)
    $$

    on the way back. With $K$ users, $K$ steps give the estimate of centralized LMMSE. The
    preconditioner is the diagonal of $I + \sum_l G_l$. The root decides.

    Attributes:
        iterations: The number of steps. By default, and at most, it is the number of users.
        gram: What the first pass also adds up. The "diagonal" gives the preconditioner, and an
            approximate bias and variance. The "full" matrix gives those of LMMSE exactly. With
            "none" there is no preconditioner, and the LLRs have no scale.
        codec: The name of a codec for samples.

    Examples:
        >>> import cellfree
        >>> receivers = ["cg", "centralized-lmmse"]
        >>> cg, central = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> cg.symbol_errors == central.symbol_errors
        True
    """

    iterations: int | None = Field(
        None, ge=1, le=1000, description="Steps: at most, and by default, one for each user."
    )

    async def run(self, node: Node) -> Estimate:
        """Multiply the root's directions by this AP's Gram matrix. The root takes the steps."""
        setting, model = node.setting, await estimate_and_whiten(node)
        product_flops = Flops.product(setting.users, setting.antennas, setting.data_slots)
        sums = VectorSums(node, self.codec, model.channel, self.gram)
        await node.compute(sums.setup_flops + product_flops, "matched filter")
        matched = await sums.add_up(adjoint(model.channel) @ model.samples)
        solver = ConjugateGradients(matched, 1 + sums.diagonal, rounding_error(self.codec))
        sinr = None if node.parent else await self._sinr(node, sums)
        decisions = Decisions(node, model.estimate)
        for _ in range(self._steps(setting)):
            message = await sums.share(None if node.parent else solver.direction())
            direction = message.decode().astype(complex)
            await node.compute(2 * product_flops, "multiply")
            own = adjoint(model.channel) @ (model.channel @ direction)
            product = await sums.add_up(own, multiplied=message)
            if sinr is not None:
                solver.step(direction, product)
                await node.compute(solver.flops, "step")
                await decisions.update(*self._likelihood(solver.solution, sinr))
        return Estimate(channel=model.estimate) if node.parent else await decisions.final()

    def advise(self, setting: Setting) -> Sequence[str]:
        """Warn of links that lose messages."""
        warnings = list(super().advise(setting))
        is_lossy = any(link.loss for link in setting.network.models.values())
        if is_lossy:
            warnings.append(
                "no later step corrects a product that was lost, so it can fall far behind LMMSE;"
                " admm tolerates losses"
            )
        return warnings

    def snr_limit_db(self, setting: Setting) -> float | None:
        """Return 20 dB for a codec coarser than float16, whose rounding no later step corrects."""
        return 20.0 if rounding_error(self.codec) > rounding_error("float16") else None

    def traffic(self, setting: Setting) -> int | None:
        """Count the first pass, and two for each step."""
        gram = gram_values(self.gram, setting.users)
        return self._solver_bits(setting, 2 * self._steps(setting) + 1, gram)

    def _steps(self, setting: Setting) -> int:
        return min(self.iterations or setting.users, setting.users)
