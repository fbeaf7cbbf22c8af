"""Packs arrays of which each frame has its own number, such as one for each user still at work.

`Link.send(only=...)` also leaves frames out, but the sender must first compute and encode them. On
a large grid that would cost more than the frames that are sent.

The number of items in a frame is news. The recipient must know it already, or be told it by `only`
or by another part of the message.
"""

import math

import numpy as np

from cellfree import Packed, codec
from cellfree.arrays import Array, Flags, Integers, Real

_PREFIX = "items in "  # before the codec's name, so that a link erases frames by their lengths


def pack_items(codec_name: str, items: Array, counts: Integers | Flags) -> Packed:
    """Encode `[items, ...]`, frame after frame, with a codec of fixed length or a changes codec.

    Args:
        codec_name: The codec, which takes each item for a frame.
        items: The items of the first frame, then those of the second, and so on.
        counts: `[frames]`: the number of items in each frame.

    Examples:
        The first frame has two items of three values, and the second has one:

        >>> import numpy as np
        >>> import apnode
        >>> apnode.pack_items("float16", np.ones((3, 3)), np.array([2, 1])).frame_bits.tolist()
        [96, 48]
    """
    is_complex = np.iscomplexobj(items)
    payload, bits = b"", np.zeros(len(counts), np.uint32)
    if len(items):
        packed = codec(codec_name).encode(np.ascontiguousarray(items))
        if isinstance(packed.frame_bits, np.ndarray):
            frames = np.repeat(np.arange(len(counts)), counts.astype(int))
            np.add.at(bits, frames, np.asarray(packed.frame_bits, np.uint32))
        else:
            bits[:] = counts * int(packed.frame_bits)
        payload = packed.payload
    shape = (len(counts), *items.shape[1:])
    return Packed(_PREFIX + codec_name, shape, is_complex, "C", bits, payload)


def unpack_items(packed: Packed) -> tuple[Array, Integers]:
    """Undo `pack_items`, and return the items and their counts. A missing frame has none.

    The codec must have a fixed length.

    Examples:
        >>> import numpy as np
        >>> import apnode
        >>> packed = apnode.pack_items("float32", np.array([7.0, 8.0]), np.array([0, 2]))
        >>> apnode.unpack_items(packed)
        (array([7., 8.], dtype=float32), array([0, 2]))
    """
    items, counts = _as_frames(packed)
    if not counts.any():
        return np.zeros(items.shape, np.complex64 if packed.is_complex else np.float32), counts
    return codec(items.codec).decode(items), counts


def noise_of_items(packed: Packed) -> Real:
    """Return `Codec.noise_power` for each of the items that `unpack_items` returns.

    Examples:
        Both items have mantissas of 4 bits, but the second has steps that are twice as large:

        >>> import numpy as np
        >>> import apnode
        >>> packed = apnode.pack_items("bfp4", np.array([[7j], [14j]]), np.array([2]))
        >>> 6 * apnode.noise_of_items(packed)
        array([1., 4.])
    """
    items, counts = _as_frames(packed)
    return codec(items.codec).noise_power(items) if counts.any() else np.zeros(0)


def _as_frames(packed: Packed) -> tuple[Packed, Integers]:
    """Return the items as their codec has packed them, and the number of items in each frame."""
    name, shape = packed.codec.removeprefix(_PREFIX), packed.shape[1:]
    item_bits = _item_bits(name, shape, packed.is_complex)
    counts = np.asarray(packed.frame_bits, int) // item_bits
    shape = (int(counts.sum()), *shape)
    return packed._replace(codec=name, shape=shape, frame_bits=item_bits), counts


def unpack_over(packed: Packed, count: int, otherwise: Array | float) -> Array:
    """Undo `pack_items` for a known number of items. A changes codec leaves some as `otherwise`."""
    name = packed.codec.removeprefix(_PREFIX)
    item_bits: int | Integers | None = codec(name).bits_for(math.prod(packed.shape[1:]))
    if item_bits is None:  # the code tells where an item ends, so only the total matters
        item_bits = np.zeros(count, np.uint32)
        item_bits[0] = np.sum(packed.frame_bits)
    items = packed._replace(codec=name, shape=(count, *packed.shape[1:]), frame_bits=item_bits)
    return codec(name).decode(items, otherwise)


def _item_bits(codec_name: str, shape: tuple[int, ...], is_complex: bool) -> int:
    bits = codec(codec_name).bits_for(math.prod(shape) * (1 + is_complex))
    if bits is None:
        raise ValueError(f"the length of {codec_name} varies, and this message needs a fixed one")
    return bits
