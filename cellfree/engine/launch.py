"""What an engine does, the engine that needs only this process, and how one is started."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from threadpoolctl import threadpool_limits

from cellfree.engine import sizing
from cellfree.engine.allocator import keeping_freed_memory
from cellfree.engine.machines import Machine
from cellfree.engine.placement import place
from cellfree.engine.ray import cluster
from cellfree.engine.ray.addresses import SECONDS_FOR_THE_HEAD, reach
from cellfree.engine.ray.engine import RayEngine
from cellfree.engine.ray.private_ray import private_ray
from cellfree.engine.replicas import ReplicatedEngine
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.errors import InputError, suggest
from cellfree.fronthaul.network import CPU
from cellfree.scenario import limits
from cellfree.scenario.validation import shown

ENGINES = ("ray", "local")

_log = logging.getLogger(__name__)


class Engine(Protocol):
    """Runs a job's node programs."""

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Each batch's outcomes, in order. The driver reads frames from any `source`."""


class LocalEngine:
    """All nodes in this process, with the same bytes on links that are queues in memory."""

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """See `Engine`."""
        worker = Worker(job, job.nodes)
        for frames in batches:
            yield worker.run(source.batch(frames, *job.needs(job.nodes)) if source else frames)


@dataclass(frozen=True)
class Launch:
    """Where and how a study runs. None of it changes a number.

    Attributes:
        engine: One of `ENGINES`.
        address: That of a cluster's head; None for a private Ray.
        aps_per_actor: None to let each host choose.
        replicas: The copies of the deployment that share the frames.
        hosts: Those of the cluster to wait for, while it is still coming up.
    """

    engine: str
    address: str | None = None
    aps_per_actor: int | None = None
    replicas: int = 1
    hosts: int | None = None

    def actors(self, job: Job) -> int:
        """How many there would be on this machine alone."""
        if self.engine != "ray":
            return 0
        return len(place(job, [Machine.this()], self.aps_per_actor, self.replicas))

    def check(self, jobs: Sequence[Job]) -> None:
        """Raise `InputError` if it cannot run the jobs."""
        if self.engine not in ENGINES:
            choices = suggest(str(self.engine), ENGINES)
            raise InputError(f"there is no engine {shown(self.engine)}; {choices}")
        if self.address is not None and self.engine != "ray":
            raise InputError("--address joins a Ray cluster, so it needs --engine ray")
        if self.hosts is not None and self.address is None:
            raise InputError("--hosts needs --address")
        if self.aps_per_actor is not None and self.aps_per_actor < 1:
            raise InputError(f"--aps-per-actor must be at least 1, not {self.aps_per_actor}")
        if not 1 <= self.replicas <= limits.REPLICAS:
            raise InputError(f"--replicas must be from 1 to {limits.REPLICAS}, not {self.replicas}")
        for job in jobs if self.address is None else ():
            sizing.check_memory(job, Machine.this(), self.actors(job), self.replicas)

    @contextlib.contextmanager
    def joined(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Be connected to any cluster, once its hosts have passed their checks."""
        if self.address is None:
            yield
            return
        reach(self.address, SECONDS_FOR_THE_HEAD if self.hosts else 0)
        with private_ray(self.address) as ray:
            cluster.check(ray, jobs, self.hosts or 1)
            crew = self._described(jobs, cluster.living(ray))
            _log.info("Joined %s, for %s.", self.address, crew)
            yield

    @contextlib.contextmanager
    def start(self, jobs: Sequence[Job]) -> Iterator[Engine]:
        """Start the engine, within `joined`, and end all that it started on leaving."""
        with contextlib.ExitStack() as stack:
            engine: Engine = LocalEngine()
            if self.engine == "local" and self.replicas > 1:  # they load while the driver does
                engine = stack.enter_context(contextlib.closing(ReplicatedEngine(self.replicas)))
            for job in jobs if self.address is None else ():
                job.prepare()
            stack.enter_context(threadpool_limits(1))  # or sums could be taken in another order
            stack.enter_context(keeping_freed_memory())
            if self.engine == "ray":
                engine = stack.enter_context(contextlib.closing(self._on_ray(jobs, stack)))
            yield engine

    def _on_ray(self, jobs: Sequence[Job], stack: contextlib.ExitStack) -> RayEngine:
        here = [Machine.this()]
        if self.address is None:
            _log.info("Starting Ray with %s.", self._described(jobs, here))
            ray = stack.enter_context(private_ray())
            return RayEngine(ray, lambda: here, self.aps_per_actor, self.replicas)
        ray = stack.enter_context(private_ray(self.address))
        return RayEngine(ray, lambda: cluster.living(ray), self.aps_per_actor, self.replicas)

    def _described(self, jobs: Sequence[Job], machines: Sequence[Machine]) -> str:
        """The largest crew, once it is known to fit."""
        crews = [place(job, machines, self.aps_per_actor, self.replicas) for job in jobs]
        for job, crew in zip(jobs, crews, strict=True):
            for machine in machines if self.address else ():
                here = [seat for seat in crew if seat.machine == machine]
                copies = sum(len(seat.nodes) for seat in here) / len(job.nodes)
                sizing.check_memory(job, machine, len(here), copies)
        seats = max(crews, key=len)
        most = max(sum(node != CPU for node in seat.nodes) for seat in seats)
        hosts = Counter(seat.machine.names[0] for seat in seats)
        return (
            f"{len(seats)} actor{'s' * (len(seats) > 1)}"
            + f", each with up to {most} APs" * (most > 1)
            + f": {', '.join(f'{n} on {host}' for host, n in hosts.items())}" * bool(self.address)
        )
