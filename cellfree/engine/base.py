"""The interface between a study and the engine that runs it."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from cellfree.engine.worker import Job, Outcome, Source


class Engine(Protocol):
    """Runs the programs of a job's nodes, batch by batch."""

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Run all the job's receivers on each batch.

        Args:
            job: The network, the receivers and the seed.
            batches: The frame numbers of each batch.
            source: Where the driver reads the frames, if they come from a file. With None, each
                worker draws its own frames from `job.air`.

        Returns:
            For each batch, in the order of `batches`, one outcome per receiver. The caller may
            stop early, for example when a stop rule is met.
        """
