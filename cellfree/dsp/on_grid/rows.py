"""What the kernels on a grid share. They keep real and imaginary parts in rows of their own."""

from typing import Any

import numba

from cellfree.arrays import Complex, Real
from cellfree.simd.compiler import inline


def given(kind: Any, axes: int) -> Any:
    """Return the numba type of an array in C order that a kernel only reads."""
    return numba.types.Array(kind, axes, "C", readonly=True)


def written(kind: Any, axes: int) -> Any:
    """Return the numba type of an array in C order that a kernel writes."""
    return numba.types.Array(kind, axes, "C")


@inline
def copy(source: Real, target: Real) -> None:
    """Copy as many values as both arrays hold."""
    for index in range(min(len(source), len(target))):
        target[index] = source[index]


@inline
def split(source: Complex, real: Real, imag: Real) -> None:
    """Copy the real and the imaginary parts of as many values as the arrays hold."""
    for index in range(min(len(source), len(real))):
        real[index], imag[index] = source[index].real, source[index].imag
