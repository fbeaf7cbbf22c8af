"""Elementary functions of lanes, to float32 accuracy. Numba's own do not vectorize."""

import math

from cellfree.simd.compiler import inline
from cellfree.simd.values import Lanes, binary_exponent, power_of_two, where

_LN2 = math.log(2)
_SQRT2 = math.sqrt(2)
_ROUNDER = 1.5 * 2**23  # adding this to a float32 pushes its fraction out of the mantissa
_NEGLIGIBLE = -60.0  # e⁻⁶⁰ is taken as 0, which keeps products clear of slow subnormal numbers


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger value; `b` if either is NaN."""
    return where(a > b, a, b)


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller value; `b` if either is NaN."""
    return where(b > a, a, b)


@inline
def power(z: Lanes) -> Lanes:
    """|z|² of a complex value."""
    return z.real * z.real + z.imag * z.imag


@inline
def exp(x: Lanes) -> Lanes:
    """eˣ for x up to 80: 2ⁿ times the Taylor series of the remainder."""
    bounded = maximum(x, _NEGLIGIBLE)
    n = (bounded * (1 / _LN2) + _ROUNDER) - _ROUNDER
    r = bounded - n * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return where(x > _NEGLIGIBLE, series * power_of_two(n), 0.0)


@inline
def log(x: Lanes) -> Lanes:
    """ln x for positive x: n ln 2 plus the series of 2 artanh((m - 1) / (m + 1)), with x = 2ⁿm."""
    n = binary_exponent(x * _SQRT2)
    m = x * power_of_two(-n)
    z = (m - 1) / (m + 1)
    zz = z * z
    return n * _LN2 + z * (2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7))))
