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
        counts: [frames]: the rows in each frame. A link does not carry these, since they follow
            from the length of a frame's message.
        keys: [rows, 2]: a user's number and an AP's number, which take 16 bits each.
        values: [rows, ...]: what the row says of that user.
    """

    counts: Integers
    keys: Integers
    values: Real

    @property
    def frames(self) -> Integers:
        """The frame that each row belongs to: [rows]."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def of(self, frames: Flags) -> "Rows":
        """Keep only the rows of the frames that are flagged in `frames`."""
        kept = np.repeat(frames, self.counts)
        return Rows(self.counts * frames, self.keys[kept], self.values[kept])

    def plus(self, other: "Rows") -> "Rows":
        """Join two sets of rows. Within each frame, the rows of `other` come last."""
        order = np.concatenate([self.frames, other.frames]).argsort(kind="stable")
        keys = np.concatenate([self.keys, other.keys])
        values = np.concatenate([self.values, other.values])
        return Rows(self.counts + other.counts, keys[order], values[order])

    def encode(self, codec_name: str) -> Packed:
        """Pack the rows for a link. The codec must give each value a fixed number of bits."""
        shape, used = self.values.shape[1:], codec(codec_name)
        values = used.encode(np.ascontiguousarray(self.values)).payload if self.values.size else b""
        payload = self.keys.astype(_KEY, copy=False).tobytes() + values
        bits = self.counts * (_KEY_BITS + used.bits * math.prod(shape))
        return Packed(_PREFIX + codec_name, (len(self.counts), *shape), False, "C", bits, payload)

    @classmethod
    def decode(cls, message: Message) -> "Rows":
        """Unpack a message that `encode` made. A frame whose message was lost has no rows."""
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
