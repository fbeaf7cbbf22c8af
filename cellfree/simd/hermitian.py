"""Solves small positive definite systems S x = b inside kernels, by an LDLᴴ factorization.

This is the one algorithm by which kernels invert a matrix. NumPy code uses
`cellfree.dsp.linear_algebra` instead. The same functions serve two kinds of argument:

- `View`s, which hold 16 systems in single precision, one in each lane;
- plain arrays of complex128 and float64, which hold one system in double precision.

Only lower triangles are read or written.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from cellfree.simd.compiler import inline
from cellfree.simd.functions import maximum, power
from cellfree.simd.values import LaneType
from cellfree.simd.views import View

# The smallest pivot that can be told from rounding error, relative to its diagonal entry.
_SINGLE_RESOLUTION = 2.0**-21
_DOUBLE_RESOLUTION = 2.0**-50


def _floored(pivot: Any, diagonal: Any) -> Any:
    """Raise a pivot to the smallest value that its precision resolves."""
    return max(pivot, _DOUBLE_RESOLUTION * diagonal)


def _floored_in_kernels(pivot: Any, diagonal: Any) -> Callable[..., Any]:
    """Choose the code of `_floored` by the numba types of its arguments."""
    if isinstance(pivot, LaneType):
        resolution = _DOUBLE_RESOLUTION if pivot.is_double else _SINGLE_RESOLUTION
        return lambda pivot, diagonal: maximum(pivot, resolution * diagonal)
    return lambda pivot, diagonal: max(pivot, _DOUBLE_RESOLUTION * diagonal)


def _scaled(factor: Any, value: Any) -> Any:
    """Multiply a complex value by a real factor."""
    return factor * value


def _scaled_in_kernels(factor: Any, value: Any) -> Callable[..., Any]:
    """Choose the code of `_scaled`. For plain numbers, numba's own `*` would take four products."""
    if isinstance(value, LaneType):
        return lambda factor, value: factor * value
    return lambda factor, value: complex(factor * value.real, factor * value.imag)


# Without strict=False, numba would want the lambdas to repeat the annotations.
overload(_floored, jit_options={"forceinline": True}, strict=False)(_floored_in_kernels)
overload(_scaled, jit_options={"forceinline": True}, strict=False)(_scaled_in_kernels)


@inline
def _factor_row(matrix: View, weights: View, n: int) -> None:
    """Replace row n of S by that of W, and write its weight, given the rows above."""
    diagonal = matrix[n, n].real
    pivot = diagonal
    # Row n of L, from the right, so that the entries of S to the left are still there.
    for step in range(n):
        j = n - 1 - step
        entry = matrix[n, j]
        for i in range(j):
            entry += matrix[n, i] * matrix[j, i].conjugate()
        pivot -= weights[j] * power(entry)
        matrix[n, j] = _scaled(weights[j], entry)
    weights[n] = 1 / _floored(pivot, diagonal)
    # Row n of W = L⁻¹.
    for i in range(n):
        entry = matrix[n, i]
        for j in range(i + 1, n):
            entry += matrix[n, j] * matrix[j, i]
        matrix[n, i] = -entry


@inline
def hermitian_factor(matrix: View, weights: View) -> None:
    r"""Factor a positive definite matrix in place, as the first step of solving a system.

    With $S = L D L^H$, where $L$ is lower triangular with ones on its diagonal, this finds
    $W = L^{-1}$ and $w_n = 1 / D_{nn}$, so that

    $$
    S^{-1} = W^H \mathrm{diag}(w) W.
    $$

    A pivot $D_{nn}$ that rounding has wiped out is raised to $2^{-21} S_{nn}$ in single precision,
    or $2^{-50} S_{nn}$ in double precision. So the result is always positive definite.

    The arguments are either `View`s, for 16 matrices in single precision, or plain arrays, for one
    matrix in double precision.

    Args:
        matrix: `[n, n]`, complex: the lower triangle of $S$. The entries below the diagonal are
            replaced by those of $W$.
        weights: `[n]`, real: receives $w$. Its length sets $n$, so `matrix` may be larger.

    Examples:
        The product of the weights is $1 / \det S$.

        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, hermitian_factor
        >>> @compile_on_call
        ... def factor(matrix, weights):
        ...     hermitian_factor(matrix, weights)
        >>> weights = np.empty(2)
        >>> factor(np.array([[2, -2j], [2j, 6]]), weights)
        >>> weights
        array([0.5 , 0.25])
    """
    # LLVM unrolls a loop over two rows, but finds one over four too long. Unrolled, a matrix of up
    # to 4 × 4 stays in registers.
    size = len(weights)
    for n in range(min(size, 2)):
        _factor_row(matrix, weights, n)
    for n in range(2, size):
        _factor_row(matrix, weights, n)


@inline
def hermitian_solve(matrix: View, weights: View, vector: View, solution: View) -> None:
    r"""Solve a positive definite system, after `hermitian_factor`.

    $$
    x = S^{-1} b = W^H \mathrm{diag}(w) W b
    $$

    Args:
        matrix: `[n, n]`: $W$, as `hermitian_factor` left it.
        weights: `[n]`: $w$, as `hermitian_factor` left it.
        vector: `[n]`, complex: $b$.
        solution: `[n]`, complex: receives $x$. It must not be the same memory as `vector`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, hermitian_factor, hermitian_solve
        >>> @compile_on_call
        ... def solve(matrix, weights, vector, solution):
        ...     hermitian_factor(matrix, weights)
        ...     hermitian_solve(matrix, weights, vector, solution)
        >>> solution = np.empty(2, complex)
        >>> solve(np.array([[2, -2j], [2j, 6]]), np.empty(2), np.array([8, 0j]), solution)
        >>> solution
        array([6.+0.j, 0.-2.j])
    """
    for n in range(len(weights)):
        whitened = vector[n]
        for i in range(n):
            whitened += matrix[n, i] * vector[i]
        whitened = _scaled(weights[n], whitened)
        solution[n] = whitened
        for i in range(n):
            solution[i] += matrix[n, i].conjugate() * whitened


@inline
def hermitian_inverse_diagonal(matrix: View, weights: View, diagonal: View) -> None:
    r"""Compute the diagonal of a positive definite matrix's inverse, after `hermitian_factor`.

    $$
    (S^{-1})_{ii} = w_i + \sum_{n > i} w_n |W_{ni}|^2
    $$

    Args:
        matrix: `[n, n]`: $W$, as `hermitian_factor` left it.
        weights: `[n]`: $w$, as `hermitian_factor` left it.
        diagonal: `[n]`, real: receives the diagonal of $S^{-1}$.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, hermitian_factor, hermitian_inverse_diagonal
        >>> @compile_on_call
        ... def error_variances(matrix, weights, variances):
        ...     hermitian_factor(matrix, weights)
        ...     hermitian_inverse_diagonal(matrix, weights, variances)
        >>> variances = np.empty(2)
        >>> error_variances(np.array([[2, -2j], [2j, 6]]), np.empty(2), variances)
        >>> variances
        array([0.75, 0.25])
    """
    for n in range(len(weights)):
        diagonal[n] = weights[n]
        for i in range(n):
            diagonal[i] += weights[n] * power(matrix[n, i])
