"""The turbo code: two convolutional codes in parallel, laid out as in 3GPP TS 36.212, 5.1.3.2."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import Code, Decoder, standard_table
from cellfree.phy.codes.convolutional import Convolutional
from cellfree.simd.tiles import zero_tiles


def qpp_interleavers() -> dict[int, Integers]:
    """LTE's quadratic permutation polynomials, by message bits: their two coefficients."""
    return {int(row[0]): row[1:] for row in standard_table("turbo_interleavers.txt")}


def qpp_interleaver(message_bits: int) -> Integers:
    """For one of the sizes in `qpp_interleavers`.

    >>> qpp_interleaver(40)[:5]
    array([ 0, 13,  6, 19, 12])
    """
    (first, second), index = qpp_interleavers()[message_bits], np.arange(message_bits)
    return np.asarray((first * index + second * index**2) % message_bits)


@dataclass(frozen=True, eq=False)
class Turbo(Code):
    """The full codeword has each message bit with both its parity bits, and then the two tails.

    Attributes:
        component: Each of the two codes, terminated.
        interleaver: The order in which the second reads the message.
        punctured: Whether the two parity bits take turns, for a rate of 1/2 in place of 1/3.
        whole_tail: Whether the puncturing spares the tails.
    """

    component: Convolutional
    interleaver: Integers
    punctured: bool
    whole_tail: bool = True

    @property
    def message_bits(self) -> int:  # type: ignore[override]
        """See `Code`."""
        return self.component.message_bits

    @property
    def length(self) -> int:  # type: ignore[override]
        """See `Code`."""
        return len(self.sent)

    @functools.cached_property
    def places(self) -> Integers:
        """[2, steps, 2]: where each component's bits stand in the full codeword."""
        triples = np.arange(3 * self.message_bits).reshape(-1, 3)
        bodies = [triples[:, :2], np.stack([triples[self.interleaver, 0], triples[:, 2]], 1)]
        tails = triples.size + np.arange(4 * self.component.memory).reshape(2, -1, 2)
        return np.concatenate([bodies, tails], axis=1)

    @functools.cached_property
    def sent(self) -> Integers:
        """Each sent bit's place in the full codeword."""
        is_sent = np.resize([1, 1, 0, 1, 0, 1] if self.punctured else [1], self.places.max() + 1)
        is_sent[3 * self.message_bits :] |= self.whole_tail
        return np.flatnonzero(is_sent)

    def encode(self, messages: Integers) -> Integers:
        """See `Code`."""
        full = np.empty((len(messages), self.places.max() + 1), np.uint8)
        for places, read in zip(
            self.places, (messages, messages[:, self.interleaver]), strict=True
        ):
            full[:, places.ravel()] = self.component.encode(read)
        return full.take(self.sent, axis=1)

    def decoder(self, codewords: int) -> Decoder:
        """See `Code`."""
        return _TurboDecoder(self, codewords)


class _TurboDecoder(Decoder):
    """Its state is what each component has last said of the full codeword."""

    def __init__(self, code: Turbo, codewords: int) -> None:
        super().__init__(codewords)
        self._code = code
        self._channel, *self._said = zero_tiles(3, self._blocks, code.places.max() + 1)

    def _iterate(self, llr: Real, iterations: int) -> Real:
        self._channel[:, self._code.sent] = llr
        for _ in range(iterations):
            for places, own, other in zip(
                self._code.places, self._said, self._said[::-1], strict=True
            ):
                own[:, places] = self._code.component.extrinsic(
                    (self._channel + other).take(places, 1)
                )
        return np.asarray((self._said[0] + self._said[1]).take(self._code.sent, 1))

    def _message_llr(self) -> Real:
        message = slice(0, 3 * self._code.message_bits, 3)
        return np.asarray(sum(part[:, message] for part in (self._channel, *self._said)))
