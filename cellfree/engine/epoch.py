"""Runs one receiver's programs on one batch, and delivers their messages.

A program is a coroutine. Each time it awaits a link or its node, it hands over a request. Sending
never blocks. Receiving suspends the program until the message is there, and the other programs run
in the meantime. Every message is packed into bytes, counted and unpacked, whether its recipient is
in this process or in another.
"""

import contextlib
import copy
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Coroutine, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from cellfree.arrays import Flags
from cellfree.engine.deadlocks import Wait, deadlock_error, place_of
from cellfree.engine.failures import describe_failure, link_error
from cellfree.engine.processor import Processor
from cellfree.errors import InputError, RunError
from cellfree.fronthaul import wire
from cellfree.fronthaul.codecs.base import MessageError
from cellfree.fronthaul.codecs.floats import has_saturated_samples
from cellfree.fronthaul.ledger import FrameCosts, Ledger
from cellfree.fronthaul.message import Message
from cellfree.fronthaul.meter import Meter
from cellfree.fronthaul.network import Network, node_name
from cellfree.fronthaul.receiving_end import Received, ReceivingEnd
from cellfree.fronthaul.sending_end import SendingEnd
from cellfree.fronthaul.transit import LinkError, NodeState, Transit
from cellfree.receiver.requests import AnyRequest, Compute, HandIn, Poll, Relay, Request, Sleep
from topologies.tree import Link

Program = Coroutine[Any, Any, Any]

Listener = Callable[[int, Compute | HandIn, Processor], None]
"""Is called with a node, its request, and its processor as that request has left it."""

RUNNING: ContextVar["Epoch"] = ContextVar("running")
"""The epoch to which the program that runs at this moment belongs."""


class Transport(Protocol):
    """Carries packed messages to and from the nodes in other processes."""

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """Queue a message for the node `recipient`, without blocking."""

    def receive(self) -> wire.Buffers:
        """Wait for the next message from any other process, and return it."""


@dataclass
class Surroundings:
    """What all epochs of one worker share.

    Attributes:
        network: The fronthaul, with the models of its links.
        seed: The seed of the links' losses and jitter.
        transport: The way to other processes, or None if all nodes are in this process.
        keeps_frames: Whether the ledgers have each frame's costs too.
        early: Messages from workers that have already begun a later epoch.
    """

    network: Network
    seed: int
    transport: Transport | None = None
    keeps_frames: bool = False
    early: list[wire.Buffers] = field(default_factory=list)


