"""The kernel behind `demap`. Its lanes hold both parts of 8 symbols in turn."""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Real
from cellfree.simd.compiler import compile_kernel, tiles_type
from cellfree.simd.pam import demap_axis
from cellfree.simd.views import reals


def _demap(tiles: Real, levels: Real) -> None:
    """Each tile has a shift and a precision, which become the moments; the priors; and the LLRs."""
    depth = tiles.shape[1] // 2 - 1
    priors, llrs = reals(tiles[:, 2 : 2 + depth]), reals(tiles[:, 2 + depth :])
    for index in range(len(tiles)):
        tile = reals(tiles)[index]
        tile[0], tile[1] = demap_axis(tile[0], tile[1], levels, priors[index], llrs[index])


@functools.cache
def demapping_kernel() -> Callable[..., None]:
    """Compiled, or loaded from this host's cache."""
    return compile_kernel(_demap, tiles_type(3, contiguous=False), numba.float32[::1])
