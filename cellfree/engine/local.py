"""The local engine, in which each process runs all nodes on its share of the batches."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from cellfree.engine.cores import Cores
from cellfree.engine.users import receive_downlink
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.phy.frames import Batch


class LocalEngine:
    """Runs all nodes of a batch in one process. Links are queues in memory, with the same bytes.

    Args:
        cores: The processes that share the batches. With None, all run in this process.
    """

    def __init__(self, cores: Cores | None = None) -> None:
        self._cores = cores or Cores()

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Queue the batches behind those of any earlier jobs. See `Engine.run`."""
        read_frames = functools.partial(job.work_for, job.nodes, source=source)
        by_batch = self._cores.map(_Replica(job), batches, read_frames)
        return (receive_downlink(job, frames, outcomes, source) for frames, outcomes in by_batch)


class _Replica:
    """A copy of the whole network, which is called for each batch. Each process has its own."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _Replica, (self._job,)  # without this process's worker

    @functools.cached_property
    def _worker(self) -> Worker:
        return Worker(self._job, self._job.nodes)

    def __call__(self, work: range | Batch) -> tuple[range, list[Outcome]]:
        outcomes = self._worker.run(work)
        if isinstance(work, Batch):
            return work.frames, outcomes
        # A replica that can draw the frames spares the driver the users' side of the downlink.
        return work, receive_downlink(self._job, work, outcomes)
