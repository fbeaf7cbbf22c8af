"""The local engine, which runs all nodes in the driver's own process."""

from collections.abc import Iterable, Iterator

from cellfree.engine.users import receive_downlink
from cellfree.engine.worker import Job, Outcome, Source, Worker


class LocalEngine:
    """Runs all nodes in this process. Links are queues in memory that carry the same bytes."""

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Run the batches one after another. See `Engine.run`."""
        worker = Worker(job, job.nodes)
        for frames in batches:
            outcomes = worker.run(job.work_for(job.nodes, frames, source))
            yield receive_downlink(job, frames, outcomes, source)
