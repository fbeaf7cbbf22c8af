"""The kernel that makes one cluster's combiners for many draws of the fading, 16 at a time.

It is `Cluster.combiners` in single precision. Each lane holds one draw. Let H stack the cluster's
whitened estimates. The kernel holds X = H or X = Hᴴ, whichever has fewer rows, and solves

    u_k = (I + H Hᴴ)⁻¹ H e_k = H (I + Hᴴ H)⁻¹ e_k.

It also says for which draws single precision was not enough.
"""

from typing import Any

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.simd.compiler import compile_on_call, inline
from cellfree.simd.functions import add_product, maximum
from cellfree.simd.hermitian import hermitian_factor, hermitian_inverse_diagonal, hermitian_solve
from cellfree.simd.tiles import zero_tiles
from cellfree.simd.values import Lanes, conj, lanes
from cellfree.simd.views import View, complex_view, real_view

# With S = I + X Xᴴ, κ = max S_ii (S⁻¹)_ii measures how nearly the rows of X are dependent. Rounding
# by ε = 1e-7 changes a combiner by the share ε κ, and lets through ε² κ max S_ii times the noise.
_MOST_CONDITION = 1e4
_MOST_CONDITION_TIMES_SNR = 1e11


def combine_draws(
    white: Real,
    aps: Integers,
    pilots: Integers,
    shaping: Complex,
    unwhitening: Complex,
    served: Integers,
    scales: Real,
    links: Integers,
    combiners: Real,
) -> Flags:
    """Write a cluster's combiners into `combiners`, and return which blocks of draws are inexact.

    Args:
        white: Complex tiles [blocks, all APs, pilots, antennas]: the white draws w.
        aps: The cluster's APs.
        pilots: [suppressed]: the pilot of each column of H.
        shaping: [APs, suppressed, n, n]: the matrices that turn w into the parts of those columns.
        unwhitening: [APs, n, n]: Wᴴ, with which the combiner at an AP is Wᴴ u.
        served: The columns whose combiners are wanted.
        scales: [served]: a factor for each combiner.
        links: [APs, served]: where in `combiners` each AP's part of each combiner goes.
        combiners: Complex tiles [blocks, links, antennas].
    """
    rows, columns = sorted((len(aps) * white.shape[3], len(pilots)))
    padded = rows + -rows % 4
    checks = zero_tiles(len(white), 2)
    _kernel(
        white,
        np.ascontiguousarray(aps, np.int64),
        np.ascontiguousarray(pilots, np.int64),
        np.ascontiguousarray(served, np.int64),
        np.ascontiguousarray(links, np.int64),
        np.ascontiguousarray(shaping, np.complex64),
        np.ascontiguousarray(unwhitening, np.complex64),
        scales.astype(np.float32),
        combiners,
        checks,
        zero_tiles(padded, columns, 2),
        zero_tiles(padded, padded, 2),
        zero_tiles(3, columns, 2),
        zero_tiles(3, rows),
    )
    condition, snr = checks.astype(float).swapaxes(0, 1)
    is_exact = (condition < _MOST_CONDITION) & (condition * snr < _MOST_CONDITION_TIMES_SNR)
    return np.asarray(~is_exact.all(1))


@inline
def row_times(matrix: Complex, row: int, vector: View, start: int) -> Lanes:
    """Return one entry of matrix @ vector[start:]. A 1 × 1 matrix is a multiple of the identity."""
    if len(matrix) == 1:
        return add_product(lanes(0j), matrix[0, 0], vector[start + row])
    total = lanes(0j)
    for column in range(len(matrix)):
        total = add_product(total, matrix[row, column], vector[start + column])
    return total


@inline
def add_four(totals: Any, factor: Lanes, matrix: View, row: int, column: int) -> Any:
    """Add factor times the conjugates of four entries of a column to four totals."""
    return (
        add_product(totals[0], factor, conj(matrix[row, column])),
        add_product(totals[1], factor, conj(matrix[row + 1, column])),
        add_product(totals[2], factor, conj(matrix[row + 2, column])),
        add_product(totals[3], factor, conj(matrix[row + 3, column])),
    )


