"""The messages of `gram-ep` on a grid: sums go up the spanning tree, and soft symbols come down.

With the decoder in the loop, each answer starts with one bit that says whether the frame goes on.
An AP whose answer is lost goes on with the last soft symbols that it has, and if a sum is lost, the
last one on that link takes its place.
"""

import math

import numpy as np

from apnode.algorithms.gram import updates
from apnode.algorithms.gram.kalman_form import from_kalman, to_kalman, without_unresolved
from apnode.protocols.information_coder import rounding_error
from apnode.protocols.items import pack_items, unpack_items
from cellfree import Message, Node, Packed, Setting, codec
from cellfree.arrays import Complex, Flags, Real


def is_reliable(setting: Setting) -> bool:
    """Tell whether every message arrives, so that all nodes agree on which frames have ended."""
    return not any(link.loss or link.down for link in setting.network.models.values())


class GridSums:
    """One AP's part in those two passes.

    Args:
        node: This AP.
        codec_name: A codec for samples.
        can_end: Whether frames may end early.

    Attributes:
        active: [frames]: the frames that have not ended, as far as this AP knows.
    """

    def __init__(self, node: Node, codec_name: str, can_end: bool) -> None:
        self._node = node
        self._codec = codec_name
        self._rounding = rounding_error(codec_name)
        self._can_end = can_end
        self.active: Flags = np.ones(len(node.observation.gain), bool)
        self._last: dict[int, Real] = {}

    @property
    def _only(self) -> Flags | None:
        return self.active if self._can_end else None

    async def add_up(self, information: Real) -> Real:
        """Add the children's sums to this AP's information in the active frames, and send it up.

        The sum is made in place. Once it has been sent, the caller must not change it.
        """
        node = self._node
        for child in node.children:
            message = await child.receive(only=self._only)
            sums, has_arrived = self._decode(message)
            if not is_reliable(node.setting):
                shape = (len(has_arrived), *information.shape[1:])
                last = self._last.setdefault(child.peer, np.zeros(shape, np.float32))
                last[has_arrived] = sums
                sums = last[self.active]
            information += sums
            await node.compute(self.active * float(math.prod(sums.shape[1:])), "add")
        if node.parent:
            await node.parent.send(*self._encode(information), only=self._only)
        return information

    async def announce(self, mean: Complex, variance: Real, goes_on: Flags) -> None:
        """At the root, send the soft symbols [frames, users, data slots] down the tree."""
        goes_on = goes_on & self.active
        mean, variance = mean[goes_on], variance[goes_on]
        # A codec for samples needs values of one scale, and so gets the standard deviation.
        spread = variance if self._codec == "float32" else np.sqrt(variance.clip(0))
        soft = np.stack([mean.real, mean.imag, spread], axis=1)
        parts = [pack_items(self._codec, soft, goes_on)]
        if self._can_end:
            parts.append(codec("flag1").encode(goes_on))
        for child in self._node.children:
            await child.send(*parts, only=self._only)
        self.active = goes_on

    async def hear(self, mean: Complex, variance: Real) -> None:
        """Wait for the root's soft symbols, pass them on, and write them into these arrays."""
        assert self._node.parent is not None
        answer = await self._node.parent.receive(only=self._only)
        for child in self._node.children:
            await child.forward(answer)
        soft, counts = unpack_items(answer.parts[0])
        is_new = counts > 0
        mean.real[is_new], mean.imag[is_new] = soft[:, 0], soft[:, 1]
        spread = soft[:, 2]
        variance[is_new] = spread if self._codec == "float32" else spread**2 + self._rounding**2
        if self._can_end:
            self.active = self.active & answer.decode(1, otherwise=True)

    def _encode(self, information: Real) -> list[Packed]:
        """Return the parts of a message. Only float32 can carry a Gram matrix as it is."""
        if self._codec == "float32":
            if information.size:  # the codec need not copy an array that is handed over like this
                information = np.asarray(information.data.toreadonly())
            return [pack_items(self._codec, information, self.active)]
        frames, users, columns, slots = information.shape
        by_element = np.moveaxis(information, -1, 1).reshape(-1, users, columns)
        estimate, factor = to_kalman(without_unresolved(updates.as_matrices(by_element)))
        parts = estimate.reshape(frames, slots, users), factor.reshape(frames, slots, users, users)
        return [pack_items(self._codec, part, self.active) for part in parts]

    def _decode(self, message: Message) -> tuple[Real, Flags]:
        """Undo `_encode`, and return the sums with the frames that they belong to."""
        sums, counts = unpack_items(message.parts[0])
        if self._codec == "float32":
            return sums, counts > 0
        frames, slots, users = sums.shape
        factor = unpack_items(message.parts[1])[0].reshape(-1, users, users)
        matrices = from_kalman(sums.reshape(-1, users, 1), factor, self._rounding)
        by_element = updates.as_array(matrices).reshape(frames, slots, users, users + 2)
        return np.moveaxis(by_element, 1, -1), counts > 0
