"""Recursive systematic convolutional codes of rate 1/2."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import Code, Decoder
from cellfree.simd.tiles import LANES, zero_tiles


@dataclass(frozen=True)
class Convolutional(Code):
    """Each step sends its input bit, and then a parity bit. The encoder starts in state 0.

    Attributes:
        feedback: A polynomial, with the coefficient of D⁰ in its leading binary digit.
        feedforward: One of the same degree.
        terminated: Whether further steps, one for each bit of memory, lead back to state 0.

    >>> Convolutional(3, 0o7, 0o5).encode(np.array([[1, 0, 0]]))
    array([[1, 1, 0, 1, 0, 1, 1, 1, 0, 0]], dtype=uint8)
    """

    message_bits: int
    feedback: int
    feedforward: int
    terminated: bool = True

    @property
    def memory(self) -> int:
        """The bits of the state."""
        return self.feedback.bit_length() - 1

    @property
    def steps(self) -> int:
        """Those of the trellis."""
        return self.message_bits + self.memory * self.terminated

    @property
    def length(self) -> int:  # type: ignore[override]
        """See `Code`."""
        return 2 * self.steps

    @functools.cached_property
    def branches(self) -> Integers:
        """Each branch's input bit times 2, plus its parity bit.

        A branch is the state, with the bit that enters the register ahead of its digits. Without
        its last digit, it is the next state.
        """
        register = np.arange(2 << self.memory)
        bits = (np.bitwise_count(register & taps) & 1 for taps in (self.feedback, self.feedforward))
        return np.asarray(2 * next(bits) + next(bits), np.uint8)

    def encode(self, messages: Integers) -> Integers:
        """See `Code`."""
        state, taken = np.zeros(len(messages), int), np.empty((self.steps, len(messages)), int)
        entering = (np.arange(2)[:, None] ^ self.branches[: 1 << self.memory] >> 1) << self.memory
        for step in range(self.steps):
            taken[step] = (
                state | entering[messages[:, step], state] if step < self.message_bits else state
            )
            state = taken[step] >> 1
        labels = self.branches[taken.T]
        return np.stack([labels >> 1, labels & 1], axis=-1).reshape(len(messages), -1)

    def extrinsic(self, llr: Real) -> Real:
        """BCJR on tiles of [blocks, steps, 2]: what each bit's LLR gains from all the others."""
        from cellfree.phy.codes.bcjr_kernel import bcjr_kernel  # it imports numba

        found = zero_tiles(len(llr), self.steps, 2)
        metrics = zero_tiles(self.steps + 2, 1 << self.memory)
        bcjr_kernel()(np.ascontiguousarray(llr), found, metrics, self.branches, self.terminated)
        return found

    def decoder(self, codewords: int) -> Decoder:
        """See `Code`."""
        return _Bcjr(self, codewords)


class _Bcjr(Decoder):
    """One pass is exact, so it needs neither iterations nor a state."""

    def __init__(self, code: Convolutional, codewords: int) -> None:
        super().__init__(codewords)
        self._code = code

    def _iterate(self, llr: Real, iterations: int) -> Real:
        self._llr = llr
        self._extrinsic = self._code.extrinsic(llr.reshape(len(llr), -1, 2, LANES))
        return self._extrinsic.reshape(llr.shape)

    def _message_llr(self) -> Real:
        return (self._llr[:, ::2] + self._extrinsic[:, :, 0])[:, : self._code.message_bits]
