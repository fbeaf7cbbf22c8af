"""LMMSE detection where a channel holds for only a few slots, so that its inversion decides.

Gains span 100 dB, so this keeps double precision and has no lanes. Its innermost loops run over a
group of frames all the same, and the compiler vectorizes those.
"""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Complex, Real
from cellfree.dsp.linear_algebra import LOADING
from cellfree.simd.compiler import compile_kernel, inline

GROUP = 64


@inline
def _get(group: Real, f: int) -> complex:
    """A group has its frames' real parts, and then their imaginary parts."""
    return complex(group[f], group[GROUP + f])


@inline
def _put(group: Real, f: int, value: complex) -> None:
    group[f], group[GROUP + f] = value.real, value.imag


@inline
def _column(matrix: Real, p: int, column: Real) -> None:
    """Of a Hermitian matrix, from its lower triangle."""
    for k in range(len(column)):
        source, sign = matrix[max(k, p), min(k, p)], 1.0 if k >= p else -1.0
        for f in range(GROUP):
            _put(column[k], f, complex(source[f], sign * source[GROUP + f]))


@inline
def _invert(matrix: Real, column: Real, scaled: Real) -> None:
    """From I + gram to minus its inverse, by Goodnight's sweep operator on the lower triangle."""
    for p in range(len(column)):
        _column(matrix, p, column)
        for f in range(GROUP):  # no pivot of I + gram is below 1
            column[p, f] = column[p, GROUP + f] = -1 / max(column[p, f], 1.0)
        for k in range(len(column)):
            for f in range(2 * GROUP):
                scaled[k, f] = column[k, f] * column[p, f]
        for k in range(len(column)):
            for j in range(k + 1):
                entry = matrix[k, j]
                if k != p and j != p:
                    for f in range(GROUP):
                        product = _get(scaled[k], f) * _get(column[j], f).conjugate()
                        _put(entry, f, _get(entry, f) + product)
                elif k != j:
                    source, sign = scaled[k + j - p], 1.0 if k == p else -1.0
                    for f in range(GROUP):
                        _put(entry, f, complex(-source[f], sign * source[GROUP + f]))
        for f in range(GROUP):
            _put(matrix[p, p], f, complex(column[p, f]))


def _lmmse(gram: Complex, matched: Complex, shift: Complex, precision: Real, work: Real) -> None:
    """`work` is [users + 2, users, 2 × group]. The last frame fills the last group."""
    frames, users, slots = matched.shape
    column = work[users]
    for first in range(0, frames, GROUP):
        for f in range(GROUP):
            own = gram[min(first + f, frames - 1)]
            for k in range(users):
                for j in range(k):
                    _put(work[k, j], f, own[k, j])
                _put(work[k, k], f, complex(1 + (1 + LOADING * users) * own[k, k].real))
        _invert(work, column, work[users + 1])
        for k in range(users):
            _column(work, k, column)
            for f in range(min(GROUP, frames - first)):
                at, scale, response = first + f, 1 / column[k, f], 0.0
                for j in range(users):
                    response += (_get(column[j], f) * gram[at, k, j]).real
                precision[at, k, 0] = max(response * scale, 0.0)
                for t in range(slots):
                    total = 0j
                    for j in range(users):
                        total += _get(column[j], f).conjugate() * matched[at, j, t]
                    shift[at, k, t] = complex(total.real * scale, total.imag * scale)


@functools.cache
def lmmse_kernel(single: bool) -> Callable[..., None]:
    """For inputs in single or in double precision."""
    given = numba.types.Array(numba.complex64 if single else numba.complex128, 3, "C", True)
    own = numba.complex128[:, :, ::1], numba.float64[:, :, ::1], numba.float64[:, :, ::1]
    return compile_kernel(_lmmse, given, given, *own)
