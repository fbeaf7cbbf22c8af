"""Adds up Gaussian likelihoods of the symbols along the spanning tree, and sends the sum back.

A likelihood has a shift q and a precision p, and both span many decades. So what travels is the
estimate q / (1 + p), which is near 1 or below, and ln(1 + p).
"""

from typing import NamedTuple

import numpy as np

from apnode.protocols.information_coder import rounding_error
from cellfree import Message, Node, codec
from cellfree.arrays import Complex, Flags, Real


class Likelihood(NamedTuple):
    """The likelihood exp(2 Re(q* x) - p |x|²) of each symbol x.

    Attributes:
        shift: [frames, users, data slots]: q.
        precision: p, with an axis of length 1 where users or slots share it.
    """

    shift: Complex
    precision: Real


class LikelihoodSums:
    """One AP's part in the two passes. If a message is lost, the last on that link stands in."""

    def __init__(self, node: Node, codec_name: str) -> None:
        self._node, self._codec = node, codec(codec_name)
        self._last: dict[int, Likelihood] = {}
        self._is_answered = np.zeros(len(node.observation.gain), bool)

    async def add_up(self, own: Likelihood) -> Likelihood:
        """Return the sum over this AP's subtree, after sending it to the parent."""
        node, (shift, precision) = self._node, own
        nothing = Likelihood(np.zeros_like(shift), np.zeros_like(precision))
        for child in node.children:
            subtree = self._decode(await child.receive(), self._last.get(child.peer, nothing))
            self._last[child.peer] = subtree
            shift, precision = shift + subtree.shift, precision + subtree.precision
            await node.compute(2 * shift[0].size + precision[0].size, "add")
        total = Likelihood(shift, precision)
        if node.parent:
            await node.parent.forward(self._encode(total))
        return total

    async def share(self, subtree: Likelihood) -> Likelihood:
        """Pass the root's sum down and return it, or `subtree` at an AP that has never heard it."""
        node, total, answer = self._node, subtree, None
        if node.parent:
            answer = await node.parent.receive()
            last = _where(self._is_answered, self._last.get(node.parent.peer, subtree), subtree)
            total = self._last[node.parent.peer] = self._decode(answer, last)
            self._is_answered |= True if answer.missing is None else ~answer.missing
        for child in node.children:
            await child.forward(answer or self._encode(total))
        return total

    def _encode(self, likelihood: Likelihood) -> Message:
        shift, precision = likelihood
        parts = shift / (1 + precision), np.log1p(precision)
        return Message(tuple(self._codec.encode(part) for part in parts))

    def _decode(self, message: Message, otherwise: Likelihood) -> Likelihood:
        """Undo `_encode`. The codec's rounding counts as further error of the estimate."""
        error = np.exp(-message.decode(1).astype(float)) + rounding_error(self._codec.name) ** 2
        decoded = Likelihood(message.decode(0) / error, (1 / error - 1).clip(0))
        return decoded if message.missing is None else _where(message.missing, otherwise, decoded)


def _where(frames: Flags, chosen: Likelihood, other: Likelihood) -> Likelihood:
    mask = frames[:, None, None]
    return Likelihood(*(np.where(mask, a, b) for a, b in zip(chosen, other, strict=True)))
