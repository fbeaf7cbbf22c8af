"""95% intervals that take the frame as the sample, since errors come in bursts."""

import math

from scipy.special import gammaincinv, stdtrit

_TAIL = 0.025


def error_rate(
    frames: int, trials: int, errors: int, squares: int, burst: int
) -> tuple[float, float]:
    """The gamma interval of Fay and Feuer, with each frame's error count as a weight.

    A few bad frames hold most errors, and a short run has often missed the next. So the upper end
    allows for one more burst. With no errors at all, it is the bound on the share of bad frames.

    Args:
        frames: How many there were.
        trials: The decisions in all of them.
        errors: The wrong ones.
        squares: The sum over frames of the square of each one's errors.
        burst: The errors of the burst to allow for.

    >>> error_rate(1000, 80_000, 0, 0, 10)[1] < 3.7 / 1000
    True
    """
    if not errors:
        return 0.0, 1 - _TAIL ** (1 / frames)
    variance = (squares * frames - errors**2) / (frames - 1) if frames > 1 else squares
    low = _gamma_quantile(_TAIL, errors, variance) if variance else errors
    high = _gamma_quantile(1 - _TAIL, errors + burst, variance + burst**2)
    return low / trials, min(high / trials, 1.0)


def bursts_unseen(trials: int, burst: int) -> float:
    """The upper end where no error was seen, if errors come in bursts of this size."""
    return min(-math.log(_TAIL) * burst / trials, 1.0)


def mean(count: int, total: float, squares: float) -> tuple[float, float]:
    """Student's interval for a mean, from the sum of the values and that of their squares."""
    variance = max(squares * count - total**2, 0) / (count**2 * max(count - 1, 1))
    half_width = float(stdtrit(max(count - 1, 1), 1 - _TAIL)) * math.sqrt(variance)
    return total / count - half_width, total / count + half_width


def mean_db(count: int, total: float, squares: float) -> tuple[float, float] | None:
    """The same for the logarithm of a mean of positive values, in dB."""
    if count < 2 or total <= 0:
        return None
    low, high = mean(count, total, squares)
    half_width = 10 / math.log(10) * (high - low) / (high + low)
    return decibels(total / count) - half_width, decibels(total / count) + half_width


def decibels(ratio: float) -> float:
    """A ratio of powers in dB, and no lower than -300."""
    return 10 * math.log10(max(ratio, 1e-30))


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    return float(gammaincinv(mean**2 / variance, probability)) * variance / mean
