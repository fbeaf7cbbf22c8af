"""Consensus propagation, Zhao and Slock (36): each AP learns the sum of the others' evidence.

Where a message is lost, the last one on that link stands in for it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from apnode.algorithms.ep import sums
from apnode.protocols.evidence_coder import EvidenceCoder
from cellfree import Link, Node
from cellfree.arrays import Real

# On a cycle, evidence is counted again with each lap, and would outgrow float32.
_LARGEST_EVIDENCE = 1e30


class Peer:
    """A link, with what has been said on it."""

    def __init__(self, node: Node, link: Link, codec: str, tolerance: float = 0.05) -> None:
        self.link = link
        self.coder = EvidenceCoder(codec, node.setting, len(node.observation.gain), tolerance)

    async def tell(self, values: Real) -> None:
        """Send evidence, and give up the array: frozen, it can serve as the payload."""
        values.flags.writeable = False
        await self.link.send(self.coder.encode(values))

    async def listen(self) -> Real:
        """Wait for the peer's evidence."""
        return self.coder.decode(await self.link.receive())


class Flood:
    """The paper's schedule: all APs send on all their links at once, so news moves one hop."""

    def __init__(self, node: Node, codec: str) -> None:
        self._peers = [Peer(node, link, codec) for link in node.links]
        self._heard: Real | None = None

    async def exchange(self, local: Real) -> Real:
        """Send this AP's evidence with all that it has heard; return what it hears now."""
        heard = np.zeros_like(local) if self._heard is None else self._heard
        await _tell_all(self._peers, local, heard)
        self._heard = sums.total([await peer.listen() for peer in self._peers], local)
        return self._heard


class Sweep:
    """Up the spanning tree and back, so that every AP hears of every other exactly once."""

    def __init__(self, parent: Peer | None, children: Iterable[Peer]) -> None:
        self._parent, self._children = parent, list(children)

    @classmethod
    def of(cls, node: Node, codec: str) -> "Sweep":
        """With the same codec both ways."""
        children = (Peer(node, child, codec) for child in node.children)
        return cls(Peer(node, node.parent, codec) if node.parent else None, children)

    async def exchange(self, local: Real) -> Real:
        """Send this AP's evidence; return the sum of all the others'."""
        heard = [await child.listen() for child in self._children]
        if self._parent:
            await self._parent.tell(local + sums.total(heard, local) if heard else local.copy("K"))
            heard.append(await self._parent.listen())
        others = sums.total(heard, local)
        await _tell_all(self._children, local, others)
        return others


async def _tell_all(peers: Sequence[Peer], local: Real, heard: Real) -> None:
    backs = [peer.coder.heard for peer in peers]
    for peer, news in zip(peers, sums.news(local, heard, backs, _LARGEST_EVIDENCE), strict=True):
        await peer.tell(news)
