"""Zhao and Slock's receiver: Algorithm 1, with consensus propagation."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from apnode.consensus import Flood, Sweep
from apnode.ep import evidence
from apnode.ep.local import LocalEP
from apnode.iterative import EPReceiver
from cellfree import Estimate, Node, Setting


class DecentralizedEP(EPReceiver):
    """Each AP runs EP on its own samples, and agrees on the symbols with its neighbours."""

    schedule: Literal["flood", "sweep"] = Field(
        "flood", description="flood: on all links at once. sweep: up a spanning tree and back."
    )

    async def run(self, node: Node) -> Estimate:
        """Algorithm 1."""
        ep = LocalEP(node.observation, self.damping)
        heard = local = ep.no_evidence()
        consensus = Flood(node, heard) if self.schedule == "flood" else Sweep(node, heard)
        for _ in range(self.iterations):
            local = ep.update(heard)
            heard = await consensus.exchange(local)
        symbols, llr = evidence.decide(local + heard, node.setting.constellation)
        return Estimate(ep.channel(heard), llr, symbols, ep.diverged)

    def advise(self, setting: Setting) -> Iterator[str]:
        """Say so when flooding cannot cross the graph."""
        if self.schedule == "flood" and self.iterations < setting.network.diameter:
            yield (
                f"flooding moves one hop in each of its {self.iterations} iterations, but the "
                f"graph is {setting.network.diameter} hops across, so some APs never hear of "
                "each other; try schedule=sweep"
            )
