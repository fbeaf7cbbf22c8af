"""The hosts on which actors can run."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

import psutil

NAME_LABEL = "cellfree-host"


@dataclass(frozen=True)
class Machine:
    """One node of a Ray.

    Attributes:
        names: What a scenario may call it. Messages use the first.
        node_id: Ray's; None for the only node of a private Ray.
        address: Where the other hosts reach it; None if there are none.
    """

    names: tuple[str, ...]
    cores: float
    memory_bytes: int
    node_id: str | None = None
    address: str | None = None

    @classmethod
    def this(cls) -> "Machine":
        """This machine, or this container."""
        cores: float = os.cpu_count() or 1
        if hasattr(os, "sched_getaffinity"):
            cores = len(os.sched_getaffinity(0))
        if len(quota := _limits("cpu.max")) == 2:
            cores = min(cores, quota[0] / quota[1])
        memory = min([int(psutil.virtual_memory().total), *_limits("memory.max")])
        return cls((socket.gethostname(),), cores, memory)


def _limits(name: str) -> list[int]:
    path = Path("/sys/fs/cgroup", name)
    return (
        [int(word) for word in path.read_text().split() if word.isdigit()] if path.exists() else []
    )
