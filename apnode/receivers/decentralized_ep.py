"""Zhao and Slock's receiver: Algorithm 1, with consensus propagation."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from apnode.algorithms import clustering
from apnode.protocols.clustering import trees
from apnode.protocols.clustering.election import elect
from apnode.protocols.consensus import Flood, Sweep
from apnode.receivers.ep_base import ExchangingEP
from cellfree import Estimate, InputError, Node, Setting, codec


class DecentralizedEP(ExchangingEP):
    """Each AP runs EP on its own samples, and agrees on the symbols with its neighbours."""

    schedule: Literal["flood", "sweep"] = Field(
        "flood", description="flood: on all links at once. sweep: up a spanning tree and back."
    )
    max_users: int | None = Field(
        None, ge=1, description="An AP tracks only so many: its strongest. The rest are noise."
    )

    async def run(self, node: Node) -> Estimate:
        """Algorithm 1."""
        if self.max_users:
            return await self._run_serving(node, self.max_users)
        schedule = Flood if self.schedule == "flood" else Sweep.of
        return await self.iterate(node.observation, schedule(node, self.codec).exchange)

    async def _run_serving(self, node: Node, count: int) -> Estimate:
        """The same for a few users, each of whom is decided by its strongest AP."""
        users = clustering.strongest(node.observation.gain, count)
        seen, amplitude = clustering.narrowed(node.observation, users)
        gain = np.take_along_axis(node.observation.gain, users, axis=1)
        roots = await elect(node, users, gain)
        consensus = trees.UserTrees(node, users, roots, self.codec, self.schedule == "sweep")
        found = await self.iterate(seen, consensus.exchange)
        channel = np.asarray(found.channel) * amplitude
        return Estimate(channel, found.llr, found.symbols, found.diverged, claim=gain, users=users)

    def traffic(self, setting: Setting) -> int | None:
        """A message each way on each link in use, in each iteration."""
        network = setting.network
        links = len(network.links) if self.schedule == "flood" else network.aps - 1
        return None if self.max_users else self.bits_for(2 * links * self.iterations, setting)

    def memory(self, setting: Setting) -> int | None:
        """With serving sets: EP's messages, and a few copies of the rows on each link."""
        if not self.max_users:
            return None
        symbols = min(self.max_users, setting.users) * setting.data_slots
        return (
            setting.network.aps
            * symbols
            * (16 * setting.antennas + 24 * setting.constellation.order)
        )

    def prepare(self, setting: Setting) -> None:
        """The trees have kernels of their own."""
        super().prepare(setting)
        if self.max_users:
            trees.prepare()

    def advise(self, setting: Setting) -> Iterator[str]:
        """Say so when flooding cannot cross the graph."""
        if self.max_users and codec(self.codec).family == "changes":
            raise InputError("max_users needs a codec of fixed length: float32, float16 or llrN")
        if self.max_users and setting.coding and not setting.coding.is_one_for_each:
            raise InputError("max_users needs one codeword for each user; leave code.length out")
        if self.max_users and self.max_users * setting.network.aps < 2 * setting.users:
            yield "with so few tracked, some users will have no AP, and count as wholly wrong"
        is_global = not self.max_users or self.max_users >= setting.users
        if is_global and self.schedule == "flood" and self.iterations < setting.network.diameter:
            yield (
                f"flooding moves one hop in each of its {self.iterations} iterations, but the "
                f"graph is {setting.network.diameter} hops across, so some APs never hear of "
                "each other; try schedule=sweep"
            )
