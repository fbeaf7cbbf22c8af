"""Describes the hosts on which a run can take place, for placement and for the memory check."""

import multiprocessing
import os
import socket
from dataclasses import dataclass

import psutil

from cellfree.engine import cgroups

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
        """Describe the machine that runs this process, within the limits of a container or job."""
        cores: float = os.cpu_count() or 1
        if hasattr(os, "sched_getaffinity"):
            cores = len(os.sched_getaffinity(0))
        cores = min(cores, cgroups.core_limit())
        memory_bytes = int(min(psutil.virtual_memory().total, cgroups.memory_limit_bytes()))
        return cls((socket.gethostname(),), cores, memory_bytes)


def free_cores() -> int:
    """Return the number of cores that a run may take without being asked to.

    A worker of the user's own process pool gets one, since the other workers have the rest.
    """
    if multiprocessing.current_process().name != "MainProcess":
        return 1
    # Slurm grants these numbers, but enforces them only if it is set up to.
    granted = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    limits = [int(Machine.this().cores), *(int(each) for each in granted if each.isdecimal())]
    return max(1, min(limits))


def free_memory_bytes() -> int:
    """Return the memory that this process could still take, within the limit of a job."""
    below_limit = cgroups.memory_limit_bytes() - psutil.Process().memory_info().rss
    return int(min(psutil.virtual_memory().available, below_limit))
