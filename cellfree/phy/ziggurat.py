"""NumPy's normal numbers from NumPy's random bits, in less than half of NumPy's time.

A 5G slot takes so many that they would be a sixth of a turbo receiver's run. NumPy uses the
ziggurat of Marsaglia and Tsang: 256 layers of equal area cover f(x) = exp(-x² / 2), and layer i
reaches to x_i. One 64-bit word chooses a layer, a sign and a point x below x_i. If x < x_(i-1), as
in 98 of 100 draws, it lies under the curve. This kernel uses the words in the same way, but does
not branch on the sign, which no processor can predict. The numbers are the same up to rounding.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.simd.compiler import compile_kernel, inline

_TAIL = 3.6541528853610088  # where the lowest layer, number 0, goes over into the tail
_LAYERS = 256


def fill_normal(bits: np.random.BitGenerator, out: Real) -> None:
    """Do as `Generator(bits).standard_normal(out=out)`, but take more words than that would."""
    words = bits.random_raw(out.size + out.size // 32)
    while not _kernel()(words.view(np.int64), *_layers(), out.reshape(-1)):
        words = np.concatenate([words, bits.random_raw(64 + out.size // 32)])


@functools.cache
def _layers() -> tuple[Real, Real, Real]:
    """Return x_i, the x up to which layer i lies under the curve, and f(x_i), with f = 1 first."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = np.zeros(_LAYERS)
    edges[-1] = _TAIL
    for layer in range(_LAYERS - 1, 1, -1):
        above = area / edges[layer] + math.exp(-(edges[layer] ** 2) / 2)
        edges[layer - 1] = math.sqrt(-2 * math.log(above))
    return np.r_[area / height, edges[1:]], np.roll(edges, 1), np.exp(-(edges**2) / 2)


@inline
def _uniform(word: int) -> float:
    return ((word >> 11) & (2**53 - 1)) * 2.0**-53


def _fill(words: Integers, widths: Real, inner: Real, heights: Real, out: Real) -> bool:
    """Fill `out`, and return whether there were enough words."""
    used, filled = 0, 0
    while filled < len(out):
        if used + 2 > len(words):
            return False
        word = words[np.uint64(used)]
        used += 1
        layer, size = word & (_LAYERS - 1), (word >> 9) & (2**52 - 1)
        x, sign_bit = size * 2.0**-52 * widths[layer], (word >> 8) & 1
        if x >= inner[layer]:
            if layer:
                low, high = heights[layer], heights[layer - 1]
                used += 1
                if low + (high - low) * _uniform(words[used - 1]) >= math.exp(-0.5 * x * x):
                    continue
            else:
                beyond, limit = 0.0, 0.0
                while beyond * beyond >= limit:
                    if used + 2 > len(words):
                        return False
                    beyond = -math.log1p(-_uniform(words[used])) / _TAIL
                    limit = -2 * math.log1p(-_uniform(words[used + 1]))
                    used += 2
                x, sign_bit = _TAIL + beyond, (size >> 8) & 1
        out[np.uint64(filled)] = x * (1 - 2 * sign_bit)
        filled += 1
    return True


@functools.cache
def _kernel() -> Callable[..., bool]:
    return compile_kernel(_fill, numba.int64[::1], *[numba.float64[::1]] * 4)
