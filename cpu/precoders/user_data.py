"""Brings each user's bits from the CPU to the APs that serve it, once over each link on the way.

First, each AP tells its parent which users it and its subtree serve, with one bit for each user.
That is statistics, and is left out if every AP serves every user. Each node then sends each child
the bits of just those users. If either message is lost, the child's subtree gets no data.

An array over *links* has a row for each frame and each user in a mask, in `np.nonzero`'s order.
"""

from collections.abc import Sequence

import numpy as np

from apnode import pack_items, unpack_items
from cellfree import Cpu, Link, Node, Setting, codec
from cellfree.arrays import Complex, Flags, Integers

_BITS = "flag1"


async def send_user_data(cpu: Cpu) -> None:
    """Run the CPU's side. Every AP must call `receive_user_data`."""
    assert cpu.symbols is not None
    everyone = np.ones(cpu.symbols.shape[:2], bool)
    (request,) = await _requests([cpu.link], cpu.setting, everyone)
    bits = cpu.setting.constellation.labels.astype(np.uint8)[cpu.symbols[everyone]]
    await _answer(cpu.link, request, everyone, bits)


async def receive_user_data(node: Node, serves: Flags) -> Complex:
    """Relay the data of this AP's subtree, and return its own users' points, [links, data slots].

    The points are 0 in a frame whose data have not arrived.
    """
    source, constellation = node.parent or node.cpu, node.setting.constellation
    assert source is not None
    requests = await _requests(node.children, node.setting, np.ones_like(serves))
    wanted = np.logical_or.reduce([serves, *(users for users, _ in requests)])
    if node.setting.clustering != "all":
        await source.send(codec(_BITS).encode(wanted).as_statistics())

    message = await source.receive(only=np.ones(len(serves), bool))
    bits, counts = unpack_items(message.parts[0])
    held = wanted & (counts > 0)[:, None]
    for child, request in zip(node.children, requests, strict=True):
        await _answer(child, request, held, bits)
    points = np.zeros((np.count_nonzero(serves), node.setting.data_slots), complex)
    own_bits = bits[serves[held]].astype(np.uint8)
    points[held[serves]] = constellation.points[constellation.symbols(own_bits)]
    return points


def user_data_traffic(setting: Setting) -> int | None:
    """Return the bits per frame on all links, or None if they depend on each drop's clusters."""
    if setting.clustering != "all":
        return None
    bits = setting.users * setting.data_slots * setting.constellation.labels.shape[1]
    return int((setting.network.aps - 1) * bits)


async def _requests(
    links: Sequence[Link], setting: Setting, everyone: Flags
) -> list[tuple[Flags, Flags]]:
    """Return for each link the users that are asked for, and the frames in which that is known."""
    if setting.clustering == "all":
        return [(everyone, everyone[:, 0])] * len(links)
    messages = [await link.receive() for link in links]
    return [
        (each.decode().astype(bool), everyone[:, 0] if each.missing is None else ~each.missing)
        for each in messages
    ]


async def _answer(link: Link, request: tuple[Flags, Flags], held: Flags, bits: Integers) -> None:
    """Send the bits that were asked for, out of those of the users that are `held`."""
    users, is_known = request
    sent = users & held
    is_answered = is_known & (sent == users).all(1)
    await link.send(pack_items(_BITS, bits[sent[held]], sent.sum(1)), only=is_answered)
