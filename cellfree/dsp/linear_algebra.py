"""The one kind of matrix that linear receivers invert."""

import numpy as np

from cellfree.arrays import Complex, diagonal

LOADING = 1e-15  # beside a large enough diagonal, rounding would lose the identity


def invert_plus_identity(gram: Complex) -> Complex:
    """(I + gram)⁻¹ for each positive semidefinite matrix in a stack."""
    loaded, index = gram.copy(), np.arange(gram.shape[-1])
    loaded[..., index, index] = 1 + (1 + LOADING * len(index)) * diagonal(gram)
    inverse: Complex = np.linalg.inv(loaded)
    return inverse
