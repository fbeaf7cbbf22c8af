"""Elementary functions of `Lanes`, in single precision. Numba's own functions do not vectorize."""

import math

from cellfree.simd.compiler import inline
from cellfree.simd.values import (
    Lanes,
    as_exponent,
    binary_exponent,
    lanes,
    magnitude,
    make_complex,
    where,
)

_LN2 = math.log(2)
_SQRT2 = math.sqrt(2)
# Adding this to a float32 rounds it to a whole number n, and leaves n + 127 in the sum's last bits.
# That is how a float32 stores the exponent of 2ⁿ.
_ROUNDER = 1.5 * 2**23 + 127

NEGLIGIBLE = -60.0
"""`exp` returns 0 from here down, which keeps products clear of slow subnormal numbers."""

# The coefficients of r, r², ... in a minimax polynomial for eʳ, with a relative error of 1e-7.
_EXP = 0.999999707, 0.499991483, 0.166676375, 0.0418980973, 0.00829028751
# The polynomial of `scaled_erfc`, highest power first. It interpolates at the Chebyshev points.
_ERFC = (
    -3.6270028e-05,
    -0.000193447915,
    0.000429883207,
    0.00143586135,
    -0.00324281985,
    -0.0107180161,
    0.0182214771,
    0.139731481,
    0.343580335,
    0.510791444,
)


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    r"""Return $\max(a, b)$ in each lane; or `b`, if either value is NaN.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, maximum, pack_tiles, real_view
        >>> @compile_on_call
        ... def floor(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = maximum(x[0], 0.0)
        >>> tiles = pack_tiles(np.array([-1.0, 2.0, np.nan]))
        >>> floor(tiles)
        >>> tiles[0, :3]
        array([0., 2., 0.], dtype=float32)
    """
    return where(a > b, a, b)


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    r"""Return $\min(a, b)$ in each lane; or `b`, if either value is NaN.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, minimum, pack_tiles, real_view
        >>> @compile_on_call
        ... def cap(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = minimum(x[0], 20.0)
        >>> tiles = pack_tiles(np.array([3.0, 50.0]))
        >>> cap(tiles)
        >>> tiles[0, :2]
        array([ 3., 20.], dtype=float32)
    """
    return where(b > a, a, b)


@inline
def power(z: Lanes) -> Lanes:
    """Return $|z|^2$ of complex `Lanes`, or of a plain complex number.

    Examples:
        >>> from cellfree.simd import compile_on_call, power
        >>> @compile_on_call
        ... def energy(z):
        ...     return power(z)
        >>> energy(3 + 4j)
        25.0
    """
    return z.real * z.real + z.imag * z.imag


@inline
def add_product(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Return the complex total + a b in four fused multiply-adds, where that sum would take six."""
    return make_complex(
        total.real + a.real * b.real - a.imag * b.imag,
        total.imag + a.real * b.imag + a.imag * b.real,
    )


@inline
def exp(x: Lanes) -> Lanes:
    r"""Return $e^x$ in each lane, for $x$ up to 80, with a relative error below $10^{-5}$.

    With $x = n \ln 2 + r$ and a whole $n$, this is $2^n$ times a polynomial in $r$. The result is
    exactly 0 for $x \le -60$, and for NaN. Above 80 it is not defined.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, exp, pack_tiles, real_view
        >>> @compile_on_call
        ... def exponential(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = exp(x[0])
        >>> tiles = pack_tiles(np.array([1.0, -70.0]))
        >>> exponential(tiles)
        >>> tiles[0, :2].round(3)
        array([2.718, 0.   ], dtype=float32)
    """
    bounded = maximum(x, NEGLIGIBLE)
    rounded = bounded * (1 / _LN2) + _ROUNDER
    r = bounded - (rounded - _ROUNDER) * _LN2
    series = 1 + r * (_EXP[0] + r * (_EXP[1] + r * (_EXP[2] + r * (_EXP[3] + r * _EXP[4]))))
    return where(x > NEGLIGIBLE, series * as_exponent(rounded), 0.0)


@inline
def log(x: Lanes) -> Lanes:
    r"""Return $\ln x$ in each lane, for positive $x$. For any other $x$ the result is not defined.

    With $x = 2^n m$ and $m$ near 1, it takes four terms of the series of artanh in

    $$
    \ln x = n \ln 2 + 2 \, \mathrm{artanh} \frac{m - 1}{m + 1}.
    $$

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, log, pack_tiles, real_view
        >>> @compile_on_call
        ... def logarithm(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = log(x[0])
        >>> tiles = pack_tiles(np.array([1.0, 10.0]))
        >>> logarithm(tiles)
        >>> tiles[0, :2].round(3)
        array([0.   , 2.303], dtype=float32)
    """
    n = binary_exponent(x * _SQRT2)
    m = x * as_exponent(_ROUNDER - n)
    z = (m - 1) / (m + 1)
    zz = z * z
    return n * _LN2 + z * (2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7))))


@inline
def scaled_erfc(x: Lanes) -> Lanes:
    r"""Return $e^{x^2} \mathrm{erfc}(x)$ in each lane, for $x \ge 0$, like SciPy's `erfcx`.

    Unlike erfc itself, it does not underflow in a Gaussian's tail. It is computed as $t$ times a
    polynomial in $2t - 1$, with $t = 2 / (2 + x)$.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, pack_tiles, real_view, scaled_erfc
        >>> @compile_on_call
        ... def tail(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = scaled_erfc(x[0])
        >>> tiles = pack_tiles(np.array([0.0, 30.0]))
        >>> tail(tiles)
        >>> tiles[0, :2].round(4)
        array([1.    , 0.0188], dtype=float32)
    """
    t = 2 / (2 + x)
    u = 2 * t - 1
    total = lanes(0.0)
    for coefficient in _ERFC:
        total = total * u + coefficient
    return t * total


@inline
def odds(llr: Lanes, limit: float) -> tuple[Lanes, Lanes]:
    """Return a bit's P(0) and P(1), each divided by the larger of the two.

    That is (1, e⁻ᴸ) for a positive LLR L, and else (eᴸ, 1). L is first clipped to ±`limit`.
    """
    lesser = exp(-minimum(magnitude(llr), limit))
    return where(llr > 0, 1.0, lesser), where(llr > 0, lesser, 1.0)


@inline
def log_add(a: Lanes, b: Lanes) -> Lanes:
    """Return ln(eᵃ + eᵇ), as max(a, b) + ln(1 + exp(-|a - b|)), which cannot overflow."""
    return maximum(a, b) + log(1 + exp(-magnitude(a - b)))
