"""Tells on which nodes a study's receivers can compute, and so whose speeds can have an effect."""

from collections.abc import Sequence

from cellfree.engine.worker import Job
from cellfree.fronthaul.network import CPU
from cellfree.receiver.base import Scheme, needs_cpu

_ONLY_FORWARDING = ("cpu.sample_forwarding", "cpu.on_demand")


def cpu_computes(receivers: Sequence[Scheme]) -> bool:
    """Return whether any receiver has a program for the CPU. In a capture, any receiver may."""
    return not receivers or any(map(needs_cpu, receivers))


def aps_compute(receivers: Sequence[Scheme]) -> bool:
    """Return whether any receiver may declare operations at the APs.

    The built-in program that forwards samples declares none. A user's own program might, even if
    all that it does is to compress the samples.
    """
    return not receivers or not all(
        receiver.forwards_samples and type(receiver).run.__module__ in _ONLY_FORWARDING
        for receiver in receivers
    )


def speeds_in_use(job: Job) -> dict[int, float]:
    """Return the speeds of those nodes of the job's network that are up, and may compute."""
    network = job.setting.network
    nodes = set(range(network.aps)) - network.down_aps if aps_compute(job.receivers) else set()
    if cpu_computes(job.receivers):
        nodes.add(CPU)
    return {node: speed for node, speed in network.gflops.items() if node in nodes}
