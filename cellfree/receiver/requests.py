"""What a program asks of the scheduler when it awaits one of its links or its node."""

import numbers
import types
from collections.abc import Generator
from typing import Any, NamedTuple

from cellfree.arrays import Flags, Integers, Real
from cellfree.fronthaul.message import Message
from cellfree.receiver.estimate.definition import Estimate

_LATEST_S = 1e9


class Request(NamedTuple):
    """To send a message to a peer, or to wait for the peer's next one.

    Attributes:
        peer: The node at the other end of the link.
        message: The message to send, or None to wait.
        only: The frames that are sent, or those that the program expects. None means all.
        until_s: The time after which the program waits no longer.
    """

    peer: int
    message: Message | None
    only: Flags | None = None
    until_s: float | None = None


class Relay(NamedTuple):
    """The arguments of `Link.relay`, with each link as its peer's number."""

    peer: int
    message: Message
    sources: tuple[int, ...]


class Poll(NamedTuple):
    """To be given what has arrived from a peer by a time that the node's clock has reached."""

    peer: int
    time_s: float


class Compute(NamedTuple):
    """The arguments of `Node.compute`."""

    flops: float | Real | Integers | None
    step: str
    replicated: bool = False


class Sleep(NamedTuple):
    """The argument of `Node.wait_until`."""

    time_s: float


class HandIn(NamedTuple):
    """The argument of `Node.hand_in`."""

    estimate: Estimate


AnyRequest = Request | Relay | Poll | Compute | Sleep | HandIn


@types.coroutine
def ask_scheduler(request: AnyRequest) -> Generator[AnyRequest, Any, Any]:
    """Suspend the program, hand `request` to the scheduler, and return the scheduler's reply."""
    return (yield request)


def checked_time(time_s: object, name: str) -> float:
    """Return a moment of virtual time that a program has named.

    It is one number for all frames, since a time for each frame could carry news for free.
    """
    if not isinstance(time_s, numbers.Real) or not 0 <= float(time_s) <= _LATEST_S:
        raise ValueError(f"{name} must be one number of seconds, from 0 to 1e9, but is {time_s!r}")
    return float(time_s)
