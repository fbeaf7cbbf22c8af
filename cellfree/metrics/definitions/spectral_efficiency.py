"""Spectral efficiency, in bit/s/Hz, of the linear receivers that have a formula for it.

This metric is not measured on frames, so it has no running sums. When a point has ended,
`cellfree.study.spectral_efficiency` evaluates the receivers' formulas and calls `summarize`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cellfree.arrays import Real
from cellfree.metrics import cells
from cellfree.metrics.base import Column, Metric, Record


class Sums(BaseModel):
    """There is nothing to add up."""


class RowFields(Record):
    """The spectral efficiency, net of the time that the pilots take.

    Attributes:
        se_mean: The mean over users and drops. A drop is one draw of the users' positions.
        se_5th_percentile: The value that 95% of the users and drops reach.
        se_by_user: [users, drops], rounded to four decimals.
    """

    se_mean: float | None = None
    se_5th_percentile: float | None = None
    se_by_user: list[list[float]] = Field([], repr=False)


def summarize(efficiency: Real) -> dict[str, Any]:
    """Return the fields of a row, from the spectral efficiency as [drops, users]."""
    return {
        "se_mean": float(efficiency.mean()),
        "se_5th_percentile": float(np.percentile(efficiency, 5)),
        "se_by_user": efficiency.T.round(4).tolist(),
    }


class SpectralEfficiency(Metric[None, Sums]):
    """Declares the fields and the column of the spectral efficiency."""

    name = "spectral_efficiency"
    sums = Sums
    fields = RowFields

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        if not any(row.se_mean for row in rows):
            return []
        return [Column("SE bit/s/Hz", lambda row: cells.two_decimals(row.se_mean), drop_order=5)]


METRIC = SpectralEfficiency()
