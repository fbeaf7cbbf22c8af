"""The kernel that sums the Fourier series of `elevation.py`, for many links at once.

Each innermost loop runs over the links of a piece, so that the compiler vectorizes it.
"""

import math

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.simd.compiler import compile_on_call, inline

_LINKS_AT_ONCE = 64


@inline
def _fill_harmonics(angle: Real, cosines: Real, sines: Real) -> None:
    """Write cos qφ and sin qφ as [q, links]. Repeated products are faster than each by itself."""
    for link in range(len(angle)):
        cosines[0, link], sines[0, link] = 1.0, 0.0
        cosines[1, link], sines[1, link] = math.cos(angle[link]), math.sin(angle[link])
    for q in range(2, len(cosines)):
        cosine, sine = cosines[q], sines[q]
        for link in range(_LINKS_AT_ONCE):
            cosine[link] = cosines[q - 1, link] * cosines[1, link]
            cosine[link] -= sines[q - 1, link] * sines[1, link]
        for link in range(_LINKS_AT_ONCE):
            sine[link] = sines[q - 1, link] * cosines[1, link]
            sine[link] += cosines[q - 1, link] * sines[1, link]


@inline
def _double_sum(table: Real, lag: int, parity: int, by_q: Real, by_r: Real, total: Real) -> None:
    """Write Σ_{q,r} table[q, r, lag] by_q[2q + parity] by_r[2r + parity] into `total`."""
    total[:] = 0.0
    for q in range(len(table)):
        factor = by_q[2 * q + parity]
        for r in range(0, table.shape[1], 4):
            c0, c1 = table[q, r, lag], table[q, r + 1, lag]
            c2, c3 = table[q, r + 2, lag], table[q, r + 3, lag]
            if abs(c0) + abs(c1) + abs(c2) + abs(c3) < 1e-15:  # as most are, at a small lag
                continue
            first = 2 * r + parity
            b0, b1, b2, b3 = by_r[first], by_r[first + 2], by_r[first + 4], by_r[first + 6]
            for link in range(_LINKS_AT_ONCE):
                terms = c0 * b0[link] + c1 * b1[link] + c2 * b2[link] + c3 * b3[link]
                total[link] += factor[link] * terms


@compile_on_call
def sum_series(even: Real, odd: Real, azimuth: Real, elevation: Real, rows: Complex) -> None:
    """Write R's first rows [links, lags]. The tables [q, r, lags] have a multiple of 4 orders r."""
    of_azimuth = np.zeros((2, 2 * even.shape[0], _LINKS_AT_ONCE))
    of_elevation = np.zeros((2, 2 * even.shape[1], _LINKS_AT_ONCE))
    real, imaginary = np.empty(_LINKS_AT_ONCE), np.empty(_LINKS_AT_ONCE)
    for first in range(0, len(rows), _LINKS_AT_ONCE):
        last = min(first + _LINKS_AT_ONCE, len(rows))
        _fill_harmonics(azimuth[first:last], of_azimuth[0], of_azimuth[1])
        _fill_harmonics(elevation[first:last], of_elevation[0], of_elevation[1])
        for lag in range(rows.shape[1]):
            _double_sum(even, lag, 0, of_azimuth[0], of_elevation[0], real)
            _double_sum(odd, lag, 1, of_azimuth[1], of_elevation[0], imaginary)
            for link in range(last - first):
                rows[first + link, lag] = complex(real[link], imaginary[link])
