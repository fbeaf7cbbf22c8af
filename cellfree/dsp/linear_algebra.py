"""Inverses and square roots of stacks of positive definite matrices, for NumPy code.

LAPACK does the work. Compiled kernels cannot afford a call to it for each small matrix, and use
`cellfree.simd.hermitian` instead.
"""

import numpy as np

from cellfree.arrays import Array, Complex, diagonal

LOADING = 1e-15
"""The diagonal of an n × n Gram matrix G is raised by n times this share before I + G is inverted.

Beside a large enough diagonal, rounding would lose the identity, and leave a singular matrix.
"""


def invert_plus_identity(gram: Complex) -> Complex:
    r"""Return $(I + G)^{-1}$ for each positive semidefinite matrix $G$ in a stack.

    For $G = H^H H$, this is the error covariance of the LMMSE estimate of $x$ from $y = H x + n$.
    The diagonal of $G$ is first raised by the share $10^{-15} n$, so that in double precision the
    inverse exists even if $G$ is singular and so large that rounding loses the identity.

    Args:
        gram: `[..., n, n]`: $G$. It is not changed.

    Returns:
        `[..., n, n]`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import invert_plus_identity
        >>> invert_plus_identity(np.diag([1.0, 3.0]))
        array([[0.5 , 0.  ],
               [0.  , 0.25]])
    """
    size = gram.shape[-1]
    index = np.arange(size)
    loaded = gram.copy()
    loaded[..., index, index] = 1 + (1 + LOADING * size) * diagonal(gram)
    return invert(loaded)


def invert(matrices: Array) -> Array:
    """Return the inverse of each matrix in a stack of [..., n, n]."""
    if matrices.shape[-1] == 1:  # LAPACK would take far longer than a division
        return 1 / matrices
    return np.linalg.inv(matrices)


def multiply(matrices: Array, columns: Array) -> Array:
    """Return matrices @ columns, where a 1 × 1 matrix stands for that multiple of the identity."""
    product: Array = matrices * columns if matrices.shape[-1] == 1 else matrices @ columns
    return product


def cholesky(covariances: Array) -> Array:
    """Return the lower triangular L with L Lᴴ = C, for each positive definite C of [..., n, n]."""
    if covariances.shape[-1] == 1:
        return np.sqrt(covariances)
    return np.linalg.cholesky(covariances)


def whitening_matrix(covariances: Array) -> Array:
    """Return L⁻¹, where L Lᴴ = C. It turns noise of covariance C into white noise of unit power."""
    return invert(cholesky(covariances))


def product_flops(rows: int, inner: int, columns: int) -> int:
    """Count a complex matrix product: a multiplication and an addition, 6 + 2, for each term."""
    return 8 * rows * inner * columns


def gram_flops(size: int, inner: int) -> int:
    """Count a product such as HᴴH, whose Hermitian result needs only half of the terms."""
    return 4 * size**2 * inner


def cholesky_flops(size: int) -> int:
    """Count the factorization S = L D Lᴴ of a complex matrix, which is about 4 n³ / 3."""
    return (4 * size**3 - 3 * size**2 + 2 * size) // 3


def solve_flops(size: int, columns: int = 1) -> int:
    """Count S⁻¹ b after the factorization: two triangular systems and D⁻¹, for each column b."""
    return (8 * size**2 - 6 * size) * columns


def inverse_diagonal_flops(size: int) -> int:
    """Count the diagonal of S⁻¹ after the factorization: L⁻¹, and its columns' weighted norms."""
    return size * (size - 1) * (8 * size - 1) // 6


def inverse_flops(size: int) -> int:
    """Count all of S⁻¹, about 4 n³: the factorization, L⁻¹ and a product take a third each."""
    return 3 * cholesky_flops(size)
