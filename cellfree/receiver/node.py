"""All that a node's program can see and do."""

import types
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers
from cellfree.fronthaul.codecs import codec
from cellfree.fronthaul.codecs.base import Packed
from cellfree.fronthaul.message import Message
from cellfree.fronthaul.network import Network
from cellfree.phy.frames import Observation
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots


@dataclass(frozen=True, kw_only=True)
class Setting(Uplink):
    """What every node knows before any frame arrives: the wiring, the sizes and the models."""

    network: Network


class Request(NamedTuple):
    """What a program asks of its host: to send `message` to `peer`, or else to wait for one."""

    peer: int
    message: Message | None


@types.coroutine
def _ask(request: Request) -> Generator[Request, Any, Any]:
    return (yield request)


def _packed(array: object) -> Packed:
    if isinstance(array, list | tuple):
        raise TypeError("send takes each array as an argument of its own: send(a, b)")
    return codec("float32").encode(np.asarray(array))


@dataclass(frozen=True)
class Link:
    """One end of a link. Messages arrive in the order in which they were sent.

    A link holds only its peer's number. It works by suspending the program, so a program has no
    reference to a socket, to its host or to another node.
    """

    peer: int

    async def send(self, *arrays: Array | Packed, only: Flags | None = None) -> None:
        """Send arrays of [frames, ...] as one message: in float32, unless a codec packed them.

        With `only`, [frames], nothing is sent for the other frames. Nobody waits for those, so the
        peer must know from earlier messages that they will not come.
        """
        parts = tuple([array if type(array) is Packed else _packed(array) for array in arrays])
        missing = None if only is None or only.all() else np.logical_not(only)
        await _ask(Request(self.peer, Message(parts, missing)))

    async def forward(self, message: Message) -> None:
        """Pass on a message as it came. Its missing frames take no bits."""
        await _ask(Request(self.peer, message))

    async def receive(self) -> Message:
        """Wait for the peer's next message."""
        message: Message = await _ask(Request(self.peer, None))
        return message


@dataclass(frozen=True)
class Node:
    """An AP, with one batch of frames.

    Attributes:
        index: Its number.
        setting: The wiring, and the sizes.
        observation: Its own samples and channel statistics.
        links: To its neighbours, in the order of their numbers.
        parent: The link towards the CPU's site; None at that site.
        children: The links to the APs whose parent it is.
        cpu: At the CPU's site, the link to the CPU; None elsewhere.
        true_symbols: For a genie that asks for them: [frames, users, data slots].
        true_channel: For a genie that asks for it: [frames, antennas, users, ...].
    """

    index: int
    setting: Setting
    observation: Observation
    links: tuple[Link, ...]
    parent: Link | None
    children: tuple[Link, ...]
    cpu: Link | None
    true_symbols: Integers | None = None
    true_channel: Complex | None = None


@dataclass(frozen=True)
class Cpu:
    """The central unit, with one batch of frames. It has no antennas.

    Attributes:
        setting: The wiring, and the sizes.
        pilots: The pilots, and who sends which.
        link: To the AP at its site.
        true_symbols: For a genie that asks for them: [frames, users, data slots].
        true_channel: For a genie that asks for it: [frames, APs, antennas, users, ...].
    """

    setting: Setting
    pilots: Pilots
    link: Link
    true_symbols: Integers | None = None
    true_channel: Complex | None = None
