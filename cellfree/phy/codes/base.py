"""What all channel codes offer."""

from abc import ABC, abstractmethod
from importlib import resources

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.simd.tiles import blocks_for, pack_tiles, unpack_tiles

LLR_LIMIT = 30.0
"""A decoder trusts no LLR beyond this, so that it can still overrule one."""


class Decoder(ABC):
    """Decodes many codewords side by side, and keeps its state from one call to the next."""

    def __init__(self, codewords: int) -> None:
        self._codewords, self._blocks = codewords, blocks_for(codewords)

    def decode(self, llr: Real, iterations: int = 1) -> Real:
        """Go on from the last state, with new LLRs from the channel.

        Args:
            llr: [codewords, length].
            iterations: How many more.

        Returns:
            [codewords, length]: the extrinsic LLRs, which are the posterior ones less `llr`.
        """
        packed = pack_tiles(llr.clip(-LLR_LIMIT, LLR_LIMIT))
        return unpack_tiles(self._iterate(packed, iterations), self._codewords)

    def message_llr(self) -> Real:
        """[codewords, message bits]: the posterior LLRs."""
        return unpack_tiles(self._message_llr(), self._codewords)

    @abstractmethod
    def _iterate(self, llr: Real, iterations: int) -> Real:
        """`decode` on tiles, with a codeword in each lane."""

    @abstractmethod
    def _message_llr(self) -> Real:
        """`message_llr` as tiles."""


class Code(ABC):
    """A binary block code.

    Attributes:
        message_bits: In one codeword.
        length: The bits of one codeword that are sent.
    """

    message_bits: int
    length: int

    @abstractmethod
    def encode(self, messages: Integers) -> Integers:
        """[codewords, message bits] to [codewords, length]."""

    @abstractmethod
    def decoder(self, codewords: int) -> Decoder:
        """One that has heard nothing yet."""


def standard_table(name: str) -> Integers:
    """A table of a 3GPP specification, from the text file beside this one."""
    return np.loadtxt((resources.files(__package__) / name).read_text().splitlines(), int)
