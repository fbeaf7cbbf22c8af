"""Converts between NumPy's arrays and tiles, the memory layout that kernels work on.

Frames are grouped into blocks of 16, and each frame of a block takes one lane. So an array of
[frames, ...] becomes float32 tiles of [blocks, ..., lanes]. Complex values have a further axis of 2
before the lanes, for their real and imaginary parts. This module does not import numba.
"""

import math

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, parts

LANES = 16
"""The number of values in a vector, and so the number of frames that a kernel works on at once.

Examples:
    >>> from cellfree.simd import LANES, zero_tiles
    >>> zero_tiles(3).shape == (3, LANES)
    True
"""

_FLOAT_BYTES = 4
_ALIGNMENT = _FLOAT_BYTES * LANES  # a vector that straddles two cache lines costs two loads


def blocks_for(frames: int) -> int:
    """Return the number of blocks of 16 lanes that `frames` frames need.

    Examples:
        >>> from cellfree.simd import blocks_for
        >>> blocks_for(16), blocks_for(17)
        (1, 2)
    """
    return (frames + LANES - 1) // LANES


def zero_tiles(*shape: int) -> Real:
    """Return float32 zeros of `[*shape, lanes]`, aligned for vector loads.

    For complex tiles, end `shape` with a 2.

    Examples:
        >>> from cellfree.simd import blocks_for, zero_tiles
        >>> zero_tiles(blocks_for(100), 8, 2).shape  # a complex value for 100 frames of 8 users
        (7, 8, 2, 16)
    """
    size = _FLOAT_BYTES * math.prod(shape) * LANES
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(np.float32).reshape(*shape, LANES)


def zeros_with_tiles(frames: int, *shape: int) -> tuple[Real, Real]:
    """Allocate zeros that NumPy code and a kernel can share without a copy.

    Returns:
        A float32 array of `[frames, *shape]`, whose first axis runs fastest in memory; and the same
        memory as tiles of `[blocks, *shape, lanes]`, for `tiles_type(axes, contiguous=False)`.

    Examples:
        >>> from cellfree.simd import zeros_with_tiles
        >>> values, tiles = zeros_with_tiles(20, 3)
        >>> tiles[1, :, 2] = 7  # block 1, lane 2
        >>> values[18]
        array([7., 7., 7.], dtype=float32)
    """
    padded = zero_tiles(*shape[::-1], blocks_for(frames)).reshape(*shape[::-1], -1).T
    return padded[:frames], as_tiles(padded)


def pack_tiles(values: Array) -> Real:
    """Copy `[frames, ...]` into tiles of `[blocks, ..., lanes]`, in single precision.

    Complex values give `[blocks, ..., 2, lanes]`. The spare lanes of the last block repeat the last
    frame, so that a kernel meets only valid input.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import pack_tiles
        >>> pack_tiles(np.zeros((100, 8), complex)).shape
        (7, 8, 2, 16)
        >>> pack_tiles(np.array([1.0, 2.0]))[0, :4]
        array([1., 2., 2., 2.], dtype=float32)
    """
    if np.iscomplexobj(values):
        values = parts(values)
    full_blocks, frames_left = divmod(len(values), LANES)
    shape = values.shape[1:]
    tiles = zero_tiles(blocks_for(len(values)), *shape)
    in_blocks = values[: full_blocks * LANES].reshape(full_blocks, LANES, *shape)
    tiles[:full_blocks] = _lanes_last(in_blocks)
    if frames_left:
        from_the_end = np.minimum(np.arange(LANES) - frames_left, -1)
        tiles[full_blocks:] = _lanes_last(values[None, from_the_end])
    return tiles


def unpack_tiles(tiles: Real, frames: int) -> Real:
    """Turn real tiles of `[blocks, ..., lanes]` into `[frames, ...]`, without the spare lanes.

    The result may share its memory with `tiles`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import pack_tiles, unpack_tiles
        >>> unpack_tiles(pack_tiles(np.array([1.0, 2.0])), frames=2)
        array([1., 2.], dtype=float32)
    """
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:frames]


def unpack_complex_tiles(tiles: Real, frames: int) -> Complex:
    """Turn complex tiles of `[blocks, ..., 2, lanes]` into complex64 values of `[frames, ...]`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import pack_tiles, unpack_complex_tiles
        >>> unpack_complex_tiles(pack_tiles(np.array([1 + 2j, 3j])), frames=2)
        array([1.+2.j, 0.+3.j], dtype=complex64)
    """
    return np.ascontiguousarray(unpack_tiles(tiles, frames)).view(np.complex64)[..., 0]


def put_frames(tiles: Real, frames: Integers, values: Array) -> None:
    """Overwrite some frames in tiles.

    Args:
        tiles: Real or complex tiles, which are changed in place.
        frames: `[chosen]`: the indices of the frames.
        values: `[chosen, ...]`: their new values, complex if the tiles are.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import put_frames, unpack_tiles, zero_tiles
        >>> tiles = zero_tiles(1)
        >>> put_frames(tiles, np.array([2]), np.array([5.0]))
        >>> unpack_tiles(tiles, frames=4)
        array([0., 0., 5., 0.], dtype=float32)
    """
    if np.iscomplexobj(values):
        values = parts(values)
    tiles[frames // LANES, ..., frames % LANES] = values


def as_tiles(values: Real) -> Real:
    """Return real values of `[frames, ...]` as tiles for a kernel to read, if possible uncopied.

    No copy is needed for float32 in Fortran order with a multiple of 16 frames. Declare the
    kernel's argument with `tiles_type(axes, contiguous=False)`. Since the tiles may be a copy, what
    a kernel writes to them may not reach `values`; for results, use `zeros_with_tiles`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import as_tiles
        >>> values = np.zeros((32, 3), np.float32, order="F")
        >>> np.shares_memory(as_tiles(values), values)
        True
    """
    if values.dtype != np.float32 or len(values) % LANES or not values.flags.f_contiguous:
        return pack_tiles(values)
    return _lanes_last(values.reshape(-1, LANES, *values.shape[1:]))


def _lanes_last(blocked: Array) -> Array:
    """Transpose [blocks, lanes, ...] to [blocks, ..., lanes]."""
    return blocked.transpose(0, *range(2, blocked.ndim), 1)
