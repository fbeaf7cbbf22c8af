"""The messages of an iterative solver of (I + Σ G_l) x = Σ b_l: vectors up the tree, and down.

The first message up may also hold the diagonal g of the subtree's Gram matrix, as ln(1 + g). Both
ends of the link then divide each user's entries by √(1 + g), so that a coarse codec does not bury
the weak users under the strong. If that first message is lost, the parent leaves that subtree out
for the whole frame, so that all iterations solve the same system.
"""

from typing import Literal

import numpy as np

from apnode.algorithms.gram.kalman_form import from_kalman, to_kalman
from apnode.protocols.grid_sums import is_reliable
from apnode.protocols.information_coder import rounding_error
from cellfree import Message, Node, codec
from cellfree.arrays import Complex, Flags, Real, adjoint, power
from cellfree.dsp import Flops, Information

GramPart = Literal["none", "diagonal", "full"]


def arrived(message: Message) -> Flags:
    """Return [frames, 1, 1]: whether each frame of a message has arrived."""
    frames = message.parts[0].shape[0]
    missing = np.zeros(frames, bool) if message.missing is None else message.missing
    return ~missing[:, None, None]


class VectorSums:
    """One AP's part in those passes.

    Args:
        node: This AP.
        codec_name: A codec for samples.
        channel: [frames, antennas, users]: this AP's whitened channel.
        gram_part: What the first message holds of the Gram matrix.
        exponents: With the diagonal g, the first message adds up these powers of each AP's g.

    Attributes:
        gram: [frames, users, users]: like `diagonal`, the whole matrix, or None if it is not sent.
    """

    def __init__(
        self,
        node: Node,
        codec_name: str,
        channel: Complex,
        gram_part: GramPart,
        exponents: tuple[float, ...] = (),
    ) -> None:
        self._node, self._codec, self._gram_part = node, codec(codec_name), gram_part
        diagonal = power(channel).sum(1)[..., None] * (gram_part != "none")
        self._totals: Real = diagonal ** np.array([1, *exponents])
        self.gram = adjoint(channel) @ channel if gram_part == "full" else None
        self._children: dict[int, tuple[Flags, Real]] = {}  # whether it takes part, and its g
        self._scale: Real | None = None

    @property
    def diagonal(self) -> Real:
        """[frames, users, 1]: g of this AP, and after the first pass that of its subtree."""
        return self._totals[..., :1]

    @property
    def powers(self) -> Real:
        """[frames, users, exponents]: likewise the powers of g."""
        return self._totals[..., 1:]

    @property
    def setup_flops(self) -> int:
        """The operations for this AP's own part of the Gram matrix."""
        antennas, users = self._node.setting.antennas, self._node.setting.users
        by_part = {"none": 0, "diagonal": 4 * antennas * users, "full": Flops.gram(users, antennas)}
        return by_part[self._gram_part]

    async def add_up(self, own: Complex, multiplied: Message | None = None) -> Complex:
        """Return the sum of [frames, users, data slots] over the subtree, after sending it up.

        Args:
            own: This AP's term.
            multiplied: The root's message d, if the terms are G_l d. An AP that has not heard it
                sends nothing, and g d stands in for a sum that does not come. Otherwise 0 does.
        """
        node, total, is_first = self._node, own, self._scale is None
        for child in node.children:
            message = await child.receive()
            if is_first:
                self._children[child.peer] = arrived(message), self._add_gram(message)
            takes_part, diagonal = self._children[child.peer]
            stand_in = 0 if multiplied is None else diagonal * multiplied.decode()
            subtree = np.sqrt(1 + diagonal) * message.decode()
            total = total + takes_part * np.where(arrived(message), subtree, stand_in)
            await node.compute(2 * own[0].size + is_first * self._gram_values, "add")
        parts = []
        if self._scale is None:
            self._scale = np.ones(1)
            if self._gram_part != "none":
                parts.append(self._codec.encode(np.log1p(self._totals)))
                self._scale = np.exp(self._codec.decode(parts[0])[..., :1].astype(float) / 2)
            if self.gram is not None:
                _, factor = to_kalman(Information(self.gram, own[..., :0]))
                parts.append(self._codec.encode(factor))
        if node.parent:
            only = None
            if multiplied is not None and not is_reliable(node.setting):
                only = arrived(multiplied).ravel()
            await node.parent.send(self._codec.encode(total / self._scale), *parts, only=only)
        return total

    async def share(self, *arrays: Complex | Real) -> Message:
        """Pass the root's arrays down the tree. The root too gets them as the codec rounds them."""
        node = self._node
        if node.parent:
            message = await node.parent.receive()
        else:
            message = Message(tuple(self._codec.encode(each) for each in arrays))
        for child in node.children:
            await child.forward(message)
        return message

    @property
    def _gram_values(self) -> int:
        return sum(gram_sizes(self._gram_part, self._node.setting.users, self.powers.shape[-1]))

    def _add_gram(self, message: Message) -> Real:
        """Add what a child's first message holds of its Gram matrix, and return the diagonal."""
        if self._gram_part == "none":
            return np.zeros(1)
        totals: Real = np.expm1(message.decode(1).astype(float))
        self._totals = self._totals + totals
        if self.gram is not None:
            factor = message.decode(2, otherwise=np.eye(self.gram.shape[-1]))
            rounding = rounding_error(self._codec.name)
            self.gram = self.gram + from_kalman(self.gram[..., :0], factor, rounding).gram
        return totals[..., :1]


def gram_sizes(gram_part: GramPart, users: int, exponents: int = 0) -> list[int]:
    """Return the numbers of real values in the further parts of the first message."""
    totals = users * (1 + exponents)
    return {"none": [], "diagonal": [totals], "full": [totals, users**2]}[gram_part]
