"""Small positive definite systems, one in each lane. Only lower triangles are read or written."""

from cellfree.simd.compiler import inline
from cellfree.simd.functions import maximum, power
from cellfree.simd.values import conj
from cellfree.simd.views import View

_RESOLUTION = 2.0**-21  # of a pivot, relative to the diagonal entry that it is left over from


@inline
def hermitian_factor(matrix: View, weights: View) -> None:
    """Factor in place: S⁻¹ = Wᴴ diag(weights) W, with W below the diagonal and ones on it.

    A pivot that rounding has wiped out is floored, so the result is always positive definite.
    """
    for n in range(len(weights)):
        diagonal = matrix[n, n].real
        pivot = diagonal
        for step in range(n):  # row n of L in S = L D Lᴴ, from the right
            j = n - 1 - step
            entry = matrix[n, j]
            for i in range(j):
                entry += matrix[n, i] * conj(matrix[j, i])
            pivot -= weights[j] * power(entry)
            matrix[n, j] = weights[j] * entry
        weights[n] = 1 / maximum(pivot, _RESOLUTION * diagonal)
        for i in range(n):  # row n of W = L⁻¹
            entry = matrix[n, i]
            for j in range(i + 1, n):
                entry += matrix[n, j] * matrix[j, i]
            matrix[n, i] = -entry


@inline
def hermitian_solve(matrix: View, weights: View, vector: View, solution: View) -> None:
    """solution = S⁻¹ vector, after `hermitian_factor`."""
    for n in range(len(weights)):
        whitened = vector[n]
        for i in range(n):
            whitened += matrix[n, i] * vector[i]
        whitened *= weights[n]
        solution[n] = whitened
        for i in range(n):
            solution[i] += conj(matrix[n, i]) * whitened


@inline
def hermitian_inverse_diagonal(matrix: View, weights: View, diagonal: View) -> None:
    """The diagonal of S⁻¹, after `hermitian_factor`."""
    for n in range(len(weights)):
        diagonal[n] = weights[n]
        for i in range(n):
            diagonal[i] += weights[n] * power(matrix[n, i])
