"""The local engine with several replicas.

A replica is a copy of the whole network that runs its own share of the batches. Here each replica
is one process of a `ProcessPool`.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

from threadpoolctl import threadpool_limits

from cellfree.engine.process_pool import ProcessPool
from cellfree.engine.users import receive_downlink
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.phy.frames import Batch

_BATCHES_IN_FLIGHT = 2  # per replica, so that a replica has work while the driver adds up scores


class ReplicatedEngine:
    """Gives each batch to whichever replica is free, and returns the outcomes in order."""

    def __init__(self, replicas: int) -> None:
        self._replicas = replicas
        self._pool = ProcessPool(replicas, preload=__name__)

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Run several batches at a time. See `Engine.run`."""

        def read_frames(frames: range) -> range | Batch:
            return job.work_for(job.nodes, frames, source)

        replica = _Replica(job)
        futures = ((each, self._pool.submit(replica, each, read_frames)) for each in batches)
        pending = deque(itertools.islice(futures, _BATCHES_IN_FLIGHT * self._replicas))
        try:
            while pending:
                frames, future = pending.popleft()
                yield receive_downlink(job, frames, future.result(), source)
                pending.extend(itertools.islice(futures, 1))
        finally:
            for _, future in pending:
                future.cancel()

    def close(self) -> None:
        """End the replicas at once. They have nothing to save, as the driver holds all results."""
        self._pool.kill()


class _Replica:
    """The function that the pool calls for each batch. Each process gets a copy of its own."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._worker: Worker | None = None

    def __call__(self, work: range | Batch) -> list[Outcome]:
        if self._worker is None:
            threadpool_limits(1)  # with more threads, BLAS could add in another order
            self._worker = Worker(self._job, self._job.nodes)
        outcomes = self._worker.run(work)
        # A replica that can draw the frames spares the driver the users' side of the downlink.
        return receive_downlink(self._job, work, outcomes) if isinstance(work, range) else outcomes
