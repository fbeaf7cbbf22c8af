"""Starts the actors of a study, connects them to each other, gives them batches and ends them."""

import contextlib
import secrets
import sys
from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from cellfree.dsp.power_control import DataPowers
from cellfree.engine.machines import Machine
from cellfree.engine.placement import Assignment
from cellfree.engine.ray import cluster
from cellfree.engine.ray.actor import CONTROL_THREAD, Actor
from cellfree.engine.ray.deadlines import Step
from cellfree.engine.ray.health_check import ActorRecord, Calls, HealthCheck
from cellfree.engine.worker import Job, Outcome, Source


class ActorPool:
    """The driver's actors. They are slow to start, so they are reused for the whole study.

    Every method that waits for actors raises `FaultError` if an actor dies or freezes meanwhile.

    Args:
        ray: The `ray` module, connected to a running Ray.
    """

    def __init__(self, ray: Any) -> None:
        self._ray = ray
        self._health_check = HealthCheck(ray)
        self._actor_class = ray.remote(
            num_cpus=0,  # placement is ours, and a host may have more actors than cores
            max_restarts=0,  # the engine replaces a dead actor itself
            concurrency_groups={CONTROL_THREAD: 1},
            allow_out_of_order_execution=False,
        )(Actor)
        self._actors: list[ActorRecord] = []
        self._generation = 0
        self._compiled: set[tuple[int, Machine]] = set()  # pairs of a job's id() and a host

    def start_generation(self, job: Job, assignments: Sequence[Assignment]) -> None:
        """Cancel running batches, get an actor for each assignment, and connect the actors."""
        for actor in self._actors:
            actor.handle.cancel.options(concurrency_group=CONTROL_THREAD).remote(self._generation)
        self._generation += 1
        self._job = job
        self._reuse_or_start_actors(assignments)
        self._fetch_contacts()
        stored_job = self._ray.put(job)  # serialized once, for all actors
        self._compile_on_each_host(stored_job)
        self._send_assignments(stored_job)

    def submit(self, replica: int, frames: range, source: Source | None) -> Calls:
        """Give a batch to the actors of one replica, and return the calls to pass to `collect`."""
        calls = {}
        powers = self._data_powers(frames, source) if self._job.optimizes_powers else []
        for actor in self._actors_of(replica):
            work = self._job.work_for(actor.assignment.nodes, frames, source)
            calls[actor] = actor.handle.run.remote(work, powers)
            actor.submitted_batches += 1
        return calls

    def collect(self, calls: Calls) -> list[Outcome]:
        """Wait for a batch, and return one outcome per receiver, merged over the actors."""
        return [Outcome.merged(parts) for parts in zip(*self._wait(calls), strict=True)]

    def kill(self, actors: Sequence[ActorRecord]) -> None:
        """End these actors at once, and remove them from the pool."""
        for actor in actors:
            self._actors.remove(actor)
            with contextlib.suppress(self._ray.exceptions.RayError):
                self._ray.kill(actor.handle)

    def close(self) -> None:
        """End all actors at once."""
        self.kill(list(self._actors))

    def _data_powers(self, frames: range, source: Source | None) -> list[DataPowers]:
        """Find the receivers' powers, once for all actors, none of which observes all APs."""
        job = self._job
        aps = range(job.setting.network.aps)
        source = source or job.air
        assert source is not None
        with threadpool_limits(1):  # as in a worker, so that sums round alike
            return job.data_powers(source.batch(frames, aps, aps))

    def _reuse_or_start_actors(self, assignments: Sequence[Assignment]) -> None:
        """Give each assignment to an actor on its host, and end the actors that are left over."""
        unused = list(self._actors)
        assigned = []
        for assignment in assignments:
            machine = assignment.machine
            actor = next((each for each in unused if each.assignment.machine == machine), None)
            if actor is None:
                actor_class = self._actor_class.options(**cluster.pinned_to(self._ray, machine))
                handle = actor_class.remote(sys.path, machine.node_id or "", machine.address)
                actor = ActorRecord(handle, assignment)
            else:
                unused.remove(actor)
                actor.assignment = assignment
                actor.submitted_batches = 0
            assigned.append(actor)
        self.kill(unused)
        self._actors = assigned

    def _fetch_contacts(self) -> None:
        """Wait for the new actors to start, and ask each where it receives messages."""
        new = [actor for actor in self._actors if actor.contact is None]
        contacts = self._wait({actor: actor.handle.contact.remote() for actor in new})
        for actor, contact in zip(new, contacts, strict=True):
            actor.contact = contact

    def _compile_on_each_host(self, stored_job: Any) -> None:
        """Have one actor per host fill the kernel cache, or every actor would compile for itself.

        On a private Ray, whose host has no node ID, the driver has filled the cache already.
        """
        compilers = {}
        for actor in self._actors:
            machine = actor.assignment.machine
            if machine.node_id and (id(self._job), machine) not in self._compiled:
                compilers[machine] = actor
        calls = {actor: actor.handle.prepare.remote(stored_job) for actor in compilers.values()}
        self._wait(calls, Step.COMPILE)
        self._compiled |= {(id(self._job), machine) for machine in compilers}

    def _send_assignments(self, stored_job: Any) -> None:
        """Send each actor its nodes, its peers' addresses and its replica's new checksum key."""
        calls = {}
        for replica in {actor.assignment.replica for actor in self._actors}:
            actors = self._actors_of(replica)
            key = secrets.randbits(64)
            contacts = {node: actor.contact for actor in actors for node in actor.assignment.nodes}
            stored_contacts = self._ray.put(contacts)
            for actor in actors:
                calls[actor] = actor.handle.assign.remote(
                    self._generation, stored_job, actor.assignment.nodes, stored_contacts, key
                )
        self._wait(calls, Step.ASSIGN)

    def _actors_of(self, replica: int) -> list[ActorRecord]:
        return [actor for actor in self._actors if actor.assignment.replica == replica]

    def _wait(self, calls: Calls, step: Step | None = None) -> list[Any]:
        return self._health_check.wait(calls, self._actors, self._generation, step)
