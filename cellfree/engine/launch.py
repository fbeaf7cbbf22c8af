"""Checks the user's choice of engine, and starts and ends that engine."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from cellfree.engine import sizing
from cellfree.engine.allocator import room_for_batches
from cellfree.engine.base import Engine
from cellfree.engine.cores import Cores
from cellfree.engine.local import LocalEngine
from cellfree.engine.machines import Machine, free_cores, free_memory_bytes
from cellfree.engine.placement import place
from cellfree.engine.ray import deadlines
from cellfree.engine.ray.startup import joined_cluster, started_ray_engine
from cellfree.engine.signals import sigterm_as_ctrl_c
from cellfree.engine.worker import Job
from cellfree.errors import InputError, suggest
from cellfree.scenario import limits
from cellfree.scenario.validation import quote_value

__all__ = ["ENGINES", "Engine", "Launch", "LocalEngine"]

ENGINES = ("ray", "local")


@dataclass(frozen=True)
class Launch:
    """Where and how a study runs. None of these choices changes a result.

    Call `check` first, then enter `joined`, and within it enter `start`. Within either, SIGTERM
    acts as Ctrl-C.

    Attributes:
        engine: One of `ENGINES`.
        address: HOST:PORT of a cluster's head. With None, the Ray engine starts a private Ray.
        aps_per_actor: The number of APs in each Ray actor. With None, it is chosen for each host.
        replicas: The number of copies of the network, which share the frames between them. With
            None there is one at first, and a long run takes the free cores as `cores` describes.
        hosts: The number of hosts to wait for, if the cluster is still starting.
    """

    engine: str
    address: str | None = None
    aps_per_actor: int | None = None
    replicas: int | None = 1
    hosts: int | None = None

    @property
    def copies(self) -> int:
        """The number of copies of the network with which a run begins."""
        return 1 if self.replicas is None else self.replicas

    def actors(self, job: Job) -> int:
        """Count the Ray actors that the job would need if it ran on this machine alone."""
        if self.engine != "ray":
            return 0
        return len(place(job, [Machine.this()], self.aps_per_actor, self.copies))

    def check(self, jobs: Sequence[Job]) -> None:
        """Raise `InputError` if a choice is invalid, or if a job does not fit into memory."""
        if self.engine not in ENGINES:
            choices = suggest(str(self.engine), ENGINES)
            raise InputError(f"there is no engine {quote_value(self.engine)}; {choices}")
        if self.address is not None and self.engine != "ray":
            raise InputError("--address joins a Ray cluster, so it needs --engine ray")
        if self.hosts is not None and self.address is None:
            raise InputError("--hosts needs --address")
        if self.aps_per_actor is not None and self.aps_per_actor < 1:
            raise InputError(f"--aps-per-actor must be at least 1, not {self.aps_per_actor}")
        if not 1 <= self.copies <= limits.REPLICAS:
            raise InputError(f"--replicas must be from 1 to {limits.REPLICAS}, not {self.replicas}")
        if self.engine == "ray":
            deadlines.chosen_seconds()  # refuses a wrong value before anything starts
        if self.address is None:  # a cluster's memory is checked in `joined`
            for job in jobs:
                sizing.check_memory(job, Machine.this(), self.actors(job), self.copies)

    def cores(self, jobs: Sequence[Job]) -> Cores:
        """Return the cores over which a run of these jobs may share its work. Nothing starts yet.

        The children that start unasked take at most half of the memory that the run leaves free.
        """
        is_local = self.engine == "local"
        if self.replicas == 1 or (is_local and self.replicas):
            return Cores(runs_frames=is_local)
        actors = 0 if self.address else self.actors(jobs[0])
        own_bytes = max(sizing.needed_bytes(job, actors, self.copies) for job in jobs)
        child_bytes = max(sizing.needed_bytes(job, actors=0) for job in jobs)
        affordable = (free_memory_bytes() - own_bytes) // 2 // child_bytes
        return Cores(max(0, min(free_cores() - 1, affordable)), jobs[0].prepare, is_local)

    @contextlib.contextmanager
    def joined(self, jobs: Sequence[Job]) -> Iterator[None]:
        """Connect to the cluster, if there is one, and check that its hosts can run the jobs."""
        with sigterm_as_ctrl_c():
            if self.address is None:
                yield
                return
            with joined_cluster(self.address, self.hosts, jobs, self.aps_per_actor, self.copies):
                yield

    @contextlib.contextmanager
    def start(self, jobs: Sequence[Job], cores: Cores | None = None) -> Iterator[Engine]:
        """Start the engine, and end it on leaving. Whoever passes `cores` must close them."""
        with sigterm_as_ctrl_c(), contextlib.ExitStack() as stack:
            cores = cores or stack.enter_context(contextlib.closing(self.cores(jobs)))
            engine: Engine = LocalEngine(cores)
            if self.engine == "local" and self.copies > 1:
                # The replicas start first, so that they load while the driver compiles.
                cores.start_replicas(self.copies, preload=LocalEngine.__module__)
            if self.address is None:  # on a cluster, one actor per host compiles the kernels
                for job in jobs:
                    job.prepare()
            # With more threads, BLAS could add in another order, and round differently.
            stack.enter_context(threadpool_limits(1))
            if self.engine == "local":
                stack.enter_context(room_for_batches())
            else:
                engine = stack.enter_context(
                    started_ray_engine(self.address, jobs, self.aps_per_actor, self.copies)
                )
            yield engine
