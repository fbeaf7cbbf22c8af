"""The kernel behind `demap`. Its 16 lanes hold the real and the imaginary axes of 8 symbols."""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Real
from cellfree.simd.compiler import compile_kernel, tiles_type
from cellfree.simd.pam import demap_axis
from cellfree.simd.views import real_view


def _demap(tiles: Real, levels: Real) -> None:
    """Apply `demap_axis` to each block, in place.

    Args:
        tiles: [blocks, 2 + 2 B, lanes], for B bits on each axis. Row 0 holds the shift, and
            receives the mean. Row 1 holds the precision, and receives the variance. The next B rows
            hold the prior LLRs, and the last B rows receive the extrinsic LLRs.
        levels: [2^B]: the amplitudes on one axis.
    """
    axis_bits = tiles.shape[1] // 2 - 1
    priors = real_view(tiles[:, 2 : 2 + axis_bits])
    llrs = real_view(tiles[:, 2 + axis_bits :])
    for block in range(len(tiles)):
        rows = real_view(tiles)[block]
        rows[0], rows[1] = demap_axis(rows[0], rows[1], levels, priors[block], llrs[block])


@functools.cache
def demapping_kernel() -> Callable[..., None]:
    """Compile the kernel, which serves all constellations, or load it from this host's cache."""
    return compile_kernel(_demap, tiles_type(3, contiguous=False), numba.float32[::1])
