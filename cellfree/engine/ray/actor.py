"""The class that runs inside each Ray actor.

This module imports only what a worker needs, because every actor pays for each import.

The driver numbers its rounds of assignments, and such a round is called a generation. A new
generation begins at each point of a study and after each fault. Cancelling a generation makes the
actors drop all its batches, even a batch that is blocked on a message from a dead actor.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from cellfree.dsp.power_control import DataPowers
from cellfree.engine.deadlocks import Wait
from cellfree.engine.process_pool import ONE_THREAD
from cellfree.engine.ray.open_files import raise_open_file_limit
from cellfree.engine.worker import Job, Outcome, Worker
from cellfree.fronthaul import wire
from cellfree.fronthaul.zeromq import Endpoints, ZeroMQTransport
from cellfree.phy.frames import Batch

CONTROL_THREAD = "control"
"""The name of an actor's second thread, which Ray calls a concurrency group."""


class Status(NamedTuple):
    """An actor's answer to a ping. All counts start from 0 in each generation.

    Attributes:
        generation: The generation of the actor's current assignment.
        finished_batches: The number of batches that the actor has ended.
        waits: If the actor is blocked, each suspended node with the peer that it waits for.
        sent: The number of messages sent to each other actor.
        received: The number of messages received from all other actors together.
    """

    generation: int
    finished_batches: int
    waits: list[Wait]
    sent: dict[Endpoints, int]
    received: int


class _CancelledError(Exception):
    """The driver has cancelled the generation of the running batch."""


class Actor:
    """A worker with ZeroMQ sockets. The actor is also that worker's `Transport`.

    The driver calls `status` and `cancel` in the control thread, so that both answer while a batch
    is running or blocked.

    Args:
        import_path: The driver's `sys.path`.
        host: Ray's ID of this host, or "" on a private Ray.
        address: The IP address at which other hosts reach this one, or None on a private Ray.
    """

    def __init__(self, import_path: list[str], host: str, address: str | None) -> None:
        # The actor must find the module of a user's receiver. On a cluster the driver's folders
        # may not exist, so there the host's own path comes first.
        sys.path[:] = [*sys.path, *import_path] if address else import_path
        raise_open_file_limit()  # a cluster that others started may not have done so
        os.environ.update(ONE_THREAD)  # nor this, which holds for a library that is loaded later
        self._transport = ZeroMQTransport(host, address)
        self._generation = 0
        self._cancelled_generation = 0
        self._finished_batches = 0
        self._is_blocked = False

    def contact(self) -> Endpoints:
        """Return the addresses and the public key with which other actors reach this one."""
        return self._transport.contact

    def prepare(self, job: Job) -> None:
        """Compile the job's kernels into this host's cache."""
        job.prepare()

    def assign(
        self,
        generation: int,
        job: Job,
        nodes: Sequence[int],
        contacts: Mapping[int, Endpoints],
        key: int,
    ) -> None:
        """Begin a generation.

        Args:
            generation: The number of the generation.
            job: The job to run.
            nodes: The nodes that this actor runs.
            contacts: For each node of this replica, how to reach the node's actor.
            key: The key of the messages' checksums. It is new in each generation, so that
                messages left over from an earlier generation are dropped.
        """
        threadpool_limits(1)  # a cluster that others started lacks our environment variables
        self._transport.route(contacts, key)
        self._worker = Worker(job, nodes, self)
        self._finished_batches = 0
        self._generation = generation

    def run(self, work: range | Batch, powers: Sequence[DataPowers]) -> list[Outcome]:
        """Run one batch as `Worker.run` does. A cancelled batch gives an empty list."""
        try:
            self._raise_if_cancelled()
            return self._worker.run(work, powers)
        except _CancelledError:
            return []
        finally:
            self._is_blocked = False
            self._finished_batches += 1

    def cancel(self, generation: int) -> None:
        """Drop the running and queued batches of this generation and of all earlier ones."""
        self._cancelled_generation = max(self._cancelled_generation, generation)

    def status(self) -> Status:
        """Report this actor's progress. Any answer at all shows that the actor is not frozen."""
        waits = self._worker.waits() if self._is_blocked else []
        sent = dict(self._transport.sent)
        received = self._transport.received
        return Status(self._generation, self._finished_batches, waits, sent, received)

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """Queue a message for a node in another actor."""
        self._transport.send(recipient, buffers)

    def receive(self) -> wire.Buffers:
        """Wait for the next message from another actor, unless the generation is cancelled."""
        self._raise_if_cancelled()
        buffers = self._transport.receive(self._while_blocked)
        self._is_blocked = False
        return buffers

    def _while_blocked(self) -> None:
        """The transport calls this several times per second while no message arrives."""
        self._is_blocked = True
        self._raise_if_cancelled()

    def _raise_if_cancelled(self) -> None:
        if self._generation <= self._cancelled_generation:
            raise _CancelledError
