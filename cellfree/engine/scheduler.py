"""Runs the programs of some nodes, and carries their messages."""

import contextlib
import traceback
from collections import Counter, defaultdict, deque
from collections.abc import Coroutine, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from cellfree.arrays import Real
from cellfree.errors import RunError
from cellfree.fronthaul import wire
from cellfree.fronthaul.codecs.base import MessageError
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.link_model import Carrier
from cellfree.fronthaul.message import Message
from cellfree.fronthaul.network import Network, node_name
from cellfree.receiver.node import Request

Program = Coroutine[Any, Any, Any]


class Transport(Protocol):
    """The way to nodes in other processes."""

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """Queue a message."""

    def receive(self) -> wire.Buffers:
        """Wait for the next message from any peer."""


class Scheduler:
    """Runs each program until that has to wait for a message.

    Every message is packed into bytes, counted and unpacked, whether its recipient is in this
    process or in another. All schedulers of a study run the same epochs in the same order.
    """

    def __init__(self, network: Network, seed: int, transport: Transport | None = None) -> None:
        self.network, self.seed, self.transport = network, seed, transport
        self.early: list[wire.Buffers] = []  # from workers that are an epoch ahead
        self.waiting: dict[int, int] = {}  # a node, and the peer that it waits for
        self._epochs = 0

    def run(self, programs: Mapping[int, Program], frames: range) -> "Epoch":
        """Run one batch's programs to their end."""
        self._epochs += 1
        early, self.early, self.waiting = self.early, [], {}
        epoch = Epoch(self, self._epochs, programs, frames)
        try:
            for buffers in early:
                epoch.deliver(buffers)
            epoch.run()
        finally:
            for program in programs.values():
                program.close()
        return epoch


class Epoch:
    """One run of the programs on one batch.

    Attributes:
        results: What each node's program returned.
        clocks_s: Each node's virtual time, [frames]: the latest arrival that it has waited for.
        ledger: What the nodes sent.
    """

    def __init__(
        self, scheduler: Scheduler, number: int, programs: Mapping[int, Program], frames: range
    ) -> None:
        self._scheduler, self._number, self._programs = scheduler, number, programs
        self._frames, self._transport = len(frames), scheduler.transport
        network, seed = scheduler.network, scheduler.seed
        links = [(node, peer) for node in programs for peer in network.peers(node)]
        self._carriers = {link: Carrier(link, network.model(*link), seed, frames) for link in links}
        self._ready: deque[tuple[int, Message | None]] = deque((node, None) for node in programs)
        self._waiting = scheduler.waiting
        self._unread: defaultdict[tuple[int, int], deque[Message]] = defaultdict(deque)
        self._delivered: Counter[tuple[int, int]] = Counter()
        self.results: dict[int, Any] = {}
        self.clocks_s: dict[int, Real] = {}
        self.ledger = Ledger()

    def run(self) -> None:
        """Go on until every program has returned."""
        while self._ready or self._waiting:
            if self._ready:
                self._resume(*self._ready.popleft())
            elif self._transport and not set(self._waiting.values()) <= self._programs.keys():
                with contextlib.suppress(MessageError):
                    self.deliver(self._transport.receive())
            else:
                raise endless_wait(self._waiting.items())

    def deliver(self, buffers: wire.Buffers) -> None:
        """Take a message for one of the nodes."""
        (epoch, sender, recipient, sequence), message = wire.unpack(buffers)
        if epoch != self._number:
            self._scheduler.early += [buffers] * (epoch > self._number)
            return
        if (recipient, sender) not in self._carriers or sequence < self._delivered[
            sender, recipient
        ]:
            return  # it is for nobody here, or has come before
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
            if reply is not None and reply.arrival_s is not None:
                self.clocks_s[node] = np.maximum(self.clocks_s.get(node, 0.0), reply.arrival_s)
            try:
                request = self._programs[node].send(reply)
            except StopIteration as end:
                self.results[node] = end.value
                return
            except Exception as error:
                raise RunError(_failure(node, error)) from error
            if not isinstance(request, Request) or (node, request.peer) not in self._carriers:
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
        for part in message.parts:
            if part.shape[:1] != (self._frames,):
                cause = "sent an array whose first axis is not the frames"
                raise RunError(f"{node_name(sender)} {cause}")
        carrier = self._carriers[link := (sender, recipient)]
        address = self._number, sender, recipient, carrier.sent
        arriving, payload_bits = carrier.carry(message, self.clocks_s.get(sender))
        buffers = wire.pack(address, arriving)
        self.ledger.record(link, payload_bits, 8 * (sum(map(len, buffers)) + wire.SEAL_BYTES))
        if self._transport and recipient not in self._programs:
            self._transport.send(recipient, buffers)
        else:
            self.deliver(buffers)


def endless_wait(waits: Iterable[tuple[int, int]]) -> RunError:
    """The error for nodes that each wait for a peer, when no message is under way."""
    listed = [f"{node_name(node)} for {node_name(peer)}" for node, peer in sorted(waits)[:4]]
    return RunError(f"programs wait for messages that never come: {', '.join(listed)}")


def _failure(node: int, error: Exception) -> str:
    """A program's error with its own traceback, which reads the same on both engines."""
    below = error.__traceback__ and error.__traceback__.tb_next
    lines = traceback.format_exception(type(error), error, below)
    return f"the program of {node_name(node)} failed:\n{''.join(lines).rstrip()}"