@inline
def _gram(matrix: View, gram: View) -> None:
    """Fill the lower triangle of X Xᴴ, in pieces of 2 × 4 entries that stay in registers."""
    zero = lanes(0j)
    for i in range(0, len(matrix), 2):
        for j in range(0, i + 1, 4):
            upper = lower = (zero, zero, zero, zero)
            for column in range(len(matrix[0])):
                upper = add_four(upper, matrix[i, column], matrix, j, column)
                lower = add_four(lower, matrix[i + 1, column], matrix, j, column)
            for step in range(4):
                gram[i, j + step] = upper[step]
                gram[i + 1, j + step] = lower[step]


@inline
def _factor(gram: View, by_row: View, checks: View) -> None:
    """Factor S = I + gram, and write κ and the largest S_ii into `checks`."""
    weights, diagonal, inverse_diagonal = by_row[0], by_row[1], by_row[2]
    for i in range(len(weights)):
        gram[i, i] += 1.0
        diagonal[i] = gram[i, i].real
    hermitian_factor(gram, weights)
    hermitian_inverse_diagonal(gram, weights, inverse_diagonal)
    for i in range(len(weights)):
        checks[0] = maximum(checks[0], diagonal[i] * inverse_diagonal[i])
        checks[1] = maximum(checks[1], diagonal[i])


@inline
def _solve(matrix: View, gram: View, weights: View, k: int, by_user: bool, vectors: View) -> None:
    """Write u_k into vectors[0]. `by_user` says that X is Hᴴ."""
    result, wanted, solution = vectors[0], vectors[1], vectors[2]
    for i in range(len(weights)):
        wanted[i] = lanes(1 + 0j if i == k else 0j) if by_user else matrix[i, k]
    hermitian_solve(gram, weights, wanted, solution if by_user else result)
    if by_user:
        for column in range(len(result)):
            result[column] = 0j
        for i in range(len(weights)):
            for column in range(len(result)):
                result[column] = add_product(result[column], solution[i], conj(matrix[i, column]))


@compile_on_call
def _kernel(
    white_tiles: Real,
    aps: Integers,
    pilots: Integers,
    served: Integers,
    links: Integers,
    shaping: Complex,
    unwhitening: Complex,
    scales: Real,
    combiner_tiles: Real,
    check_tiles: Real,  # [blocks, 2]: receives what `_factor` finds
    matrix_tiles: Real,  # working memory for X, with zeros in the rows that pad it
    gram_tiles: Real,  # working memory
    vector_tiles: Real,  # working memory
    row_tiles: Real,  # working memory
) -> None:
    white, combiners = complex_view(white_tiles), complex_view(combiner_tiles)
    matrix, gram = complex_view(matrix_tiles), complex_view(gram_tiles)
    vectors, by_row = complex_view(vector_tiles), real_view(row_tiles)
    antennas = white_tiles.shape[3]
    by_user = len(pilots) < len(aps) * antennas
    for block in range(len(white)):
        for user in range(len(pilots)):
            for ap in range(len(aps)):
                draw, shape = white[block, aps[ap], pilots[user]], shaping[ap, user]
                for antenna in range(antennas):
                    entry = row_times(shape, antenna, draw, 0)
                    if by_user:
                        matrix[user, ap * antennas + antenna] = conj(entry)
                    else:
                        matrix[ap * antennas + antenna, user] = entry
        _gram(matrix, gram)
        _factor(gram, by_row, real_view(check_tiles)[block])
        for user in range(len(served)):
            _solve(matrix, gram, by_row[0], served[user], by_user, vectors)
            for ap in range(len(aps)):
                for antenna in range(antennas):
                    entry = row_times(unwhitening[ap], antenna, vectors[0], ap * antennas)
                    combiners[block, links[ap, user], antenna] = scales[user] * entry
