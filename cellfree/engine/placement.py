"""Which nodes share an actor, and on which host it runs."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.engine.machines import Machine
from cellfree.engine.sizing import ACTOR_BYTES
from cellfree.engine.worker import Job
from cellfree.fronthaul.network import CPU, node_name

_MOST_LONE_APS = 64  # on one host, each with an actor of its own
_FEWEST_SHARED_ACTORS = 4


class Seat(NamedTuple):
    """One actor's part in a job."""

    replica: int
    nodes: list[int]
    machine: Machine

    def __str__(self) -> str:
        others = f" and {len(self.nodes) - 1} more" * (len(self.nodes) > 1)
        host = f" on {self.machine.names[0]}" * (self.machine.node_id is not None)
        return f"the actor of {node_name(self.nodes[0])}{others}{host}"


def place(
    job: Job, machines: Sequence[Machine], aps_per_actor: int | None, replicas: int
) -> list[Seat]:
    """Each host gets a run of neighbouring APs, in proportion to its cores.

    Replicas follow one another, so that each spans as few hosts as it can. A pin to a host that is
    not among `machines` counts for nothing.
    """
    network = job.setting.network
    orders = [network.tree.depth_first()]
    if job.sites is not None:
        orders.append(_by_halves(job.sites, np.arange(network.aps)))
    options = (_seats(job, order, machines, aps_per_actor, replicas) for order in orders)
    return min(options, key=lambda seats: _links_cut(job, seats))


def _seats(
    job: Job,
    order: list[int],
    machines: Sequence[Machine],
    aps_per_actor: int | None,
    replicas: int,
) -> list[Seat]:
    by_name = {name: machine for machine in reversed(machines) for name in machine.names}
    pins = {ap: by_name[name] for ap, name in job.pins.items() if name in by_name}
    shares = np.cumsum([machine.cores or 1 for machine in machines], dtype=float)
    free = [(replica, ap) for replica in range(replicas) for ap in order if ap not in pins]
    turns = np.searchsorted(shares, (np.arange(len(free)) + 0.5) * shares[-1] / max(len(free), 1))
    homes = {key: machines[turn] for key, turn in zip(free, turns, strict=True)}
    homes |= {(replica, ap): pins[ap] for replica in range(replicas) for ap in order if ap in pins}

    seats = []
    for machine in machines:
        here = [[ap for ap in order if homes[r, ap] == machine] for r in range(replicas)]
        size = aps_per_actor or _default_share(sum(map(len, here)), machine)
        for replica, aps in enumerate(here):
            seats += [
                Seat(replica, sorted(aps[i : i + size]), machine) for i in range(0, len(aps), size)
            ]
    if job.setting.network.aps == 1:  # a single site is one actor, with any CPU in it
        return [seat._replace(nodes=job.nodes) for seat in seats]
    root = job.setting.network.tree.root
    return seats + [Seat(r, [CPU], homes[r, root]) for r in range(replicas) if CPU in job.nodes]


def _default_share(aps: int, machine: Machine) -> int:
    """One AP, where that is affordable. Once they must share, more actors than cores only cost."""
    affordable = max(1, machine.memory_bytes // 2 // ACTOR_BYTES)
    if aps <= min(_MOST_LONE_APS, affordable):
        return 1
    return math.ceil(aps / min(affordable, max(_FEWEST_SHARED_ACTORS, int(machine.cores))))


def _by_halves(sites: Real, aps: Integers) -> list[int]:
    """Split along the longer side, again and again, so that any run of APs is compact."""
    if len(aps) < 2:
        return [int(ap) for ap in aps]
    longer = np.ptp(sites[aps], axis=0).argmax()
    ordered = aps[np.lexsort((sites[aps, 1 - longer], sites[aps, longer]))]
    return [*itertools.chain(*(_by_halves(sites, half) for half in np.array_split(ordered, 2)))]


def _links_cut(job: Job, seats: Sequence[Seat]) -> tuple[int, int]:
    """Those between hosts, and those between actors."""
    seat_of = {(seat.replica, node): seat for seat in seats for node in seat.nodes}
    replicas = {seat.replica for seat in seats}
    ends = [(seat_of[r, a], seat_of[r, b]) for r in replicas for a, b in job.setting.network.links]
    return sum(a.machine != b.machine for a, b in ends), sum(a is not b for a, b in ends)
