"""What a Ray actor runs. It imports no more than a worker needs."""

import sys
from collections.abc import Mapping, Sequence

from cellfree.emulator.worker import Job, Outcome, Worker
from cellfree.fronthaul.zeromq import ZeroMQTransport
from cellfree.phy.frames import Batch


class Actor:
    """A worker with ZeroMQ sockets. Ray carries its orders and scores, but no node's messages."""

    def __init__(self, import_path: list[str]) -> None:
        sys.path[:] = import_path  # a receiver's module must be the one that the driver found
        self._transport = ZeroMQTransport()

    def endpoint(self) -> str:
        """Where this actor receives."""
        return self._transport.endpoint

    def assign(
        self, job: Job, nodes: Sequence[int], endpoints: Mapping[int, str], key: int
    ) -> None:
        """Take on these nodes of a job, and learn where all the others are."""
        self._transport.route(endpoints, key)
        self._worker = Worker(job, nodes, self._transport)

    def run(self, work: range | Batch) -> list[Outcome]:
        """See `Worker.run`."""
        return self._worker.run(work)
