"""Average consensus on Gram matrices and matched samples, with Metropolis weights.

A link that is down has no weight, and adds to no AP's degree. The weight of a message that is lost
stays with the AP's own value.
"""

import numpy as np

from apnode.algorithms.gram.kalman_form import fold, unfold
from apnode.protocols.information_coder import InformationCoder
from apnode.protocols.vector_sums import arrived
from cellfree import Message, Node, Packed
from cellfree.arrays import Array, adjoint
from cellfree.dsp import Information


class AverageConsensus:
    """One AP's estimate of the sum of all APs' information, which starts from its `own`."""

    def __init__(self, node: Node, codec_name: str, own: Information) -> None:
        self._node, self._codec = node, codec_name
        network = node.setting.network

        def neighbours(ap: int) -> list[int]:
            return [each for each in network.neighbours[ap] if not network.model(ap, each).down]

        near = neighbours(node.index)
        self._weights = {ap: 1 / (1 + max(len(near), len(neighbours(ap)))) for ap in near}
        connected = network.aps
        if any(link.down for link in network.models.values()):
            connected = 1 + int((network.routes(node.index, near, on_tree=False) >= 0).sum())
        self._sums = Information(connected * own.gram, connected * own.matched)

    async def exchange(self) -> Information:
        """Take part in one round, and return the new estimate."""
        node, own = self._node, self._sums
        parts = self._encode(own)
        for link in node.links:
            await link.send(*parts)
        gram, matched = own
        for link in node.links:
            message = await link.receive()
            weight, heard = (
                self._weights.get(link.peer, 0) * arrived(message),
                self._decode(message),
            )
            gram = gram + weight * (heard.gram - own.gram)
            matched = matched + weight * (heard.matched - own.matched)
        values = gram[0].size + 2 * matched[0].size
        await node.compute((2 * len(self._weights) + 1) * values, "average")
        self._sums = Information(gram, matched)
        return self._sums

    def _encode(self, sums: Information) -> list[Array] | list[Packed]:
        """Return the parts of a message. Only float32 can carry a Gram matrix as it is."""
        if self._codec == "float32":
            return [sums.matched, fold(sums.gram)]
        return InformationCoder(self._codec).encode(sums)

    def _decode(self, message: Message) -> Information:
        if self._codec != "float32":
            return InformationCoder.decode(message)
        lower = unfold(message.decode(1))
        return Information(lower + adjoint(np.tril(lower, -1)), message.decode(0))
