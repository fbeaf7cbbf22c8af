"""Marks a subclass whose operations would otherwise be counted at only one end of the fronthaul."""

from cellfree import Cpu, Node, Precoder, Receiver


async def mark_if_half_replaced(receiver: Receiver | Precoder, node: Node | Cpu) -> None:
    """Declare work of an unknown amount if only one of `run` and `run_cpu` is still ours."""
    kind = type(receiver)
    if kind.run.__module__.startswith("cpu.") != kind.run_cpu.__module__.startswith("cpu."):
        await node.compute(None, "replaced program")
