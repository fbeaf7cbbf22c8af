"""Divergence: the number of frames in which an iteration blew up at any node.

A safe estimate takes the place of the one that blew up, and the other metrics score it as usual.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel

from cellfree.arrays import Flags
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics import cells
from cellfree.metrics.base import Column, Conditions, Metric, NodeResult, Record
from cellfree.metrics.scores import NetworkScores


class Sums(BaseModel):
    """The number of frames so far in which a node diverged."""

    diverged_frames: int = 0


class RowFields(Record):
    """The same number, as a field of a row."""

    diverged_frames: int  # it needs no default, since every stored row has it


class Divergence(Metric[Flags, Sums]):
    """Counts diverged frames. Its measurement is [frames] of flags."""

    name = "divergence"
    sums = Sums
    fields = RowFields

    def measure(self, result: NodeResult) -> Flags | None:
        return result.estimate.diverged

    def combine(self, nodes: NetworkScores) -> Flags | None:
        return np.asarray(np.any(self.measurements(nodes.aps + nodes.cpu), axis=0))

    def add(self, sums: Sums, measured: Flags | None, ledger: Ledger) -> Sums:
        if measured is None:
            return sums
        return Sums(diverged_frames=sums.diverged_frames + int(measured.sum()))

    def row_fields(self, sums: Sums, frames: int, conditions: Conditions) -> dict[str, Any]:
        return {"diverged_frames": sums.diverged_frames}

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        return [Column("Diverged frames", lambda row: cells.whole(row.diverged_frames))]


METRIC = Divergence()
