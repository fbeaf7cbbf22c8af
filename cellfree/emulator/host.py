"""Runs the programs of some nodes, and carries their messages."""

import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Coroutine, Mapping
from typing import Any, Protocol

from cellfree.emulator.node import Request
from cellfree.errors import RunError
from cellfree.fronthaul import wire
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.message import Message
from cellfree.fronthaul.network import Network, node_name

Program = Coroutine[Any, Any, Any]


class Transport(Protocol):
    """The way to nodes in other processes."""

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """Queue a message."""

    def receive(self) -> wire.Buffers:
        """Wait for the next message from any peer."""


class Host:
    """A scheduler: it runs each program until that has to wait for a message.

    Every message is packed into bytes, counted and unpacked, whether its recipient is on this host
    or on another. All hosts of a study run the same epochs in the same order.
    """

    def __init__(self, transport: Transport | None = None) -> None:
        self._transport, self._epoch = transport, 0
        self._early: list[wire.Buffers] = []  # from hosts that are an epoch ahead

    def run(
        self, programs: Mapping[int, Program], network: Network, frames: int
    ) -> tuple[dict[int, Any], Ledger]:
        """Run one epoch to its end: what each node's program returned, and what they sent."""
        self._epoch += 1
        early, self._early = self._early, []
        epoch = _Epoch(self._epoch, programs, network, frames, self._transport, self._early)
        try:
            for buffers in early:
                epoch.deliver(buffers)
            return epoch.run(), epoch.ledger
        finally:
            for program in programs.values():
                program.close()


class _Epoch:
    def __init__(
        self,
        number: int,
        programs: Mapping[int, Program],
        network: Network,
        frames: int,
        transport: Transport | None,
        early: list[wire.Buffers],
    ) -> None:
        self._number, self._programs, self._frames = number, programs, frames
        self._transport, self._early = transport, early
        self._peers = {node: set(network.peers(node)) for node in programs}
        self._ready: deque[tuple[int, Message | None]] = deque((node, None) for node in programs)
        self._waiting: dict[int, int] = {}  # a node, and the peer that it waits for
        self._unread: defaultdict[tuple[int, int], deque[Message]] = defaultdict(deque)
        self._sent: Counter[tuple[int, int]] = Counter()
        self._delivered: Counter[tuple[int, int]] = Counter()
        self._results: dict[int, Any] = {}
        self.ledger = Ledger()

    def run(self) -> dict[int, Any]:
        while self._ready or self._waiting:
            if self._ready:
                self._resume(*self._ready.popleft())
            elif self._transport and not set(self._waiting.values()) <= self._programs.keys():
                self.deliver(self._transport.receive())
            else:
                waits = [f"{node_name(a)} for {node_name(b)}" for a, b in self._waiting.items()]
                raise RunError(
                    f"programs wait for messages that never come: {', '.join(waits[:4])}"
                )
        return self._results

    def deliver(self, buffers: wire.Buffers) -> None:
        (epoch, sender, recipient, sequence), message = wire.unpack(buffers)
        if epoch != self._number:
            self._early += [buffers] * (epoch > self._number)
            return
        if sequence != self._delivered[sender, recipient]:
            raise RunError(
                f"a message from {node_name(sender)} to {node_name(recipient)} is missing"
            )
        self._delivered[sender, recipient] += 1
        if self._waiting.get(recipient) == sender:
            del self._waiting[recipient]
            self._ready.append((recipient, message))
        else:
            self._unread[sender, recipient].append(message)

    def _resume(self, node: int, reply: Message | None) -> None:
        while True:
            try:
                request = self._programs[node].send(reply)
            except StopIteration as end:
                self._results[node] = end.value
                return
            except Exception as error:
                raise RunError(_failure(node, error)) from error
            if not isinstance(request, Request) or request.peer not in self._peers[node]:
                raise RunError(f"{node_name(node)} awaited something other than one of its links")
            if request.message is not None:
                self._send(node, request.peer, request.message)
                reply = None
            elif self._unread[request.peer, node]:
                reply = self._unread[request.peer, node].popleft()
            else:
                self._waiting[node] = request.peer
                return

    def _send(self, sender: int, recipient: int, message: Message) -> None:
        if any(part.shape[:1] != (self._frames,) for part in message.parts):
            raise RunError(f"{node_name(sender)} sent an array whose first axis is not the frames")
        link = sender, recipient
        buffers = wire.pack(wire.Address(self._number, *link, self._sent[link]), message)
        self._sent[link] += 1
        payload_bits = self._frames * sum(part.frame_bits for part in message.parts)
        self.ledger.record(link, payload_bits, 8 * (sum(map(len, buffers)) + wire.SEAL_BYTES))
        if self._transport and recipient not in self._programs:
            self._transport.send(recipient, buffers)
        else:
            self.deliver(buffers)


def _failure(node: int, error: Exception) -> str:
    """A program's error with its own traceback, which reads the same on both engines."""
    below_host = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, below_host)
    return f"the program of {node_name(node)} failed:\n{''.join(lines).rstrip()}"
