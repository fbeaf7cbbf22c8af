"""The actors of a study."""

import contextlib
import secrets
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from cellfree.engine.machines import Machine
from cellfree.engine.placement import Seat
from cellfree.engine.ray import cluster
from cellfree.engine.ray.actor import Actor
from cellfree.engine.ray.health_check import THREAD, Member, Watch
from cellfree.engine.worker import Job, Outcome, Source


class Crew:
    """Actors live for the whole study. A new shift starts at each point, and after each fault."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._watch, self._shift = ray, Watch(ray), 0
        options = {"concurrency_groups": {THREAD: 1}, "allow_out_of_order_execution": False}
        self._class = ray.remote(num_cpus=0, max_restarts=0, **options)(Actor)
        self._members: list[Member] = []
        self._prepared: set[tuple[int, Machine]] = set()

    def start_shift(self, job: Job, seats: Sequence[Seat]) -> None:
        """Drop any batch that is under way, fill the seats, and wire their actors anew."""
        for member in self._members:
            member.actor.end_shift.options(concurrency_group=THREAD).remote(self._shift)
        self._shift, self._job = self._shift + 1, job
        self._fill(seats)
        new = [member for member in self._members if not member.contact]
        contacts = self._wait({member: member.actor.contact.remote() for member in new})
        for member, contact in zip(new, contacts, strict=True):
            member.contact = contact

        shared = self._ray.put(job)
        hosts = {m.seat.machine: m for m in self._members if m.seat.machine.node_id}
        firsts = [member for host, member in hosts.items() if (id(job), host) not in self._prepared]
        self._wait({member: member.actor.prepare.remote(shared) for member in firsts})
        self._prepared |= {(id(job), host) for host in hosts}

        calls = {}
        for replica in {seat.replica for seat in seats}:
            team, key = self._team(replica), secrets.randbits(64)
            route = self._ray.put({node: m.contact for m in team for node in m.seat.nodes})
            for member in team:
                calls[member] = member.actor.assign.remote(
                    self._shift, shared, member.seat.nodes, route, key
                )
        self._wait(calls)

    def submit(self, replica: int, frames: range, source: Source | None) -> dict[Member, Any]:
        """Give a batch to one replica. The driver reads frames from any `source`."""
        calls = {}
        for member in self._team(replica):
            work = source.batch(frames, *self._job.needs(member.seat.nodes)) if source else frames
            calls[member], member.batches = member.actor.run.remote(work), member.batches + 1
        return calls

    def collect(self, calls: Mapping[Member, Any]) -> list[Outcome]:
        """Each receiver's outcome of a batch."""
        return [Outcome.merged(shares) for shares in zip(*self._wait(calls), strict=True)]

    def dismiss(self, members: Sequence[Member] | None = None) -> None:
        """End these actors, or all, whatever they are doing."""
        for member in list(self._members if members is None else members):
            self._members.remove(member)
            with contextlib.suppress(self._ray.exceptions.RayError):
                self._ray.kill(member.actor)

    def _fill(self, seats: Sequence[Seat]) -> None:
        spare, seated = list(self._members), []
        for seat in seats:
            member = next((m for m in spare if m.seat.machine == seat.machine), None)
            if member:
                spare.remove(member)
            else:
                pinned = self._class.options(**cluster.pinned_to(self._ray, seat.machine))
                member = Member(
                    pinned.remote(sys.path, seat.machine.node_id or "", seat.machine.address), seat
                )
            member.seat, member.batches = seat, 0
            seated.append(member)
        self.dismiss(spare)
        self._members = seated

    def _team(self, replica: int) -> list[Member]:
        return [member for member in self._members if member.seat.replica == replica]

    def _wait(self, calls: Mapping[Member, Any]) -> list[Any]:
        return self._watch.wait(calls, self._members, self._shift)
