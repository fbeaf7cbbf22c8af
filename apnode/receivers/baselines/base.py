"""What the receivers of this folder share: their options, and the bias of an iterative solver."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from apnode.protocols.vector_sums import GramPart, VectorSums, fine_codec
from apnode.receivers.sample_codec import WithSampleCodec, message_bits
from cellfree import Node, Setting
from cellfree.arrays import Complex, Real, diagonal
from cellfree.dsp import Flops, invert_plus_identity


class PilotBased(WithSampleCodec):
    """A receiver for flat frames, whose APs estimate their channels from the pilots alone."""

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, which the channel estimates use."""
        return ("correlation",)

    def _bits_on_tree(self, setting: Setting, *part_sizes: int) -> int | None:
        """Return the bits if each link of the tree carries parts of these sizes."""
        bits = message_bits(self.codec, *part_sizes)
        return None if bits is None else (setting.network.aps - 1) * bits


class IterativeSolver(PilotBased):
    """A receiver that tends to the LMMSE estimate (I + G)⁻¹ b, without inverting I + G.

    That estimate has the bias 1 - C_kk and the error variance C_kk, with C = (I + G)⁻¹. The
    iterations tell neither, so the option `gram` says what else the root learns of G.
    """

    gram: GramPart = Field(
        "diagonal",
        description="The Gram matrix's part that is sent, for the LLRs: none, diagonal or full.",
    )

    def advise(self, setting: Setting) -> Sequence[str]:
        """Warn that without any of the Gram matrix, amplitudes and LLRs are wrong."""
        if self.gram == "none" and (setting.coding or setting.constellation.bits > 2):
            return [
                "with gram=none it knows neither the bias nor the variance of its estimates, which"
                " a code and QAM need; use gram=diagonal or gram=full"
            ]
        return []

    def _solver_bits(self, setting: Setting, passes: int, further_values: int) -> int | None:
        """Return the bits of a vector for each slot in each pass, and of the values sent once."""
        bits = self._bits_on_tree(setting, *[2 * setting.users * setting.data_slots] * passes)
        further = (setting.network.aps - 1) * further_values * fine_codec(self.codec).bits
        return None if bits is None else bits + further

    async def _sinr(self, node: Node, sums: VectorSums) -> Real:
        """Return 1 / C_kk - 1, [frames, users, 1], or from the diagonal its upper limit G_kk."""
        if sums.gram is None:
            return sums.diagonal
        users = node.setting.users
        await node.compute(Flops.cholesky(users) + Flops.inverse_diagonal(users), "SINRs")
        return np.asarray(1 / diagonal(invert_plus_identity(sums.gram))[..., None] - 1).clip(0)

    def _likelihood(self, estimate: Complex, sinr: Real) -> tuple[Complex, Real]:
        """Return the shift and the precision of LMMSE estimates, or with no SINR take it as 1."""
        if self.gram == "none":
            return estimate, np.ones(1)
        return estimate * (1 + sinr), sinr
