"""Sends only the LLRs that changed, in a prefix code."""

import functools
import math

import numpy as np

from cellfree.arrays import Array, Flags, Real
from cellfree.fronthaul.codecs.base import Codec, MessageError, Packed


class ChangesCodec(Codec):
    """Only the LLRs that changed: a sign and a power, such as 0, 1, 2, 4 ... 64 for changes4.

    An array is [frames, rows, ...], and NaN in it stands for a value that is not to be sent. Each
    message holds new values, not differences, so one that is lost spoils no later one.
    """

    family, widths = "changes", range(2, 7)

    @functools.cached_property
    def magnitudes(self) -> Real:
        """0, then a geometric series that spans the same range with any width."""
        count = 2 ** (self.bits - 1)
        return np.array([0, *(2 ** (8 * np.arange(1, count) / count - 1))], np.float32)

    @functools.cached_property
    def edges(self) -> Real:
        """The boundaries between the magnitudes."""
        levels = self.magnitudes
        return np.array([levels[1] / 2, *np.sqrt(levels[1:-1] * levels[2:])], np.float32)

    def bits_for(self, values: int) -> None:
        """See `Codec`."""

    def encode(self, values: Array) -> Packed:
        """See `Codec`."""
        from cellfree.fronthaul.codecs.prefix_code import write  # imports numba

        if np.iscomplexobj(values) or values.ndim < 2:
            raise ValueError(f"the codec {self.name} takes real values of [frames, rows, ...]")
        rows = _as_rows(np.asfortranarray(values, np.float32))
        length, count, frames = rows.shape
        payload = np.zeros(frames * (1 + count * (12 + 2 * length)), np.uint8)  # more than enough
        frame_bits = np.empty(frames, np.uint32)
        used = write(rows, self.edges, self.bits - 1, payload, frame_bits)
        return Packed(self.name, values.shape, False, "F", frame_bits, payload[:used].tobytes())

    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """See `Codec`."""
        return self.decode_except(packed, otherwise, np.zeros(packed.shape[0], bool))

    def decode_except(self, packed: Packed, otherwise: Array | float, missing: Flags) -> Array:
        """See `Codec`."""
        from cellfree.fronthaul.codecs.prefix_code import read

        if len(missing) != packed.shape[0]:
            raise MessageError("a message's list of missing frames does not fit its shape")
        values = np.empty(packed.shape, np.float32, order="F")
        values[...] = otherwise
        payload = np.frombuffer(packed.payload, np.uint8)
        used = read(payload, self.magnitudes, self.bits - 1, _as_rows(values), missing.copy())
        if used < 0:
            raise MessageError(f"a message in {self.name} is cut or garbled")
        packed.expect(used)
        return values


def _as_rows(values: Real) -> Real:
    """A view of [row values, rows, frames], transposed so that numba sees one layout only."""
    return values.T.reshape(math.prod(values.shape[2:]), values.shape[1], len(values))
