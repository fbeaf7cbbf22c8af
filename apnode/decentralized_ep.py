"""Zhao and Slock's receiver: Algorithm 1, with consensus propagation."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from apnode.consensus import Flood, Sweep
from apnode.iterative import ExchangingEP
from cellfree import Estimate, Node, Setting


class DecentralizedEP(ExchangingEP):
    """Each AP runs EP on its own samples, and agrees on the symbols with its neighbours."""

    schedule: Literal["flood", "sweep"] = Field(
        "flood", description="flood: on all links at once. sweep: up a spanning tree and back."
    )

    async def run(self, node: Node) -> Estimate:
        """Algorithm 1."""
        schedule = Flood if self.schedule == "flood" else Sweep.of
        return await self.iterate(node, schedule(node, self.codec).exchange)

    def traffic(self, setting: Setting) -> int | None:
        """A message each way on each link in use, in each iteration."""
        network = setting.network
        links = len(network.links) if self.schedule == "flood" else network.aps - 1
        return self.bits_for(2 * links * self.iterations, setting)

    def advise(self, setting: Setting) -> Iterator[str]:
        """Say so when flooding cannot cross the graph."""
        if self.schedule == "flood" and self.iterations < setting.network.diameter:
            yield (
                f"flooding moves one hop in each of its {self.iterations} iterations, but the "
                f"graph is {setting.network.diameter} hops across, so some APs never hear of "
                "each other; try schedule=sweep"
            )
