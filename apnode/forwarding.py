"""Relaying to the CPU, along the spanning tree and over the links that the APs use."""

from cellfree import Cpu, Link, Message, Node
from cellfree.arrays import Array
from cellfree.fronthaul.codecs import Packed


async def send_to_cpu(node: Node, *arrays: Array | Packed) -> None:
    """Send this AP's message, then relay one from each AP below it, the nearest first."""
    uplink = node.parent or node.cpu
    assert uplink is not None, "the receiver has no program for the CPU"
    await uplink.send(*arrays)
    for _, child in node.setting.network.tree.below(node.index):
        await uplink.forward(await Link(child).receive())


async def gather(cpu: Cpu) -> list[Message]:
    """The CPU's side of `send_to_cpu`: each AP's message, in the order of their numbers."""
    tree = cpu.setting.network.tree
    senders = [tree.root, *(ap for ap, _ in tree.below(tree.root))]
    messages = {ap: await cpu.link.receive() for ap in senders}
    return [messages[ap] for ap in sorted(messages)]
