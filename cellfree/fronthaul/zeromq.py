"""Carries messages between processes, from peer to peer."""

import logging
from collections.abc import Mapping
from typing import cast

import zmq

from cellfree.fronthaul import wire
from cellfree.fronthaul.codecs.base import MessageError

_log = logging.getLogger(__name__)


class ZeroMQTransport:
    """One PULL socket on loopback for this process, and a PUSH socket for each that it sends to.

    Queues have no limit, so sending never blocks: the programs themselves keep in step.
    """

    def __init__(self) -> None:
        self._key, self._context = 0, zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._context.setsockopt(zmq.SNDHWM, 0)
        self._context.setsockopt(zmq.RCVHWM, 0)
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.bind("tcp://127.0.0.1:*")
        self.endpoint = self._inbox.getsockopt_string(zmq.LAST_ENDPOINT)
        self._endpoints: Mapping[int, str] = {}
        self._outboxes: dict[str, zmq.Socket[bytes]] = {}

    def route(self, endpoints: Mapping[int, str], key: int) -> None:
        """Learn the endpoint of each node's process, and the key that marks this job's messages."""
        self._endpoints, self._key = endpoints, key

    def send(self, recipient: int, buffers: wire.Buffers) -> None:
        """Queue a message for a node in another process."""
        endpoint = self._endpoints[recipient]
        if endpoint not in self._outboxes:
            self._outboxes[endpoint] = self._context.socket(zmq.PUSH)
            self._outboxes[endpoint].connect(endpoint)
        self._outboxes[endpoint].send_multipart(wire.seal(buffers, self._key), copy=False)

    def receive(self) -> wire.Buffers:
        """Wait for the next sound message from any peer."""
        while True:
            buffers = [part.buffer.toreadonly() for part in self._inbox.recv_multipart(copy=False)]
            try:
                return wire.unseal(cast(wire.Buffers, buffers), self._key)
            except MessageError as error:
                _log.debug("Dropped: %s.", error)

    def close(self) -> None:
        """Close all sockets, and drop what is still queued."""
        self._context.destroy()
