"""The kernels behind `sums`. A batch's messages outgrow the cache, so each reads them only once.

All arrays are flat, with the frames innermost. A tuple of arrays always has the same length, so
that one compiled kernel serves every AP; only its first `count` arrays are used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from apnode.algorithms.ep.sum_sizes import AT_ONCE, CHUNK
from cellfree.arrays import Integers, Real
from cellfree.simd import compile_kernel


def _add(terms: tuple[Real, ...], count: int, total: Real) -> None:
    """Write the sum of at least two terms into `total`."""
    for i in range(len(total)):
        value = terms[0][i] + terms[1][i]
        for term in range(2, AT_ONCE):
            if term < count:
                value += terms[term][i]
        total[i] = value


def _extrinsic(
    local: Real,
    heard: Real,
    received: tuple[Real, ...],
    count: int,
    outgoing: tuple[Real, ...],
    limit: float,
) -> bool:
    """Write local + heard - received for each link. Return whether a sum exceeds `limit`."""
    is_beyond = False
    for i in range(len(local)):
        total = local[i] + heard[i]
        is_beyond |= abs(total) > limit
        for link in range(AT_ONCE):
            if link < count:
                outgoing[link][i] = total - received[link][i]
    return is_beyond


def _decide(local: Real, heard: Real, work: Real, symbols: Integers) -> None:
    """Write the likeliest points of local + heard into `symbols`. `work` holds two chunks."""
    size, width = len(symbols), len(local) // len(symbols)
    if width == 2:
        first, second = (local[:size], heard[:size]), (local[size:], heard[size:])
        for i in range(size):
            symbols[i] = 2 * (first[0][i] + first[1][i] < 0) + (second[0][i] + second[1][i] < 0)
        return
    for start in range(0, size, CHUNK):
        part, best, winner = symbols[start : start + CHUNK], work[:CHUNK], work[CHUNK:]
        for i in range(len(part)):
            best[i] = winner[i] = 0
        for point in range(width):
            own, others = local[point * size + start :], heard[point * size + start :]
            for i in range(len(part)):
                value = own[i] + others[i]
                winner[i] = max(winner[i], np.float32(point + 1) * (value > best[i]))
                best[i] = max(best[i], value)
        for i in range(len(part)):
            part[i] = winner[i]


class SumKernels(NamedTuple):
    """The functions above, compiled."""

    add: Callable[..., None]
    extrinsic: Callable[..., bool]
    decide: Callable[..., None]


def sum_kernels() -> SumKernels:
    """Compile the kernels, which serve all sizes, or load them from the cache."""
    written, read = numba.float32[::1], numba.types.Array(numba.float32, 1, "C", readonly=True)
    many_written, many_read = (numba.types.UniTuple(kind, AT_ONCE) for kind in (written, read))
    links = many_read, numba.intp, many_written
    return SumKernels(
        compile_kernel(_add, many_read, numba.intp, written),
        compile_kernel(_extrinsic, read, read, *links, numba.float32),
        compile_kernel(_decide, read, read, written, numba.uint8[::1]),
    )
