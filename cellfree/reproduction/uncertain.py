"""Computes differences, ratios and crossings of measured values that have 95% intervals.

A claim compares two measurements, and its verdict needs an interval for that comparison. In the
equations here, a measured value a has the interval from a_low to a_high.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Uncertain(NamedTuple):
    """A measured value with its 95% interval.

    Attributes:
        value: The estimate. It is NaN if nothing but the limits is known.
        low: The lower limit, or minus infinity if there is none.
        high: The upper limit, or infinity if there is none.
    """

    value: float
    low: float = -math.inf
    high: float = math.inf

    def log(self) -> "Uncertain":
        """Return ln a, with the interval from ln a_low to ln a_high.

        This is for quantities that cannot be negative: anything up to 0 becomes minus infinity.
        """
        return Uncertain(_log(self.value), _log(self.low), _log(self.high))

    def exp(self) -> "Uncertain":
        """Return exp a, with the interval from exp a_low to exp a_high."""
        return Uncertain(math.exp(self.value), math.exp(self.low), math.exp(self.high))


def difference(a: Uncertain, b: Uncertain) -> Uncertain:
    """Return d = a − b, with its interval by the method of Zou and Donner.

    The distances from the two values to their limits add in squares:

        d_low  = d − √((a − a_low)² + (b_high − b)²)
        d_high = d + √((a_high − a)² + (b − b_low)²)

    That takes a and b as independent. Two receivers on the same frames are positively correlated,
    so their interval is wider than it need be.

    If d is infinite or NaN, then only the limits are used:

        d_low  = a_low − b_high
        d_high = a_high − b_low

    >>> difference(Uncertain(10, 7, 11), Uncertain(2, 2, 6))
    Uncertain(value=8, low=3.0, high=9.0)
    """
    value = a.value - b.value
    if not math.isfinite(value):
        return Uncertain(value, low=a.low - b.high, high=a.high - b.low)
    distance_down = math.hypot(a.value - a.low, b.high - b.value)
    distance_up = math.hypot(a.high - a.value, b.value - b.low)
    return Uncertain(value, low=value - distance_down, high=value + distance_up)


def ratio(a: Uncertain, b: Uncertain) -> Uncertain:
    """Return a / b = exp(ln a − ln b), with the interval of that `difference` of logarithms."""
    return difference(a.log(), b.log()).exp()


def crossing(curve: Mapping[float, Uncertain], level: float) -> Uncertain:
    """Return the x at which a falling curve first reaches `level`.

    Let the curve have the values y₁ … yₙ at x₁ < … < xₙ, and let yₖ be the first with yₖ ≤ level.
    Linear interpolation between that point and the one before it gives

        x = xₖ₋₁ + (xₖ − xₖ₋₁) (yₖ₋₁ − level) / (yₖ₋₁ − yₖ).

    The same formula gives x_low from the points' lower limits, and x_high from their upper limits.
    The error of the interpolation itself is not in this interval.

    Nothing is extrapolated. If the values start at or below the level, or never reach it, x is NaN.
    For the limits:

        the limits' curve            x_low   x_high
        starts at or below the level   −∞      x₁
        never reaches the level        xₙ      +∞

    Args:
        curve: The values y by their x, in ascending order of x.
        level: The level to reach, on the same scale as y.

    >>> crossing({0: Uncertain(4, 3, 5), 2: Uncertain(0, -1, 1)}, 2)
    Uncertain(value=1.0, low=0.5, high=1.5)
    """
    xs = list(curve)
    value = _first_crossing(xs, [point.value for point in curve.values()], level)
    low = _first_crossing(xs, [point.low for point in curve.values()], level)
    high = _first_crossing(xs, [point.high for point in curve.values()], level)
    return Uncertain(
        value if math.isfinite(value) else math.nan, low=min(low, xs[-1]), high=max(high, xs[0])
    )


def _first_crossing(xs: Sequence[float], ys: Sequence[float], level: float) -> float:
    """Interpolate as in `crossing`. Return −∞ if ys starts at or below the level, +∞ if never."""
    k = next((index for index, y in enumerate(ys) if y <= level), None)
    if k is None:
        return math.inf
    if k == 0:
        return -math.inf
    if ys[k - 1] == math.inf:  # The formula would give ∞ / ∞, whose limit here is 1.
        return xs[k]
    share = (ys[k - 1] - level) / (ys[k - 1] - ys[k])
    return xs[k - 1] + share * (xs[k] - xs[k - 1])


def _log(x: float) -> float:
    """Return ln x, or −∞ for x ≤ 0. NaN stays NaN."""
    return -math.inf if x <= 0 else math.log(x)
