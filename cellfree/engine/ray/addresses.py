"""Finds the IP addresses of a cluster's head and of this machine. Only the head is contacted."""

import socket
import time

from cellfree.errors import InputError

HEAD_STARTUP_SECONDS = 60
"""How long to wait for a head that may still be starting."""

_CONNECT_TIMEOUT_SECONDS = 5


def resolve_head(address: str, wait_seconds: float = 0) -> str:
    """Turn a head's HOST:PORT into IP:PORT, and make sure that something listens there.

    Args:
        address: HOST:PORT, as the user gave it.
        wait_seconds: How long to keep trying. With 0, there is one attempt.

    Raises:
        InputError: If the address is malformed, or if nothing answers in time.
    """
    host, _, port = address.rpartition(":")
    if not host or ":" in host or not port.isdecimal() or not 1024 <= int(port) < 65536:
        raise InputError(
            f'"{address}" is not the address of a head; write HOST:PORT, as in lab-1:6379'
        )
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            ip_address = socket.gethostbyname(host)
            socket.create_connection((ip_address, int(port)), _CONNECT_TIMEOUT_SECONDS).close()
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= deadline:
                raise InputError(f"no head answers at {address}: {error}") from None
            time.sleep(1)
        else:
            return f"{ip_address}:{port}"


def own_address(head: str) -> str:
    """Return the IP address from which this machine reaches the head at IP:PORT `head`."""
    host, _, port = head.rpartition(":")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, int(port)))  # connecting a UDP socket picks a route and sends nothing
        return str(probe.getsockname()[0])
