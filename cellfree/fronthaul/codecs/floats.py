"""IEEE floating point."""

import math
from typing import Literal, cast

import numpy as np

from cellfree.arrays import Array
from cellfree.fronthaul.codecs.base import Codec, Packed, from_real_rows, real_rows


class Float32(Codec):
    """IEEE single precision: 32 bits for a real value, 64 for a complex one."""

    family, widths = "float", (32,)

    def encode(self, values: Array) -> Packed:
        """The values keep their order in memory. An array that cannot change is not even copied."""
        is_complex = values.dtype.kind == "c"
        order: Literal["C", "F"] = "F" if values.flags.fnc else "C"
        single = values.astype("<c8" if is_complex else "<f4", copy=False)
        bits = 8 * single.itemsize * math.prod(values.shape[1:])
        if single.flags.writeable or not single.flags.owndata or not single.size:
            payload = single.tobytes(order)
        else:
            payload = cast(bytes, single.ravel(order).view(np.uint8).data)
        return Packed(self.name, values.shape, is_complex, order, bits, payload)

    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """A read-only view of the payload."""
        packed.expect(32 * packed.shape[0] * packed.frame_values)
        values = np.frombuffer(packed.payload, "<c8" if packed.is_complex else "<f4")
        return values.reshape(packed.shape, order=packed.order)


class Float16(Codec):
    """IEEE half precision. It saturates at ±65,504, which is 96 dB above the noise."""

    family, widths = "float", (16,)

    @property
    def largest(self) -> float:
        """The largest half-precision number."""
        return 65504.0

    def encode(self, values: Array) -> Packed:
        """See `Codec`."""
        is_complex = np.iscomplexobj(values)
        order: Literal["C", "F"] = "F" if values.flags.fnc and not is_complex else "C"
        reals = real_rows(values) if is_complex else values
        half = np.clip(reals, -self.largest, self.largest).astype("<f2")
        bits = 16 * math.prod(half.shape[1:])
        return Packed(self.name, values.shape, is_complex, order, bits, half.tobytes(order))

    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """See `Codec`."""
        packed.expect(16 * packed.shape[0] * packed.frame_values)
        reals = np.frombuffer(packed.payload, "<f2").astype(np.float32)
        if packed.is_complex:
            return from_real_rows(reals, packed)
        return reals.reshape(packed.shape, order=packed.order)
