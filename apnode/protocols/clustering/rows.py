"""Messages in which each frame has its own number of rows."""

import math
from typing import NamedTuple, cast

import numpy as np

from cellfree import Message, Packed, codec
from cellfree.arrays import Flags, Integers, Real

_KEY = np.dtype("<u2")
_KEY_BITS = 32
_PREFIX = "rows of "


class Rows(NamedTuple):
    """The rows of all frames, one frame after another.

    Attributes:
        counts: [frames]. A link does not carry them: the length of a frame's message tells.
        keys: [rows, 2], of 16 bits each.
        values: [rows, ...].
    """

    counts: Integers
    keys: Integers
    values: Real

    @property
    def frames(self) -> Integers:
        """[rows]: the frame of each."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def of(self, frames: Flags) -> "Rows":
        """Only the rows of these frames."""
        kept = np.repeat(frames, self.counts)
        return Rows(self.counts * frames, self.keys[kept], self.values[kept])

    def plus(self, other: "Rows") -> "Rows":
        """In each frame, these rows and then the other's."""
        order = np.concatenate([self.frames, other.frames]).argsort(kind="stable")
        keys, values = (
            np.concatenate([self.keys, other.keys]),
            np.concatenate([self.values, other.values]),
        )
        return Rows(self.counts + other.counts, keys[order], values[order])

    def encode(self, codec_name: str) -> Packed:
        """With a codec that has a fixed number of bits for each value."""
        shape, used = self.values.shape[1:], codec(codec_name)
        values = used.encode(np.ascontiguousarray(self.values)).payload if self.values.size else b""
        payload = self.keys.astype(_KEY, copy=False).tobytes() + values
        bits = self.counts * (_KEY_BITS + used.bits * math.prod(shape))
        return Packed(_PREFIX + codec_name, (len(self.counts), *shape), False, "C", bits, payload)

    @classmethod
    def decode(cls, message: Message) -> "Rows":
        """The reverse. A frame that is missing has no rows."""
        (packed,) = message.parts
        used, shape = codec(packed.codec.removeprefix(_PREFIX)), packed.shape[1:]
        value_bits = used.bits * math.prod(shape)
        counts = np.asarray(packed.frame_bits) // np.int64(_KEY_BITS + value_bits)
        total = int(np.add.reduce(counts))
        packed.expect(total * (_KEY_BITS + value_bits))
        keys = np.ndarray((total, 2), _KEY, packed.payload)
        payload = cast(bytes, memoryview(packed.payload)[keys.nbytes :])
        rest = Packed(used.name, (total, *shape), False, "C", value_bits, payload)
        values = used.decode(rest) if total * value_bits else np.zeros(rest.shape, np.float32)
        rows = cls(counts, keys, values)
        return rows if message.missing is None else rows.of(~message.missing)
