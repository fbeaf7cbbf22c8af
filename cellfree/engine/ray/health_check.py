"""Waits for actors, and notices when one has died or frozen, or when all wait for each other."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cellfree.engine.placement import Seat
from cellfree.engine.ray.actor import Status
from cellfree.engine.scheduler import endless_wait
from cellfree.errors import RunError
from cellfree.fronthaul.zeromq import Contact

PATIENCE_S = 15.0
"""For a sign of life. It doubles when it runs out, in case the actor was only very busy."""

THREAD = "watch"
"""The name of an actor's second thread."""

_PATIENCE_FOR_A_START = 4  # times as much, since the last actor that came up
_SECONDS_BETWEEN_PINGS = 1.0
_SECONDS_BETWEEN_LOOKS = 0.2


@dataclass(eq=False)
class Member:
    """An actor in its seat.

    Attributes:
        batches: Those that it was given in this shift.
        ping: The call of `Actor.status` that it has yet to answer.
        answers: To the last two.
    """

    actor: Any
    seat: Seat
    contact: Contact | None = None
    batches: int = 0
    ping: Any = None
    answers: tuple[Status, ...] = ()
    silent_s: float = 0.0


class FaultError(Exception):
    """What new actors may mend. The message names one of the `culprits`, and the cause."""

    def __init__(self, culprits: Sequence[Member], cause: str) -> None:
        super().__init__(f"{culprits[0].seat} {cause}")
        self.culprits = culprits


class Watch:
    """Time counts only while the driver looks, so a laptop that sleeps blames nobody."""

    def __init__(self, ray: Any) -> None:
        self._ray, self._patience_s = ray, PATIENCE_S
        self._looked = time.monotonic()
        self._stuck_s = 0.0

    def wait(self, calls: Mapping[Member, Any], crew: Sequence[Member], shift: int) -> list[Any]:
        """The answers to `calls`, while all the `crew` stays sound.

        Raises:
            FaultError: If it does not.
            RunError: If a program fails, or the programs wait for each other.
        """
        callers, answers = {call: member for member, call in calls.items()}, dict[Any, Any]()
        while left := [call for call in callers if call not in answers]:
            done, _ = self._ray.wait(left, num_returns=len(left), timeout=_SECONDS_BETWEEN_LOOKS)
            answers |= {call: self._answer(callers[call], call) for call in done}
            if (passed_s := time.monotonic() - self._looked) >= _SECONDS_BETWEEN_PINGS:
                passed_s, self._looked = min(passed_s, 2 * _SECONDS_BETWEEN_PINGS), time.monotonic()
                self._ping(crew, passed_s)
                self._check_progress(list(calls), shift, passed_s)
        return [answers[call] for call in callers]

    def _answer(self, member: Member, call: Any) -> Any:
        errors = self._ray.exceptions
        try:
            return self._ray.get(call)
        except errors.RayTaskError as error:
            if isinstance(error.cause, RunError):
                raise RunError(str(error.cause)) from None
            raise RunError(f"{member.seat} failed: {error}") from None
        except errors.OutOfMemoryError:
            raise FaultError([member], "was ended because its host ran out of memory") from None
        except errors.RayError:
            remote = ", or its host does not answer" * (member.seat.machine.node_id is not None)
            raise FaultError([member], f"died: its process ended{remote}") from None

    def _ping(self, crew: Sequence[Member], passed_s: float) -> None:
        pings = [member.ping for member in crew if member.ping]
        answered = set(self._ray.wait(pings, num_returns=len(pings), timeout=0)[0] if pings else ())
        are_starting = any(member.ping in answered and not member.answers for member in crew)
        for member in crew:
            member.silent_s = (
                0 if are_starting and not member.answers else member.silent_s + passed_s
            )
            if member.ping in answered:
                member.answers = (*member.answers[-1:], self._answer(member, member.ping))
            if member.ping in answered or not member.ping:
                member.ping = member.actor.status.options(concurrency_group=THREAD).remote()
                member.silent_s = 0
        limits = self._patience_s * _PATIENCE_FOR_A_START, self._patience_s
        if frozen := [m for m in crew if m.silent_s > limits[bool(m.answers or m.contact)]]:
            self._patience_s *= 2
            raise FaultError(
                frozen, f"froze: it gave no sign of life for {frozen[0].silent_s:.0f} s"
            )

    def _check_progress(self, replica: Sequence[Member], shift: int, passed_s: float) -> None:
        """If no count has moved between two pings, they tell whether a message is under way."""
        now = {member: member.answers[-1] for member in replica if len(member.answers) == 2}
        is_still = len(now) == len(replica) and all(
            member.answers[0] == status
            and status.shift == shift
            and not member.silent_s
            and (status.waits or status.batches == member.batches)
            for member, status in now.items()
        )
        blocked = [member for member, status in now.items() if status.waits]
        self._stuck_s = self._stuck_s + passed_s if is_still and blocked else 0.0
        if self._stuck_s < 2 * _SECONDS_BETWEEN_PINGS:  # a program's own error comes first
            return

        def is_owed(member: Member) -> bool:
            assert member.contact is not None
            return (
                sum(each.sent.get(member.contact, 0) for each in now.values())
                > now[member].received
            )

        if not (cut_off := list(filter(is_owed, blocked))):
            earliest = min(now[member].batches for member in blocked)
            raise endless_wait(
                [w for m in blocked if now[m].batches == earliest for w in now[m].waits]
            )
        if self._stuck_s > self._patience_s:
            self._stuck_s = 0.0
            raise FaultError(cut_off, "does not get the messages that were sent to it")
