"""Helpers for codecs: complex arrays as real numbers, and integers as bits."""

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.fronthaul.codecs.base import Packed


def real_rows(values: Array) -> Real:
    """Flatten [frames, ...] to [frames, real numbers], with each imaginary part after its real."""
    dtype = complex if np.iscomplexobj(values) else float
    return np.ascontiguousarray(values, dtype).reshape(len(values), -1).view(float)


def from_real_rows(rows: Real, packed: Packed) -> Array:
    """Undo `real_rows`, for the array that `packed` describes."""
    rows = np.ascontiguousarray(rows, float)
    return (rows.view(complex) if packed.is_complex else rows).reshape(packed.shape)


def to_bits(numbers: Integers, width: int) -> Integers:
    """Turn integers [...] into bits [..., width], the most significant bit first.

    Negative numbers are written in two's complement.
    """
    bits = np.empty((*numbers.shape, width), np.uint8)
    for place in range(width):
        bits[..., place] = (numbers >> (width - 1 - place)) & 1
    return bits


def from_bits(bits: Integers, signed: bool) -> Integers:
    """Undo `to_bits`, for up to 16 bits. The result is int16, so 16 unsigned bits wrap around."""
    numbers = bits[..., 0].astype(np.int16) * np.int16(-1 if signed else 1)
    for place in range(1, bits.shape[-1]):
        numbers += numbers + bits[..., place]
    return numbers


def unpack_bits(packed: Packed, count: int) -> Integers:
    """Return the payload as an array of `count` bits, or refuse a payload of another length."""
    packed.expect(count)
    return np.unpackbits(np.frombuffer(packed.payload, np.uint8), count=count)
