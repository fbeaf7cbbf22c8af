"""Codecs turn an array of [frames, ...] into the bytes that a link carries."""

import math
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array


class MessageError(ValueError):
    """Bytes that are not a message, or not the one that they claim to be."""


@dataclass(frozen=True)
class Packed:
    """An encoded array.

    Attributes:
        codec: The name of the codec.
        shape: [frames, ...].
        is_complex: Whether each value has two parts.
        frames_innermost: Whether the values are in Fortran order.
        frame_bits: What one frame takes of the payload.
        payload: The bytes.
    """

    codec: str
    shape: tuple[int, ...]
    is_complex: bool
    frames_innermost: bool
    frame_bits: int
    payload: bytes

    def decode(self) -> Array:
        """The array, as far as the codec kept it. It may be read-only."""
        if self.codec not in CODECS:
            raise MessageError(f'a message names the unknown codec "{self.codec}"')
        return CODECS[self.codec].decode(self)


class Float32:
    """IEEE single precision: 32 bits for a real value, 64 for a complex one."""

    name = "float32"

    def encode(self, values: Array) -> Packed:
        """Pack [frames, ...]."""
        is_complex, innermost = values.dtype.kind == "c", bool(np.isfortran(values))
        single = values.astype("<c8" if is_complex else "<f4", copy=False)
        bits = 8 * single.itemsize * math.prod(values.shape[1:])
        payload = single.tobytes("F" if innermost else "C")
        return Packed(self.name, values.shape, is_complex, innermost, bits, payload)

    def decode(self, packed: Packed) -> Array:
        """The inverse of `encode`."""
        kind = np.dtype("<c8" if packed.is_complex else "<f4")
        if len(packed.payload) != kind.itemsize * math.prod(packed.shape):
            raise MessageError("a message's length does not fit its shape")
        values = np.frombuffer(packed.payload, kind)
        return values.reshape(packed.shape, order="F" if packed.frames_innermost else "C")


FLOAT32 = Float32()
CODECS = {FLOAT32.name: FLOAT32}
