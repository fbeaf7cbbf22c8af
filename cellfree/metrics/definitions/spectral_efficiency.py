"""Spectral efficiency, in bit/s/Hz, of the linear receivers that have a formula for it.

This metric is not measured on frames, so it has no running sums. When a point has ended,
`cellfree.study.spectral_efficiency` evaluates the receivers' formulas and calls `summarize`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cellfree.arrays import Integers, Real
from cellfree.metrics import cells, intervals
from cellfree.metrics.base import Column, Metric, Record

_MOST_LISTED_VALUES = 20_000  # in `se_by_user`, which every checkpoint stores


class Sums(BaseModel):
    """There is nothing to add up."""


class RowFields(Record):
    """The spectral efficiency, net of the time that the pilots take.

    Attributes:
        se_mean: The mean over users and drops. A drop is one draw of the users' positions.
        se_mean_interval: Its 95% interval, which includes the error of the means over the fading.
            None for a single drop.
        se_5th_percentile: The value that 95% of the users and drops reach.
        se_drops: The number of drops behind these values.
        se_by_user: [users, drops], to five significant digits. It lists the first drops only, if
            it would otherwise have more than 20,000 values.
    """

    se_mean: float | None = None
    se_mean_interval: tuple[float, float] | None = None
    se_5th_percentile: float | None = None
    se_drops: int = 0
    se_by_user: list[list[float]] = Field([], repr=False)


def summarize(efficiency: Real, kinds: Integers, margin: float = 0.0) -> dict[str, Any]:
    """Return the fields of a row.

    Drops of one kind, such as those of users at fixed positions, differ only by the error of their
    means over the fading. That error would widen the distribution, so they all get their mean.

    Args:
        efficiency: [drops, users].
        kinds: [drops]: a number from 0 upwards, which is the same for drops with equal statistics.
        margin: What an error that all drops share adds to each end of the interval.
    """
    drops, users = efficiency.shape
    totals = np.zeros((kinds.max() + 1, users))
    np.add.at(totals, kinds, efficiency)
    pooled = (totals / np.bincount(kinds)[:, None])[kinds]
    listed = pooled[: max(1, _MOST_LISTED_VALUES // users)]
    by_drop = efficiency.mean(1)
    low, high = intervals.mean(drops, float(by_drop.sum()), float(by_drop @ by_drop))
    return {
        "se_mean": float(by_drop.mean()),
        "se_mean_interval": (max(low - margin, 0.0), high + margin) if drops > 1 else None,
        "se_5th_percentile": float(np.percentile(pooled, 5)),
        "se_drops": drops,
        "se_by_user": [[float(f"{value:.5g}") for value in user] for user in listed.T.tolist()],
    }


def _cell(efficiency: float | None) -> str:
    """Write two decimals, or three significant digits for a value below 1."""
    if efficiency is None or efficiency >= 1:
        return cells.two_decimals(efficiency)
    return f"{efficiency:#.3g}"


class SpectralEfficiency(Metric[None, Sums]):
    """Declares the fields and the columns of the spectral efficiency."""

    name = "spectral_efficiency"
    sums = Sums
    fields = RowFields

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        def interval(row: Any) -> str:
            if row.se_mean_interval is None:
                return cells.NOT_MEASURED
            return " to ".join(map(_cell, row.se_mean_interval))

        if all(row.se_mean is None for row in rows):
            return []
        return [
            Column("SE bit/s/Hz", lambda row: _cell(row.se_mean), drop_order=5),
            Column("SE 95% interval", interval, drop_order=0),
        ]


METRIC = SpectralEfficiency()
