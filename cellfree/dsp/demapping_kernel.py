"""The kernel behind `demap`. Its 16 lanes hold the real and the imaginary axes of 8 symbols."""

import functools
from collections.abc import Callable

from cellfree.arrays import Real
from cellfree.phy.waveform.constellation import Constellation
from cellfree.simd.compiler import compile_kernel, tiles_type
from cellfree.simd.pam import demap_axis
from cellfree.simd.views import real_scratch, real_view


@functools.cache
def demapping_kernel(bits: int) -> Callable[..., None]:
    """Compile the kernel for symbols of this many bits, or load it from this host's cache.

    With the levels as constants, the compiler unrolls the loops over them.
    """
    axis_bits, levels = bits // 2, Constellation(bits).levels

    def demap(tiles: Real) -> None:
        """Apply `demap_axis` to each block, in place.

        Args:
            tiles: [blocks, 2 + 2 B, lanes], for B bits on each axis. Row 0 holds the shift, and
                receives the mean. Row 1 holds the precision, and receives the variance. The next B
                rows hold the prior LLRs, and the last B rows receive the extrinsic LLRs.
        """
        prior, llr = real_scratch(axis_bits), real_scratch(axis_bits)
        for block in range(len(tiles)):
            rows = real_view(tiles)[block]
            for bit in range(axis_bits):
                prior[bit] = rows[2 + bit]
            rows[0], rows[1] = demap_axis(rows[0], rows[1], levels, prior, llr)
            for bit in range(axis_bits):
                rows[2 + axis_bits + bit] = llr[bit]

    return compile_kernel(demap, tiles_type(3, contiguous=False))
