"""The addresses of a cluster's head, and of this machine. Only the head is ever contacted."""

import socket
import time

from cellfree.errors import InputError

SECONDS_FOR_THE_HEAD = 60
"""How long to wait for one that may still be starting."""

_SECONDS_TO_CONNECT = 5


def reach(address: str, seconds: float = 0) -> str:
    """HOST:PORT as IP:PORT, once something listens there. It keeps trying for so many seconds."""
    host, _, port = address.rpartition(":")
    if not host or ":" in host or not port.isdecimal() or not 1024 <= int(port) < 65536:
        raise InputError(f'"{address}" is no address of a head; write HOST:PORT, as in lab-1:6379')
    deadline = time.monotonic() + seconds
    while True:
        try:
            found = socket.gethostbyname(host)
            socket.create_connection((found, int(port)), _SECONDS_TO_CONNECT).close()
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= deadline:
                raise InputError(f"no head answers at {address}: {error}") from None
            time.sleep(1)
        else:
            return f"{found}:{port}"


def own_address(head: str) -> str:
    """The one from which this machine reaches a head that `reach` has found."""
    host, _, port = head.rpartition(":")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, int(port)))  # this picks a route, and sends nothing
        return str(probe.getsockname()[0])
