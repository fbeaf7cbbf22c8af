"""What all codecs have in common."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Flags, Integers, Real


class MessageError(ValueError):
    """Bytes that are not a message, or not the one that they claim to be."""


class Packed(NamedTuple):
    """An encoded array.

    Attributes:
        codec: The name of the codec.
        shape: [frames, ...].
        is_complex: Whether each value has two parts.
        order: That of the values in the payload; "F" has the frames innermost.
        frame_bits: What a frame takes of the payload: one number for all, or one for each.
        payload: The bytes.
    """

    codec: str
    shape: tuple[int, ...]
    is_complex: bool
    order: Literal["C", "F"]
    frame_bits: int | Integers
    payload: bytes

    @property
    def frame_values(self) -> int:
        """How many real numbers a frame has."""
        return math.prod(self.shape[1:]) * (1 + self.is_complex)

    def expect(self, bits: int) -> None:
        """Refuse a payload that does not hold exactly this many bits, and less than a byte more."""
        if len(self.payload) != -(-bits // 8):
            raise MessageError(f"a message in {self.codec} is cut or too long for its shape")


@dataclass(frozen=True)
class Codec(ABC):
    """One member of a family of codecs.

    Attributes:
        bits: Its width, which is part of its name.
    """

    family: ClassVar[str]
    widths: ClassVar[Sequence[int]]

    bits: int

    @classmethod
    def names(cls) -> str:
        """The names in this family, for a message."""
        ends = sorted({cls.widths[0], cls.widths[-1]})
        return " to ".join(f"{cls.family}{bits}" for bits in ends)

    @functools.cached_property
    def name(self) -> str:
        """As an option gives it."""
        return f"{self.family}{self.bits}"

    @property
    def largest(self) -> float:
        """The magnitude at which this codec saturates."""
        return math.inf

    @abstractmethod
    def encode(self, values: Array) -> Packed:
        """Pack [frames, ...]."""

    @abstractmethod
    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """The values, as far as they were kept; `otherwise` for any that were not sent."""

    def decode_except(self, packed: Packed, otherwise: Array | float, missing: Flags) -> Array:
        """As `decode`, with `otherwise` for the whole of the frames that are `missing`."""
        values = self.decode(packed, otherwise).copy("K")
        np.copyto(values, otherwise, "unsafe", missing.reshape(-1, *[1] * (values.ndim - 1)))
        return values

    def bits_for(self, values: int) -> int | None:
        """What a frame of this many real values takes; None if that depends on the values."""
        return self.bits * values

    def noise_power(self, packed: Packed) -> Real:
        """[frames]: the power of a complex value's rounding error, if the bytes tell of one."""
        return np.zeros(packed.shape[0])


def real_rows(values: Array) -> Real:
    """[frames, ...] as [frames, real numbers], with the two parts of a value side by side."""
    kind = complex if np.iscomplexobj(values) else float
    return np.ascontiguousarray(values, kind).reshape(len(values), -1).view(float)


def from_real_rows(rows: Real, packed: Packed) -> Array:
    """The inverse of `real_rows`."""
    rows = np.ascontiguousarray(rows, float)
    return (rows.view(complex) if packed.is_complex else rows).reshape(packed.shape)


def to_bits(numbers: Integers, width: int) -> Integers:
    """[...] to [..., width], the most significant bit first; negatives in two's complement."""
    bits = np.empty((*numbers.shape, width), np.uint8)
    for place in range(width):
        bits[..., place] = numbers >> (width - 1 - place) & 1
    return bits


def from_bits(bits: Integers, signed: bool) -> Integers:
    """The inverse of `to_bits`, for up to 16 bits."""
    numbers = bits[..., 0].astype(np.int16) * np.int16(-1 if signed else 1)
    for place in range(1, bits.shape[-1]):
        numbers += numbers + bits[..., place]
    return numbers


def unpack_bits(packed: Packed, count: int) -> Integers:
    """The payload as exactly `count` bits."""
    packed.expect(count)
    return np.unpackbits(np.frombuffer(packed.payload, np.uint8), count=count)