class Epoch:
    """The run of one receiver's programs on one batch.

    Attributes:
        number: The number that its messages bear.
        results: What each node's program returned.
        states: Each node's virtual clock, and what else its links keep track of.
        processors: Each node's processor.
        ledger: The count of the bits that the nodes sent, and of their operations.
    """

    _meter_type = Meter

    def __init__(
        self,
        surroundings: Surroundings,
        number: int,
        programs: Mapping[int, Program],
        frames: range,
        listener: Listener | None = None,
    ) -> None:
        self._surroundings = surroundings
        self._transport = surroundings.transport
        self._frames = frames
        self._listener = listener
        self.states = {node: NodeState() for node in programs}
        self.ledger = Ledger(
            by_frame=FrameCosts(len(frames)) if surroundings.keeps_frames else None
        )

        # These tables, and `_unread`, are indexed by a directed link, (sender, recipient).
        self._sending_ends: dict[Link, SendingEnd] = {}
        self._receiving_ends: dict[Link, ReceivingEnd] = {}
        self._delivered: Counter[Link] = Counter()
        self.processors: dict[int, Processor] = {}
        network = surroundings.network
        meter = self._meter = self._meter_type(network.packets, frames, self.ledger)
        for node, state in self.states.items():
            self.processors[node] = Processor(node, network, state, meter.groups, self.ledger)
            for peer in network.peers(node):
                given = network.model(node, peer), state, frames, surroundings.seed, meter
                self._sending_ends[node, peer] = SendingEnd((node, peer), *given)
                self._receiving_ends[peer, node] = ReceivingEnd((peer, node), *given)
        self._start(number, programs)

    def _start(self, number: int, programs: Mapping[int, Program]) -> None:
        self.number = number
        self._more_bytes = wire.bytes_beside_buffers(number)
        self._programs = programs
        self.results: dict[int, Any] = {}
        self._unread: defaultdict[Link, deque[Transit]] = defaultdict(deque)
        # The nodes that can go on, and the request with which each of them has waited, if any.
        self._ready = deque(programs)
        self._requests: dict[int, AnyRequest] = {}
        self._waiting: dict[int, int] = {}  # for each suspended node, the peer that it waits for

    def sequel(self, number: int, programs: Mapping[int, Program]) -> Self:
        """Return an epoch in which other programs go on with these clocks, links and ledger."""
        epoch = copy.copy(self)
        epoch._start(number, programs)
        return epoch

    def clear_links(self, links: Iterable[Link], flush_s: float | None = None) -> None:
        """Let the messages that nobody has read cross these links. Nobody waits for them.

        Args:
            links: Directed links. Those that lead to another worker's nodes are skipped.
            flush_s: The time at which the links drop what they have not sent yet, if they do.
        """
        for link in links:
            while self._unread[link]:
                self._take(link, None)
            end = self._receiving_ends.get(link)
            if flush_s is not None and end and end.timer:
                end.timer.flush(flush_s)

    def run(self) -> None:
        """Resume programs and receive messages until every program has returned."""
        early = self._surroundings.early.copy()
        self._surroundings.early.clear()
        token = RUNNING.set(self)
        try:
            for buffers in early:
                self.deliver(buffers)
            while self._ready or self._waiting:
                self._step()
        finally:
            RUNNING.reset(token)
            for program in self._programs.values():
                program.close()

    def _step(self) -> None:
        if self._ready:
            self._resume(self._ready.popleft())
        elif self._transport:
            # A deadlock is left to the driver, which sees all of it. A malformed message is lost.
            with contextlib.suppress(MessageError):
                self.deliver(self._transport.receive())
        else:
            raise deadlock_error(self.waits())

    def waits(self) -> list[Wait]:
        """Describe each suspended node. Any thread may call this."""
        return [
            Wait(
                epoch=self.number,
                frames=self._frames,
                node=node,
                peer=peer,
                delivered=self._delivered[peer, node],
                place=place_of(self._programs[node]),
                is_polling=type(self._requests.get(node)) is Poll,
            )
            for node, peer in self._waiting.copy().items()
        ]

    def deliver(self, buffers: wire.Buffers) -> None:
        """Unpack a message, and wake its recipient or keep it until the recipient asks."""
        (epoch, sender, recipient, sequence), transit = wire.unpack(buffers)
        if epoch != self.number:
            if epoch > self.number:
                self._surroundings.early.append(buffers)
            return  # a message of an earlier epoch was never read, and is dropped
        if (sender, recipient) not in self._receiving_ends:
            return  # no node in this process has such a link
        self._accept((sender, recipient), sequence, transit)
        if self._waiting.get(recipient) == sender and recipient in self._requests:
            del self._waiting[recipient]
            self._ready.append(recipient)

    def _accept(self, link: Link, sequence: int, transit: Transit) -> None:
        expected = self._delivered[link]
        if sequence > expected:
            sender, recipient = map(node_name, link)
            raise RunError(f"a message from {sender} to {recipient} is missing")
        if sequence == expected:  # and else it is a duplicate
            self._delivered[link] += 1
            self._unread[link].append(transit)

    def _resume(self, node: int) -> None:
        """Run a node's program until it returns or has to wait."""
        request: Any = self._requests.pop(node, None)
        reply = None
        while True:
            if request is None:
                try:
                    request = self._programs[node].send(reply)
                except StopIteration as end:
                    self.results[node] = end.value
                    return
                except RunError:  # from programs that run inside this one; it names its own place
                    raise
                except Exception as error:
                    raise RunError(describe_failure(node, error)) from error
            if (peer := self._awaited_peer(node, request)) is not None:
                self._waiting[node] = peer
                self._requests[node] = request
                return
            request, reply = None, self.serve(node, request)

    def _awaited_peer(self, node: int, request: AnyRequest) -> int | None:
        """Check a request, and return the peer for which it has to wait, if there is one."""
        if type(request) is Request and (node, request.peer) in self._sending_ends:
            is_served = request.message is not None or self._unread[request.peer, node]
            return None if is_served else request.peer
        kind = type(request)
        if kind is Compute or kind is HandIn or kind is Sleep:
            return None
        if isinstance(request, Relay) and self._has_links(node, request.peer, *request.sources):
            needed = Counter(request.sources).items()
            return next((peer for peer, n in needed if len(self._unread[peer, node]) < n), None)
        if kind is Poll:
            raise RunError(
                f"{node_name(node)} called Link.arrived, but its receiver does not say"
                " `asynchronous = True`"
            )
        raise RunError(f"{node_name(node)} awaited something other than one of its links")

    def _has_links(self, node: int, *peers: int) -> bool:
        return all((node, peer) in self._sending_ends for peer in peers)

    def serve(self, node: int, request: AnyRequest) -> Any:
        """Do what a node asks for, once it need not wait, and return the reply to its program."""
        if type(request) is Request:
            if request.message is None:
                return self._receive(node, request)
            self._send(node, request)
        elif type(request) is Compute or type(request) is HandIn:
            self._process(node, request)
        elif isinstance(request, Sleep):
            self.states[node].wait_until(self.processors[node].now_s.clip(min=request.time_s))
        elif isinstance(request, Relay):
            self._relay(node, request)
        return None

    def _process(self, node: int, request: Compute | HandIn) -> None:
        processor = self.processors[node]
        if isinstance(request, Compute):
            try:
                processor.compute(request.flops)
            except ValueError as error:
                raise RunError(f'at {node_name(node)}, step "{request.step}": {error}') from None
        if self._listener:
            self._listener(node, request, processor)

    def _receive(self, node: int, request: Request) -> Message:
        link = (request.peer, node)
        received = self._take(link, request.only)
        if request.until_s is not None:
            try:
                received = self._receiving_ends[link].give_up_at(received, request.until_s)
            except InputError as error:
                raise link_error(link, error) from None
        self.states[node].wait_until(received.due_s)
        return received.message

    def _take(self, link: Link, expected: Flags | None) -> Received:
        """Take the next message off a link, and correct its count for what the node declared."""
        try:
            received = self._receiving_ends[link].receive(self._unread[link].popleft(), expected)
        except LinkError as error:
            raise link_error(link, error) from None
        if received.more_bits:
            self.ledger.record(link, received.more_bits, all_bits=0)
        return received

    def _send(self, node: int, request: Request) -> None:
        assert request.message is not None
        link = (node, request.peer)
        end = self._sending_ends[link]
        try:
            transit, payload_bits = end.send(request.message, request.only)
        except (LinkError, InputError) as error:
            raise link_error(link, error) from None
        self._count_and_post(link, end.sent - 1, transit, payload_bits)

    def _relay(self, node: int, request: Relay) -> None:
        link, state = (node, request.peer), self.states[node]
        messages = [(request.message, state.clock_s)]
        for peer in request.sources:
            message, due_s, _ = self._take((peer, node), None)
            messages.append((message, due_s))
            state.wait_until(due_s)
        try:
            sent = self._sending_ends[link].send_as_ready(messages)
        except (LinkError, InputError) as error:
            raise link_error(link, error) from None
        for sequence, (transit, payload_bits) in enumerate(sent):
            self._count_and_post(link, sequence, transit, payload_bits)

    def _count_and_post(self, link: Link, sequence: int, transit: Transit, payload: int) -> None:
        if any(map(has_saturated_samples, transit.parts)):
            self.ledger.has_saturated = True
        buffers = wire.pack((self.number, *link, sequence), transit)
        self.ledger.record(link, payload, 8 * (sum(map(len, buffers)) + self._more_bytes))
        self._post(link[1], buffers)

    def _post(self, recipient: int, buffers: wire.Buffers) -> None:
        if self._transport and recipient not in self._programs:
            self._transport.send(recipient, buffers)
        else:
            self.deliver(buffers)
