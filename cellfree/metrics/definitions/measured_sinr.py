"""The SINR that each user's received symbols have in the downlink.

The user divides what it receives by the mean effective channel that it knows, which gives ŝ. With
s for its symbols, and sums over all frames and slots,

    a = Σ ŝ s* / Σ |s|²,        SINR = |a|² Σ |s|² / Σ |ŝ − a s|².

With fixed gains, this tends to the SINR of the hardening bound. If the gains differ between frames,
it tends to the harmonic mean of the bound's SINR over the drops.
"""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cellfree.arrays import Complex, power
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics.base import Conditions, Metric, Record, add_in_order
from cellfree.metrics.scores import NetworkScores


class Sums(BaseModel):
    """[users, 4]: the real and imaginary parts of Σ ŝ s*, then Σ |ŝ|² and Σ |s|²."""

    sinr_sums: list[list[float]] = []


class RowFields(Record):
    """[users]: the SINR in dB, or None for a user who was never served. Empty in the uplink."""

    measured_sinr_db_by_user: list[float | None] = Field([], repr=False)


def correlate(received: Complex, sent: Complex) -> Complex:
    """Return Σ r s*, Σ |r|² and Σ |s|² over the slots, as [3, frames, users]."""
    return np.stack(
        [(received * sent.conj()).sum(-1), power(received).sum(-1), power(sent).sum(-1)]
    )


class MeasuredSinr(Metric[Complex, Sums]):
    """Adds up the correlations. Its measurement is the result of `correlate`."""

    name = "measured_sinr"
    sums = Sums
    fields = RowFields

    def combine(self, nodes: NetworkScores) -> Complex | None:
        return next(iter(self.measurements(nodes.aps)), None)

    def add(self, sums: Sums, measured: Complex | None, ledger: Ledger) -> Sums:
        if measured is None:
            return sums
        product, received, sent = measured
        terms = np.stack([product.real, product.imag, received.real, sent.real], -1)
        return Sums(sinr_sums=add_in_order(sums.sinr_sums, terms))

    def row_fields(self, sums: Sums, frames: int, conditions: Conditions) -> dict[str, Any]:
        by_user = []
        for real, imaginary, received, sent in sums.sinr_sums:
            signal = (real**2 + imaginary**2) / sent
            # A single symbol leaves no rest, but for rounding.
            is_measured = signal > 0 and received - signal > 1e-14 * received
            by_user.append(10 * np.log10(signal / (received - signal)) if is_measured else None)
        return {"measured_sinr_db_by_user": by_user}


METRIC = MeasuredSinr()
