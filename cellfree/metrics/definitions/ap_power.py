"""The mean power that each AP has sent in the downlink, as a share of its limit.

    P_l = the mean of ‖x_l‖² over all frames and data slots

The interval of the largest P_l holds for all L APs at once: each gets Student's interval over the
frames at the level 1 − 0.05 / L, and the largest of their ends are taken.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cellfree.arrays import Complex, Real, power
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics import cells, intervals
from cellfree.metrics.base import Column, Conditions, Metric, Record, add_in_order
from cellfree.metrics.scores import NetworkScores


class Sums(BaseModel):
    """[APs, 2]: the sum of the frames' powers, and the sum of their squares."""

    ap_power_sums: list[list[float]] = []


class RowFields(Record):
    """The powers over the limit. An uplink row has none.

    Attributes:
        ap_power: That of the AP that has sent the most.
        ap_power_interval: Its 95% interval, or None after a single frame.
        ap_power_by_ap: That of each AP.
    """

    ap_power: float | None = Field(None, title="Highest mean power of an AP, over its limit")
    ap_power_interval: tuple[float, float] | None = None
    ap_power_by_ap: list[float] = Field([], repr=False)


def measure(signals: Mapping[int, Complex], frames: int, aps: int) -> Real:
    """Return [frames, APs], given [frames, antennas, data slots] of each AP that sends."""
    powers = np.zeros((frames, aps))
    for ap, signal in signals.items():
        powers[:, ap] = power(signal).sum(1).mean(1)
    return powers


class ApPower(Metric[Real, Sums]):
    """Averages the APs' powers. Its measurement is the result of `measure`."""

    name = "ap_power"
    sums = Sums
    fields = RowFields

    def combine(self, nodes: NetworkScores) -> Real | None:
        return next(iter(self.measurements(nodes.aps)), None)

    def add(self, sums: Sums, measured: Real | None, ledger: Ledger) -> Sums:
        if measured is None:
            return sums
        terms = np.stack([measured, measured**2], -1)
        return Sums(ap_power_sums=add_in_order(sums.ap_power_sums, terms))

    def row_fields(self, sums: Sums, frames: int, conditions: Conditions) -> dict[str, Any]:
        if not sums.ap_power_sums:
            return {}
        by_ap = [total / frames for total, _ in sums.ap_power_sums]
        ends = [intervals.mean(frames, a, b, among=len(by_ap)) for a, b in sums.ap_power_sums]
        low, high = np.max(ends, axis=0).clip(0).tolist()
        return {
            "ap_power": max(by_ap),
            "ap_power_interval": (low, high) if frames > 1 else None,
            "ap_power_by_ap": by_ap,
        }

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        def cell(row: Any) -> str:
            ends = row.ap_power_interval or [None]  # one frame says nothing of a mean power
            return " to ".join(dict.fromkeys(map(cells.two_decimals, ends)))

        if all(row.ap_power is None for row in rows):
            return []
        note = "AP power is the 95% interval of the highest mean power of any AP, over its limit."
        return [Column("AP power", cell, drop_order=2, note=note)]


METRIC = ApPower()
