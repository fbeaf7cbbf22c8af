"""Type aliases for NumPy arrays, and four small operations on complex arrays.

An alias tells a reader and a type checker what kind of numbers an array holds. It fixes neither the
precision nor the shape, so each function's docstring gives its shapes. In a shape, `...` stands for
any number of leading axes, such as frames and APs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "Array",
    "Complex",
    "Flags",
    "Integers",
    "Real",
    "adjoint",
    "diagonal",
    "parts",
    "power",
]

Array = NDArray[Any]
"""A NumPy array with elements of any type.

Examples:
    >>> import numpy as np
    >>> from cellfree.arrays import Array
    >>> def first_frame(batch: Array) -> Array:
    ...     return batch[0]
    >>> first_frame(np.zeros((16, 2, 8))).shape
    (2, 8)
"""

Real = NDArray[np.floating[Any]]
"""An array of real numbers in single or double precision, such as gains or LLRs.

Examples:
    >>> import numpy as np
    >>> from cellfree.arrays import Real
    >>> def in_db(gain: Real) -> Real:
    ...     return 10 * np.log10(gain)
    >>> in_db(np.array([1.0, 100.0])).tolist()
    [0.0, 20.0]
"""

Complex = NDArray[np.complexfloating[Any, Any]]
"""An array of complex numbers in single or double precision, such as samples or channels.

Examples:
    >>> import numpy as np
    >>> from cellfree.arrays import Complex
    >>> def receive(channel: Complex, sent: Complex) -> Complex:
    ...     return channel @ sent
    >>> receive(np.array([[1, 1j]]), np.array([2, 1 + 0j])).tolist()
    [(2+1j)]
"""

Integers = NDArray[np.integer[Any]]
"""An array of integers of any width, such as the indices of symbols or of pilots.

Examples:
    >>> import numpy as np
    >>> from cellfree.arrays import Integers
    >>> def round_robin(users: int, pilots: int) -> Integers:
    ...     return np.arange(users) % pilots
    >>> round_robin(users=5, pilots=3).tolist()
    [0, 1, 2, 0, 1]
"""

Flags = NDArray[np.bool_]
"""An array of booleans, such as hard decisions on bits or a mask of users.

Examples:
    >>> import numpy as np
    >>> from cellfree.arrays import Flags, Real
    >>> def is_one(llr: Real) -> Flags:
    ...     return llr < 0  # LLR = ln P(0)/P(1)
    >>> is_one(np.array([2.5, -0.3])).tolist()
    [False, True]
"""


def power(values: Array) -> Real:
    r"""Return the squared magnitude of each element.

    $$|z|^2 = (\mathrm{Re}\,z)^2 + (\mathrm{Im}\,z)^2$$

    This avoids the square root that `abs(values) ** 2` takes.

    Args:
        values: Real or complex numbers $z$, of any shape.

    Returns:
        A real array of the same shape.

    Examples:
        >>> import numpy as np
        >>> from cellfree.arrays import power
        >>> power(np.array([3 + 4j, -2j])).tolist()
        [25.0, 4.0]
    """
    squared: Real = values.real**2 + values.imag**2
    return squared


def parts(values: Complex) -> Real:
    """Return the real and imaginary parts of complex numbers along a new last axis.

    The result is a view and not a copy: writing to it changes `values`.

    Args:
        values: Complex numbers, `[...]`. A real array has no imaginary parts to view, so convert
            it to a complex type first.

    Returns:
        `[..., 2]`, with the real part at index 0 and the imaginary part at index 1.

    Examples:
        >>> import numpy as np
        >>> from cellfree.arrays import parts
        >>> samples = np.array([1 + 2j, 3 - 4j])
        >>> parts(samples).tolist()
        [[1.0, 2.0], [3.0, -4.0]]
        >>> parts(samples)[:, 1] = 0
        >>> samples.tolist()
        [(1+0j), (3+0j)]
    """
    return values[..., None].view(values.real.dtype)


def adjoint(matrices: Array) -> Complex:
    r"""Return the conjugate transpose of each matrix in a stack.

    $$(A^H)_{mn} = A_{nm}^*$$

    Args:
        matrices: The matrices $A$, `[..., rows, columns]`.

    Returns:
        `[..., columns, rows]`.

    Examples:
        The Gram matrix $H^H H$ of each frame's channel has one row and one column per user:

        >>> import numpy as np
        >>> from cellfree.arrays import adjoint
        >>> channel = np.full((16, 4, 2), 1j)  # [frames, antennas, users]
        >>> gram = adjoint(channel) @ channel
        >>> gram.shape, float(gram[0, 0, 0].real)
        ((16, 2, 2), 4.0)
    """
    transposed: Complex = matrices.conj().swapaxes(-1, -2)
    return transposed


def diagonal(matrices: Array) -> Real:
    r"""Return the diagonal of each Hermitian matrix in a stack, as real numbers.

    $$d_n = \mathrm{Re}\,A_{nn}$$

    The diagonal of a Hermitian matrix is real. Of any other matrix, this function drops the
    imaginary parts without a warning.

    Args:
        matrices: The matrices $A$, `[..., size, size]`.

    Returns:
        `[..., size]`, as a read-only view.

    Examples:
        The diagonal of a covariance matrix holds the variances:

        >>> import numpy as np
        >>> from cellfree.arrays import diagonal
        >>> diagonal(np.array([[2, 1j], [-1j, 3]])).tolist()
        [2.0, 3.0]
    """
    entries: Real = np.diagonal(matrices, axis1=-2, axis2=-1).real
    return entries
