"""What an engine does, and the engine that needs only this process."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from threadpoolctl import threadpool_limits

from cellfree.emulator import sizing
from cellfree.emulator.private_ray import private_ray
from cellfree.emulator.ray_engine import RayEngine
from cellfree.emulator.worker import Job, Outcome, Worker
from cellfree.errors import InputError, suggest
from cellfree.scenario.capture import Capture
from cellfree.scenario.validation import shown

ENGINES = ("ray", "local")

_log = logging.getLogger(__name__)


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


def start(
    name: str, jobs: Sequence[Job], aps_per_actor: int | None
) -> AbstractContextManager[Engine]:
    """Check that one of `ENGINES` can run the jobs. Entering starts it, and leaving ends it."""
    if name not in ENGINES:
        raise InputError(f"there is no engine {shown(name)}; {suggest(str(name), ENGINES)}")
    if aps_per_actor is not None and aps_per_actor < 1:
        raise InputError(f"--aps-per-actor must be at least 1, not {aps_per_actor}")
    if name == "local":
        return _local(jobs)
    if aps_per_actor is None:
        aps_per_actor = sizing.default_aps_per_actor(max(job.setting.network.aps for job in jobs))
        if aps_per_actor > 1:
            _log.info("Each actor runs %d APs; --aps-per-actor changes that.", aps_per_actor)
    for job in jobs:
        sizing.check_memory(job.setting, len(sizing.shares(job, aps_per_actor)))
    return _ray(jobs, aps_per_actor)


@contextlib.contextmanager
def _local(jobs: Sequence[Job]) -> Iterator[Engine]:
    _prepare(jobs)
    with threadpool_limits(1):  # as in an actor, or sums could be taken in another order
        yield LocalEngine()


@contextlib.contextmanager
def _ray(jobs: Sequence[Job], aps_per_actor: int) -> Iterator[Engine]:
    _prepare(jobs)
    _log.info(
        "Starting Ray with %d actors.", max(len(sizing.shares(j, aps_per_actor)) for j in jobs)
    )
    with private_ray() as ray, contextlib.closing(RayEngine(ray, aps_per_actor)) as engine:
        yield engine


def _prepare(jobs: Sequence[Job]) -> None:
    for job in jobs:
        for receiver in job.receivers:
            receiver.prepare(job.setting)
