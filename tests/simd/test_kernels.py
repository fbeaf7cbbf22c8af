import numba
import numpy as np
import pytest

from cellfree.simd.functions import exp, log
from cellfree.simd.hermitian import hermitian_factor, hermitian_inverse_diagonal, hermitian_solve
from cellfree.simd.tiles import (
    as_tiles,
    pack_tiles,
    unpack_complex_tiles,
    unpack_tiles,
    zero_tiles,
    zeros_with_tiles,
)
from cellfree.simd.views import complex_view, real_scratch, real_view
from tests.helpers import gaussian


def test_exp_and_log_have_single_precision():
    @numba.njit
    def kernel(values, exponentials, logarithms):
        for block in range(len(values)):
            real_view(exponentials)[block] = exp(real_view(values)[block])
            real_view(logarithms)[block] = log(real_view(exponentials)[block])

    x = np.linspace(-59, 79, 3001, dtype=np.float32)
    results = pack_tiles(x), pack_tiles(x)
    kernel(pack_tiles(x), *results)
    exponentials, logarithms = (unpack_tiles(result, len(x)) for result in results)
    assert exponentials == pytest.approx(np.exp(x.astype(float)), rel=1e-5, abs=0)
    assert logarithms == pytest.approx(np.log(exponentials.astype(float)), rel=3e-7, abs=3e-7)


def test_a_hermitian_system_is_solved_as_by_lapack(rng):
    @numba.njit
    def kernel(matrices, vectors, solutions, diagonals):
        weights = real_scratch(5)
        for block in range(len(matrices)):
            matrix = complex_view(matrices)[block]
            hermitian_factor(matrix, weights)
            hermitian_solve(
                matrix, weights, complex_view(vectors)[block], complex_view(solutions)[block]
            )
            hermitian_inverse_diagonal(matrix, weights, real_view(diagonals)[block])

    root, vectors = gaussian(rng, 20, 5, 5), gaussian(rng, 20, 5)
    matrices = root @ root.conj().swapaxes(1, 2) + np.eye(5)
    solutions, diagonals = zero_tiles(2, 5, 2), zero_tiles(2, 5)
    kernel(pack_tiles(matrices), pack_tiles(vectors), solutions, diagonals)
    inverses = np.linalg.inv(matrices)
    expected = np.einsum("fij,fj->fi", inverses, vectors)
    assert unpack_complex_tiles(solutions, 20) == pytest.approx(expected, abs=1e-5)
    assert unpack_tiles(diagonals, 20) == pytest.approx(np.einsum("fii->fi", inverses), abs=1e-5)


def test_whole_blocks_with_the_frames_innermost_become_tiles_without_a_copy(rng):
    values, _ = zeros_with_tiles(32, 3, 2)
    values[...] = rng.random(values.shape)
    assert np.shares_memory(as_tiles(values), values)
    assert np.array_equal(as_tiles(values), pack_tiles(values))


def test_plain_arrays_are_solved_in_double_precision(rng):
    @numba.njit
    def kernel(matrix, weights, vector, solution, diagonal):
        hermitian_factor(matrix, weights)
        hermitian_solve(matrix, weights, vector, solution)
        hermitian_inverse_diagonal(matrix, weights, diagonal)

    root, vector = 1e4 * gaussian(rng, 5, 3), gaussian(rng, 5)
    matrix = root @ root.conj().T + np.eye(5)  # its last pivots are lost in single precision
    solution, diagonal = np.empty(5, complex), np.empty(5)
    kernel(np.tril(matrix), np.empty(5), vector, solution, diagonal)
    assert solution == pytest.approx(np.linalg.solve(matrix, vector), rel=1e-6)
    assert diagonal == pytest.approx(np.linalg.inv(matrix).diagonal().real, rel=1e-6)


def test_calling_a_part_from_python_raises_an_error():
    with pytest.raises(TypeError, match="exp is a part of a kernel"):
        exp(1.0)
