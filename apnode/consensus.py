"""Consensus propagation, Zhao and Slock (36): each AP learns the sum of the others' evidence."""

import functools

import numpy as np

from cellfree import Link, Node
from cellfree.arrays import Real

# On a cycle, evidence is counted again with each lap, and would outgrow float32.
_LARGEST_EVIDENCE = np.float32(1e30)


class Flood:
    """The paper's schedule: all APs send on all their links at once, so news moves one hop."""

    def __init__(self, node: Node, nothing: Real) -> None:
        self._links, self._heard = node.links, nothing
        self._incoming = [nothing] * len(node.links)

    async def exchange(self, local: Real) -> Real:
        """Send this AP's evidence with all that it has heard; return what it hears now."""
        total = local + self._heard
        scale = _restraint(total)
        for link, incoming in zip(self._links, self._incoming, strict=True):
            await link.send(total - incoming if scale is None else scale * (total - incoming))
        self._incoming = [await _listen(link) for link in self._links]
        self._heard = _sum(self._incoming, self._heard)
        return self._heard


class Sweep:
    """Up the spanning tree and back, so that every AP hears of every other exactly once."""

    def __init__(self, node: Node, nothing: Real) -> None:
        self._parent, self._children, self._nothing = node.parent, node.children, nothing

    async def exchange(self, local: Real) -> Real:
        """Send this AP's evidence; return the sum of all the others'."""
        from_children = [await _listen(child) for child in self._children]
        heard = _sum(from_children, self._nothing)
        if self._parent:
            await self._parent.send(local + heard)
            heard = heard + await _listen(self._parent)
        total = local + heard
        for child, incoming in zip(self._children, from_children, strict=True):
            await child.send(total - incoming)
        return heard


async def _listen(link: Link) -> Real:
    return (await link.receive()).decode()


def _sum(messages: list[Real], empty: Real) -> Real:
    return functools.reduce(np.add, messages) if messages else empty


def _restraint(total: Real) -> Real | None:
    """For each symbol, the factor that keeps its evidence finite; None if all are 1."""
    if max(total.max(), -total.min()) <= _LARGEST_EVIDENCE:
        return None
    scale: Real = _LARGEST_EVIDENCE / np.maximum(abs(total).max(-1), _LARGEST_EVIDENCE)
    return scale[..., None]
