"""Relaying to the CPU, along the spanning tree and over the links that the APs use."""

from collections.abc import Sequence

from pydantic import Field

from cellfree import Cpu, Link, Message, Node, Packed, Receiver, SampleCodecName, codec
from cellfree.arrays import Array


class SampleSender(Receiver):
    """A receiver that sends samples, or linear functions of them."""

    codec: SampleCodecName = Field("float32", description="float32, float16 or bfpN.")

    @property
    def is_exact(self) -> bool:
        """Whether the codec's rounding is negligible."""
        return self.codec == "float32"

    def bits_for(self, *parts: int) -> int:
        """What a message of arrays with so many real values takes."""
        return sum(codec(self.codec).bits_for(values) or 0 for values in parts)


async def send_to_cpu(node: Node, *arrays: Array | Packed) -> None:
    """Send this AP's message, then relay one from each AP below it, the nearest first."""
    uplink = _towards_cpu(node)
    await uplink.send(*arrays)
    for _, child in node.setting.network.tree.below(node.index):
        await uplink.forward(await Link(child).receive())


async def gather(cpu: Cpu) -> list[Message]:
    """The CPU's side of `send_to_cpu`: each AP's message, in the order of their numbers."""
    messages = {ap: await cpu.link.receive() for ap in _nearest_first(cpu)}
    return [messages[ap] for ap in sorted(messages)]


async def scatter(cpu: Cpu, by_ap: Sequence[Array | Packed]) -> None:
    """Send each AP a message of its own, the farthest first."""
    for ap in reversed(_nearest_first(cpu)):
        await cpu.link.send(by_ap[ap])


async def receive_from_cpu(node: Node) -> Message:
    """An AP's side of `scatter`: relay the messages for the APs below, then take its own."""
    uplink = _towards_cpu(node)
    for _, child in reversed(node.setting.network.tree.below(node.index)):
        await Link(child).forward(await uplink.receive())
    return await uplink.receive()


def _towards_cpu(node: Node) -> Link:
    uplink = node.parent or node.cpu
    assert uplink is not None, "the receiver has no program for the CPU"
    return uplink


def _nearest_first(cpu: Cpu) -> list[int]:
    tree = cpu.setting.network.tree
    return [tree.root, *(ap for ap, _ in tree.below(tree.root))]
