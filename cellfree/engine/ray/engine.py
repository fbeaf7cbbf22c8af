"""The Ray engine: it hands out batches to the actors, and repeats them after a fault.

A frame depends only on the seed and on its number. So a batch that is repeated on new actors gives
the same counts as it would have given without the fault.
"""

import itertools
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from cellfree.engine.machines import Machine
from cellfree.engine.placement import place
from cellfree.engine.ray.actor_pool import ActorPool
from cellfree.engine.ray.health_check import Calls, FaultError
from cellfree.engine.users import receive_downlink
from cellfree.engine.worker import Job, Outcome, Source
from cellfree.errors import RunError

MAX_TRIES = 4
"""How often one node's actor may fail at one batch. Faults of different actors do not add up."""

_BATCHES_IN_FLIGHT = 2  # per replica, so that a replica has work while the driver adds up scores

Result = TypeVar("Result")

_log = logging.getLogger(__name__)


class RayEngine:
    """Runs the nodes in Ray actors. The replicas get the batches in turn.

    Args:
        ray: The `ray` module, connected to a running Ray.
        live_hosts: A function that returns the hosts that are alive at the time of the call.
        aps_per_actor: The most APs in one actor. With None, it is chosen for each host.
        replicas: The number of copies of the network.
    """

    def __init__(
        self,
        ray: Any,
        live_hosts: Callable[[], Sequence[Machine]],
        aps_per_actor: int | None,
        replicas: int,
    ) -> None:
        self._pool = ActorPool(ray)
        self._live_hosts = live_hosts
        self._machines = live_hosts()
        self._aps_per_actor = aps_per_actor
        self._replicas = replicas
        self._needs_new_generation = True
        self._submitted: deque[Calls] = deque()  # the batches in flight, oldest first

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """Run the batches on the actors. See `Engine.run`."""
        self._job = job
        self._needs_new_generation = True
        # Start the actors before returning, so that the study does not time their start-up.
        self._with_recovery(lambda: None)
        return self._run_batches(enumerate(batches), source)

    def close(self) -> None:
        """End the actors."""
        self._pool.close()

    def _run_batches(
        self, numbered_batches: Iterator[tuple[int, range]], source: Source | None
    ) -> Iterator[list[Outcome]]:
        pending = deque(itertools.islice(numbered_batches, _BATCHES_IN_FLIGHT * self._replicas))

        def collect_oldest() -> list[Outcome]:
            # Usually only the newest pending batch is not submitted yet. After a fault, none is.
            for number, frames in list(pending)[len(self._submitted) :]:
                self._submitted.append(self._pool.submit(number % self._replicas, frames, source))
            return self._pool.collect(self._submitted.popleft())

        while pending:
            outcomes = self._with_recovery(collect_oldest)
            yield receive_downlink(self._job, pending[0][1], outcomes, source)
            pending.popleft()
            pending.extend(itertools.islice(numbered_batches, 1))

    def _with_recovery(self, step: Callable[[], Result]) -> Result:
        """Call `step`. After a fault, replace the faulty actors and call it again."""
        failures: Counter[tuple[int, int]] = Counter()  # by an actor's replica and first node
        while True:
            try:
                if self._needs_new_generation:
                    self._start_generation()
                return step()
            except FaultError as fault:
                self._pool.kill(fault.actors)
                self._needs_new_generation = True
                assignment = fault.actors[0].assignment
                actor = (assignment.replica, assignment.nodes[0])
                failures[actor] += 1
                if failures[actor] == MAX_TRIES:
                    raise RunError(
                        f"{fault}. That was try {MAX_TRIES} of {MAX_TRIES} at one batch"
                    ) from None
                _log.warning("%s; replacing the actor and repeating the batch", fault)
                if self._drop_lost_hosts():
                    failures.clear()  # the host was to blame, not the node's program

    def _start_generation(self) -> None:
        self._submitted.clear()
        assignments = place(self._job, self._machines, self._aps_per_actor, self._replicas)
        self._pool.start_generation(self._job, assignments)
        self._needs_new_generation = False

    def _drop_lost_hosts(self) -> bool:
        """Stop using the hosts that have left the cluster, and tell whether there were any."""
        alive = self._live_hosts()
        lost = [machine for machine in self._machines if machine not in alive]
        self._machines = [machine for machine in self._machines if machine in alive]
        if not self._machines:
            raise RunError("all hosts of the cluster are gone")
        for machine in lost:
            _log.warning("host %s is gone; its APs move to the other hosts", machine.names[0])
        return bool(lost)
