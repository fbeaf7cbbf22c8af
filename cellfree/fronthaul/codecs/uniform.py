"""Codecs that give each real value an integer of a fixed width."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.fronthaul.codecs.base import Codec, Packed, from_bits, to_bits, unpack_bits


class ScalarCodec(Codec):
    def encode(self, values: Array) -> Packed:
        """See `Codec`."""
        if np.iscomplexobj(values):
            raise ValueError(f"the codec {self.name} takes real values only")
        order: Literal["C", "F"] = "F" if values.flags.fnc else "C"
        numbers = self.quantize(values.ravel(order)).astype(np.int16)
        payload = np.packbits(to_bits(numbers, self.bits)).tobytes()
        bits = self.bits * math.prod(values.shape[1:])
        return Packed(self.name, values.shape, False, order, bits, payload)

    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """See `Codec`."""
        bits = unpack_bits(packed, self.bits * math.prod(packed.shape)).reshape(-1, self.bits)
        return self.reconstruct(from_bits(bits, False)).reshape(packed.shape, order=packed.order)

    @abstractmethod
    def quantize(self, values: Real) -> Array:
        """Whole numbers from 0 that fit the width."""

    @abstractmethod
    def reconstruct(self, numbers: Integers) -> Array:
        """What they stand for."""


class Llr(ScalarCodec):
    """LLRs of n bits, in equal steps up to ±(3n - 1.5): for llr4, steps of 1.5 up to ±10.5."""

    family, widths = "llr", range(2, 9)

    @property
    def largest(self) -> float:
        """Where it saturates."""
        return 3 * self.bits - 1.5

    @property
    def _zero(self) -> int:
        return (1 << self.bits - 1) - 1

    def quantize(self, values: Real) -> Array:
        steps = np.clip(values, -self.largest, self.largest) * (self._zero / self.largest)
        return np.asarray(np.rint(steps) + self._zero)

    def reconstruct(self, numbers: Integers) -> Array:
        return (numbers - self._zero).astype(np.float32) * (self.largest / self._zero)


class Decibels(ScalarCodec):
    """Gains, beside samples in any codec but float32: steps of 0.25 dB from -80 dB, and 0."""

    family, widths = "db", (10,)

    def quantize(self, values: Real) -> Array:
        return np.asarray(np.rint(40 * np.log10(np.clip(values, 1e-8, 10**17.575)) + 320))

    def reconstruct(self, numbers: Integers) -> Array:
        return np.where(numbers > 0, 10 ** ((numbers - 320) / 40), 0.0)


class Flag(ScalarCodec):
    """One bit for true or false."""

    family, widths = "flag", (1,)

    def quantize(self, values: Real) -> Array:
        return np.asarray(values != 0)

    def reconstruct(self, numbers: Integers) -> Array:
        return numbers.astype(bool)
