"""What a Ray actor runs. It imports no more than a worker needs."""

import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from cellfree.engine.worker import Job, Outcome, Worker
from cellfree.fronthaul import wire
from cellfree.fronthaul.zeromq import Contact, ZeroMQTransport
from cellfree.phy.frames import Batch


class Status(NamedTuple):
    """Where an actor stands in one shift: the time from one assignment to the next.

    Attributes:
        batches: Those that it has ended.
        waits: If it is blocked, each node with the peer that it waits for.
        sent: Its messages to each other actor.
        received: Those from all of them.
    """

    shift: int
    batches: int
    waits: list[tuple[int, int]]
    sent: dict[Contact, int]
    received: int


class _ShiftOverError(Exception):
    """The driver has given up on this batch."""


class Actor:
    """A worker with ZeroMQ sockets. Ray carries its orders and scores, but no node's messages.

    `status` and `end_shift` run in a thread of their own, so they answer while a batch is blocked.
    """

    def __init__(self, import_path: list[str], host: str, address: str | None) -> None:
        # A receiver's module must be the one that the driver found, if this host has it.
        sys.path[:] = [*sys.path, *import_path] if address else import_path
        self._transport = ZeroMQTransport(host, address)
        self._shift = self._ended_shift = self._batches = 0
        self._is_blocked = False

    def contact(self) -> Contact:
        """Where this actor receives."""
        return self._transport.contact

    def prepare(self, job: Job) -> None:
        """Compile the job's kernels into this host's cache."""
        job.prepare()

    def assign(
        self, shift: int, job: Job, nodes: Sequence[int], contacts: Mapping[int, Contact], key: int
    ) -> None:
        """Take on these nodes of a job, and learn where all the others are."""
        threadpool_limits(1)  # on a cluster that others started, too
        self._transport.route(contacts, key)
        self._worker, self._batches, self._shift = Worker(job, nodes, self), 0, shift

    def run(self, work: range | Batch) -> list[Outcome]:
        """See `Worker.run`."""
        try:
            self._check_shift()
            return self._worker.run(work)
        except _ShiftOverError:
            return []
        finally:
            self._is_blocked = False
            self._batches += 1

    def end_shift(self, shift: int) -> None:
        """Drop the batches of this shift and of those before."""
        self._ended_shift = max(self._ended_shift, shift)

    def status(self) -> Status:
        """That it answers at all shows that it is not frozen."""
        waits = self._worker.waits() if self._is_blocked else []
        traffic = dict(self._transport.sent), self._transport.received
        return Status(self._shift, self._batches, waits, *traffic)

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """See `Transport`."""
        self._transport.send(recipient, buffers)

    def receive(self) -> wire.Buffers:
        """See `Transport`."""
        self._check_shift()
        buffers, self._is_blocked = self._transport.receive(self._pause), False
        return buffers

    def _pause(self) -> None:
        self._is_blocked = True
        self._check_shift()

    def _check_shift(self) -> None:
        if self._shift <= self._ended_shift:
            raise _ShiftOverError
