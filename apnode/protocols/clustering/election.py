"""The APs that serve a user agree on the strongest among them, as the root of that user's tree."""

import functools

import numpy as np

from apnode.protocols.clustering.rows import Rows
from cellfree import Node
from cellfree.arrays import Integers, Real


async def elect(node: Node, users: Integers, gain: Real) -> Integers:
    """Candidates go up the spanning tree, and each branch is told the winners of its own users.

    Where a message is lost, the best that an AP has heard of stands in.

    Args:
        node: This AP.
        users: [frames, tracked].
        gain: The same shape.

    Returns:
        The root of each of `users`.
    """
    keys = np.stack([users.ravel(), np.full(users.size, node.index)], axis=1)
    own = Rows(np.full(len(users), users.shape[1]), keys, gain.reshape(-1, 1).astype(np.float32))
    below = [Rows.decode(await child.receive()) for child in node.children]
    best = _best(functools.reduce(Rows.plus, below, own))
    if node.parent:
        await node.parent.send(best.encode("float32"))
        told = Rows.decode(await node.parent.receive())
        best.keys[_places(best, told), 1] = told.keys[:, 1]
    for child, asked in zip(node.children, below, strict=True):
        answer = Rows(asked.counts, best.keys[_places(best, asked)], asked.values[:, :0])
        await child.send(answer.encode("float32"))
    return np.reshape(best.keys[_places(best, own), 1], users.shape)


def _ranks(rows: Rows) -> Integers:
    return np.asarray(rows.frames << 16 | rows.keys[:, 0])


def _best(candidates: Rows) -> Rows:
    """One row for each frame and user, in order. A tie goes to the AP with the lowest number."""
    ranks = _ranks(candidates)
    order = np.lexsort((candidates.keys[:, 1], -candidates.values[:, 0], ranks))
    first = order[np.diff(ranks[order], prepend=-1) > 0]
    counts = np.bincount(ranks[first] >> 16, minlength=len(candidates.counts))
    return Rows(counts, candidates.keys[first], candidates.values[first])


def _places(table: Rows, wanted: Rows) -> Integers:
    return np.searchsorted(_ranks(table), _ranks(wanted))
