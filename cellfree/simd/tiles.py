"""The memory layout of kernels: [blocks, ..., lanes] in float32, padded to whole blocks.

Complex values have a further axis of 2 before the lanes, for their real and imaginary parts.
"""

import math

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, parts

LANES = 16
_ALIGNMENT = 4 * LANES  # a vector that straddles two cache lines costs two loads


def blocks_for(frames: int) -> int:
    """How many blocks hold this many frames."""
    return -(-frames // LANES)


def zero_tiles(*shape: int) -> Real:
    """Aligned zeros of shape [*shape, lanes]."""
    size = 4 * math.prod(shape) * LANES
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(np.float32).reshape(*shape, LANES)


def frames_innermost(frames: int, *shape: int) -> tuple[Real, Real]:
    """Zeros of [frames, *shape] in Fortran order, and the same memory as tiles."""
    padded = zero_tiles(*shape[::-1], blocks_for(frames)).reshape(*shape[::-1], -1).T
    return padded[:frames], as_tiles(padded)


def pack_tiles(values: Array) -> Real:
    """Copy [frames, ...] into tiles. The last frame fills the spare lanes."""
    if np.iscomplexobj(values):
        values = parts(values)
    (whole, rest), inner = divmod(len(values), LANES), values.shape[1:]
    tiles = zero_tiles(blocks_for(len(values)), *inner)
    tiles[:whole] = _lanes_last(values[: whole * LANES].reshape(whole, LANES, *inner))
    if rest:
        tiles[whole:] = _lanes_last(values[None, np.minimum(np.arange(LANES) - rest, -1)])
    return tiles


def unpack_tiles(tiles: Real, frames: int) -> Real:
    """Real tiles as [frames, ...]."""
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:frames]


def unpack_complex_tiles(tiles: Real, frames: int) -> Complex:
    """Complex tiles as [frames, ...]."""
    return np.ascontiguousarray(unpack_tiles(tiles, frames)).view(np.complex64)[..., 0]


def put_frames(tiles: Real, frames: Integers, values: Array) -> None:
    """Overwrite the given frames with `values`, [len(frames), ...]."""
    if np.iscomplexobj(values):
        values = parts(values)
    tiles[frames // LANES, ..., frames % LANES] = values


def as_tiles(values: Real) -> Real:
    """Real [frames, ...] as tiles. Whole blocks of float32 in Fortran order need no copy."""
    if values.dtype != np.float32 or len(values) % LANES or not values.flags.f_contiguous:
        return pack_tiles(values)
    return _lanes_last(values.reshape(-1, LANES, *values.shape[1:]))


def _lanes_last(blocked: Array) -> Array:
    return blocked.transpose(0, *range(2, blocked.ndim), 1)
