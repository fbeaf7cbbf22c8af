"""The engine in which nodes are Ray actors, and messages travel over ZeroMQ."""

import itertools
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from cellfree.engine.machines import Machine
from cellfree.engine.placement import place
from cellfree.engine.ray.actor_pool import Crew
from cellfree.engine.ray.health_check import FaultError
from cellfree.engine.worker import Job, Outcome, Source
from cellfree.errors import RunError

TRIES = 4
"""For one node at one batch. Faults that strike several nodes do not add up."""

_BATCHES_IN_FLIGHT = 2  # for each replica: it goes on with the next while the driver adds up

Result = TypeVar("Result")

_log = logging.getLogger(__name__)


class RayEngine:
    """Deals batches to the replicas in turn. After a fault it repeats those that were under way."""

    def __init__(
        self,
        ray: Any,
        machines: Callable[[], Sequence[Machine]],
        aps_per_actor: int | None,
        replicas: int,
    ) -> None:
        """`machines` tells those that are alive."""
        self._crew, self._living, self._machines = Crew(ray), machines, machines()
        self._aps_per_actor, self._replicas = aps_per_actor, replicas
        self._is_wired = False

    def run(
        self, job: Job, batches: Iterable[range], source: Source | None = None
    ) -> Iterator[list[Outcome]]:
        """See `Engine`."""
        self._job, self._is_wired = job, False
        self._calls: deque[Any] = deque()
        self._retrying(lambda: None)
        return self._stream(enumerate(batches), source)

    def close(self) -> None:
        """End the actors."""
        self._crew.dismiss()

    def _stream(
        self, batches: Iterator[tuple[int, range]], source: Source | None
    ) -> Iterator[list[Outcome]]:
        def first_outcomes() -> list[Outcome]:
            for number, frames in list(pending)[len(self._calls) :]:
                self._calls.append(self._crew.submit(number % self._replicas, frames, source))
            return self._crew.collect(self._calls.popleft())

        pending = deque(itertools.islice(batches, _BATCHES_IN_FLIGHT * self._replicas))
        while pending:
            yield self._retrying(first_outcomes)
            pending.popleft()
            pending.extend(itertools.islice(batches, 1))

    def _retrying(self, step: Callable[[], Result]) -> Result:
        """Do the step, in a new shift if the last has ended."""
        failures: Counter[tuple[int, int]] = Counter()
        while True:
            try:
                if not self._is_wired:
                    self._calls.clear()
                    seats = place(self._job, self._machines, self._aps_per_actor, self._replicas)
                    self._crew.start_shift(self._job, seats)
                    self._is_wired = True
                return step()
            except FaultError as fault:
                self._crew.dismiss(fault.culprits)
                self._is_wired, seat = False, fault.culprits[0].seat
                failures[seat.replica, seat.nodes[0]] += 1
                if failures[seat.replica, seat.nodes[0]] == TRIES:
                    raise RunError(
                        f"{fault}. That was try {TRIES} of {TRIES} at one batch"
                    ) from None
                _log.warning("%s; replacing it, and repeating its batch", fault)
                if self._has_lost_hosts():
                    failures.clear()

    def _has_lost_hosts(self) -> bool:
        living = self._living()
        lost = [machine for machine in self._machines if machine not in living]
        self._machines = [machine for machine in self._machines if machine in living]
        if not self._machines:
            raise RunError("all hosts of the cluster are gone")
        for machine in lost:
            _log.warning("host %s is gone; its APs move to the others", machine.names[0])
        return bool(lost)
