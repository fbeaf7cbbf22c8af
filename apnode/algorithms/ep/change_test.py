"""The kernel that picks the LLRs that are worth sending again, for the `changes` codecs.

For one bit, let `new` be this AP's LLR, `rounded` the codec's nearest level, `sent` the level that
the peer has now, and `back` the peer's own LLR. With P(L) = 1 / (1 + exp(-L)), the peer should
believe P(new + back). The level is sent if that brings the peer nearer by more than a tolerance:

    |P(new + back) - P(sent + back)| - |P(new + back) - P(rounded + back)| > tolerance.
"""

import functools
import math
from collections.abc import Callable

import numba

from cellfree.arrays import Real
from cellfree.simd import (
    Lanes,
    compile_kernel,
    inline,
    lanes,
    magnitude,
    maximum,
    real_view,
    tiles_type,
    where,
)


@inline
def _probability(llr: Lanes) -> Lanes:
    """Return P(llr) - 1/2 to within 0.01, by a cubic: the exponential costs several times more."""
    shortfall = maximum(1 - magnitude(llr) * (1 / 5.5), 0.0)
    size = 0.5 - 0.5 * shortfall * shortfall * shortfall
    return where(llr > 0, size, -size)


def _change_test(
    new_tiles: Real,  # [blocks, users, slots, bits], like the next three
    back_tiles: Real,  # what the peer said of the same bits
    sent_tiles: Real,  # what the peer has from us; updated
    change_tiles: Real,  # receives the rounded LLR where it is to be sent, and NaN elsewhere
    magnitudes: Real,  # the codec's levels, from 0 up
    edges: Real,  # the boundaries between them
    tolerance: float,
) -> None:
    new, back = real_view(new_tiles), real_view(back_tiles)
    sent, change = real_view(sent_tiles), real_view(change_tiles)
    blocks, users, slots, bits, _ = new_tiles.shape
    for bit in range(bits):
        for t in range(slots):
            for k in range(users):
                for block in range(blocks):
                    at = block, k, t, bit
                    rounded = lanes(0.0)
                    for level in range(len(edges)):
                        rounded = where(
                            magnitude(new[at]) > edges[level], magnitudes[level + 1], rounded
                        )
                    rounded = where(new[at] > 0, rounded, -rounded)
                    exact = _probability(new[at] + back[at])
                    before = magnitude(exact - _probability(sent[at] + back[at]))
                    after = magnitude(exact - _probability(rounded + back[at]))
                    is_worth_it = before - after > tolerance
                    change[at] = where(is_worth_it, rounded, math.nan)
                    sent[at] = where(is_worth_it, rounded, sent[at])


@functools.cache
def change_test_kernel() -> Callable[..., None]:
    """Compile the kernel, or load it from the cache."""
    arguments = [tiles_type(5, contiguous=False)] * 4 + [numba.float32[::1]] * 2
    return compile_kernel(_change_test, *arguments, numba.float32)
