"""Describes the hosts on which a run can take place, for placement and for the memory check."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

import psutil

NAME_LABEL = "cellfree-host"
"""The label of a Ray node that holds the name given with `cellfree host --name`."""


@dataclass(frozen=True)
class Machine:
    """One host. Ray calls it a node, but in this project a node is an AP or the CPU.

    Attributes:
        names: The names by which a scenario's [hosts] table may refer to the host. Error
            messages and warnings use the first.
        cores: The number of cores that a run may use. In a container it may be a fraction.
        memory_bytes: The memory that a run may use.
        node_id: Ray's ID of the host, or None if the host is not part of a cluster.
        address: The IP address at which the other hosts reach this one, or None outside a cluster.
    """

    names: tuple[str, ...]
    cores: float
    memory_bytes: int
    node_id: str | None = None
    address: str | None = None

    @classmethod
    def this(cls) -> "Machine":
        """Describe the machine that runs this process, within the limits of any container."""
        cores: float = os.cpu_count() or 1
        if hasattr(os, "sched_getaffinity"):
            cores = len(os.sched_getaffinity(0))
        cpu_limit = _cgroup_numbers("cpu.max")
        if len(cpu_limit) == 2:
            quota_us, period_us = cpu_limit
            cores = min(cores, quota_us / period_us)
        memory_bytes = min([int(psutil.virtual_memory().total), *_cgroup_numbers("memory.max")])
        return cls((socket.gethostname(),), cores, memory_bytes)


def _cgroup_numbers(name: str) -> list[int]:
    """Read the numbers in a cgroup's file. The word "max", which means no limit, is left out."""
    path = Path("/sys/fs/cgroup", name)
    if not path.exists():
        return []
    return [int(word) for word in path.read_text().split() if word.isdigit()]
