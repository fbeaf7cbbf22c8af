"""Adds a metric to the list, resumes a run that lacks the metric, and prints the table.

    python with_new_metric.py SCENARIO FOLDER

`Row` is made when it is first imported, so this needs a process of its own.
"""

import sys

import numpy as np
from pydantic import BaseModel

import cellfree
from cellfree.metrics import cells, definitions
from cellfree.metrics.base import Column, Metric, Record


class Sums(BaseModel):
    node_frames: int = 0


class RowFields(Record):
    nodes: float | None = None
    nodes_interval: tuple[float, float] | None = None
    nodes_as_list: list[float] = []  # noqa: RUF012


class Nodes(Metric):
    """The number of nodes that take part in a frame: a mean whose true value is known."""

    name = "nodes"
    sums = Sums
    fields = RowFields

    def measure(self, result):
        return np.ones(len(result.batch.frames), int)

    def combine(self, nodes):
        return np.sum(self.measurements(nodes.aps + nodes.cpu), axis=0)

    def add(self, sums, measured, ledger):
        return Sums(node_frames=sums.node_frames + int(measured.sum()))

    def row_fields(self, sums, frames, conditions):
        mean = sums.node_frames / frames
        return {"nodes": mean, "nodes_interval": (mean, mean), "nodes_as_list": [mean]}

    def columns(self, rows):
        return [Column("Nodes", lambda row: cells.two_decimals(row.nodes))]


if __name__ == "__main__":
    definitions.METRICS += (Nodes(),)
    from cellfree import api

    api.write_report = lambda *_: None  # the figures take seconds
    scenario, folder = sys.argv[1:]
    cellfree.run(scenario, engine="local", out=folder, resume=True)
    print(cellfree.run(scenario, engine="local", out=folder, resume=True))  # from its own sums
