"""What an engine does, and the engine that needs only this process."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Protocol

from threadpoolctl import threadpool_limits

from cellfree.emulator.worker import Job, Outcome, Worker
from cellfree.scenario.capture import Capture

ENGINES = ("ray", "local")


class Engine(Protocol):
    """Runs a job's node programs."""

    def run(
        self, job: Job, batches: Iterable[range], capture: Capture | None = None
    ) -> Iterator[list[Outcome]]:
        """For each batch in order, each receiver's outcome. Frames come from `capture`, if any."""


class LocalEngine:
    """All nodes in this process, with the same bytes on links that are queues in memory."""

    def run(
        self, job: Job, batches: Iterable[range], capture: Capture | None = None
    ) -> Iterator[list[Outcome]]:
        """See `Engine`."""
        worker = Worker(job, job.nodes)
        for frames in batches:
            yield worker.run(capture.batch(frames, *job.needs(job.nodes)) if capture else frames)


@contextlib.contextmanager
def start(name: str, aps_per_actor: int) -> Iterator[Engine]:
    """Start one of `ENGINES`, and end all that it started on leaving."""
    if name == "local":
        with threadpool_limits(1):  # as in an actor, or sums could be taken in another order
            yield LocalEngine()
        return

    from cellfree.emulator.ray_engine import ray_engine

    with ray_engine(aps_per_actor) as engine:
        yield engine
