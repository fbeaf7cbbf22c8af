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
from cellfree import Codec, Message, Node, codec
from cellfree.arrays import Complex, Flags, Real, adjoint, power
from cellfree.dsp import Flops, Information

GramPart = Literal["none", "diagonal", "full"]


def arrived(message: Message) -> Flags:
    """Return [frames, 1, 1]: whether each frame of a message has arrived."""
    frames = message.parts[0].shape[0]
    missing = np.zeros(frames, bool) if message.missing is None else message.missing
    return ~missing[:, None, None]


def fine_codec(codec_name: str) -> Codec:
    """Return the codec of the few values that go once per frame. Coarse ones would upset ADMM."""
    return codec("float32" if codec_name == "float32" else "float16")


def _scale_of(diagonal: Real) -> Real:
    """Return √(1 + g), times a factor common to all users that keeps the values within float16."""
    root = np.sqrt(1 + diagonal)
    return np.asarray(root * np.sqrt(root.max(1, keepdims=True)))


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
        self._fine_codec = fine_codec(codec_name)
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
        further = gram_values(self._gram_part, *self.powers.shape[1:])
        for child in node.children:
            message = await child.receive()
            if is_first:
                self._children[child.peer] = arrived(message), self._add_gram(message)
            takes_part, diagonal = self._children[child.peer]
            stand_in = 0 if multiplied is None else diagonal * multiplied.decode()
            subtree = _scale_of(diagonal) * message.decode()
            total = total + takes_part * np.where(arrived(message), subtree, stand_in)
            await node.compute(2 * own[0].size + is_first * further, "add")
        parts = []
        if self._scale is None:
            self._scale = np.ones(1)
            if self._gram_part != "none":
                parts.append(self._fine_codec.encode(np.log1p(self._totals)))
                as_sent = self._fine_codec.decode(parts[0])[..., :1].astype(float)
                self._scale = _scale_of(np.expm1(as_sent))
            if self.gram is not None:
                _, factor = to_kalman(Information(self.gram, own[..., :0]))
                parts.append(self._fine_codec.encode(factor))
        if node.parent:
            only = None
            if multiplied is not None and not is_reliable(node.setting):
                only = arrived(multiplied).ravel()
            await node.parent.send(self._codec.encode(total / self._scale), *parts, only=only)
        return total

    async def share(self, vector: Complex | None = None, sinr: Real | None = None) -> Message:
        """Pass the root's vector down the tree, and ln(1 + SINR) if given, and return the message.

        So the root too gets them as the codec rounds them. Only the root need give them.
        """
        node = self._node
        if node.parent:
            message = await node.parent.receive()
        else:
            assert vector is not None
            more = [] if sinr is None else [self._fine_codec.encode(np.log1p(sinr))]
            message = Message((self._codec.encode(vector), *more))
        for child in node.children:
            await child.forward(message)
        return message

    def _add_gram(self, message: Message) -> Real:
        """Add what a child's first message holds of its Gram matrix, and return the diagonal."""
        if self._gram_part == "none":
            return np.zeros((1, 1, 1))
        totals: Real = np.expm1(message.decode(1).astype(float))
        self._totals = self._totals + totals
        if self.gram is not None:
            factor = message.decode(2, otherwise=np.eye(self.gram.shape[-1]))
            rounding = rounding_error(self._fine_codec.name)
            self.gram = self.gram + from_kalman(self.gram[..., :0], factor, rounding).gram
        return totals[..., :1]


def gram_values(gram_part: GramPart, users: int, exponents: int = 0) -> int:
    """Return the number of real values that the first message holds beside the vectors."""
    totals = users * (1 + exponents)
    return {"none": 0, "diagonal": totals, "full": totals + users**2}[gram_part]
