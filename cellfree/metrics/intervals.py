"""95% confidence intervals for error rates and for means.

Errors come in bursts, so the symbols of one frame are far from independent. Every interval here
therefore takes the frame as the independent sample.

SciPy is imported where it is called: each actor imports this module with the metrics, but computes
no interval, and should not pay for SciPy's start-up time and memory.
"""

import math

_TAIL = 0.025  # the probability beyond each end of an interval


def error_rate(
    frames: int, trials: int, errors: int, squares: int, burst: int
) -> tuple[float, float]:
    """Return Fay and Feuer's gamma interval for an error rate, with frames' errors as weights.

    Let e_f be the number of errors in frame f of F, and n the number of trials in all frames.

        E = Σ e_f                           the total of the errors
        V = (F Σ e_f² − E²) / (F − 1)       the variance of that total; Σ e_f² if F = 1
        low  = G(0.025; E, V) / n           or E / n if V = 0
        high = G(0.975; E + b, V + b²) / n  and at most 1

    G(p; m, v) is the p-quantile of the gamma distribution with mean m and variance v. A few bad
    frames hold most errors, and a short run has often missed the next one. So the upper end allows
    for one more frame with a burst of b errors.

    With no errors at all, the interval is from 0 to 1 − 0.025^(1/F), about 3.7 / F. That is the
    upper limit on the share of frames with errors, and so it holds for bursts of any size.

    Args:
        frames: F.
        trials: n.
        errors: E.
        squares: Σ e_f².
        burst: b.

    >>> error_rate(1000, 80_000, 0, 0, 10)[1] < 3.7 / 1000
    True
    """
    if not errors:
        return 0.0, 1 - _TAIL ** (1 / frames)
    variance = (squares * frames - errors**2) / (frames - 1) if frames > 1 else squares
    low = _gamma_quantile(_TAIL, errors, variance) if variance else errors
    high = _gamma_quantile(1 - _TAIL, errors + burst, variance + burst**2)
    return low / trials, min(high / trials, 1.0)


def error_free_limit(trials: int, burst: int) -> float:
    """Return the upper limit of an error rate after n trials with no error: −ln(0.025) b / n.

    It assumes that errors come in bursts of b, and that the number of bursts is Poisson.
    """
    return min(-math.log(_TAIL) * burst / trials, 1.0)


def proportion(share: float, count: int) -> tuple[float, float]:
    """Return Clopper and Pearson's interval for a share of N independent samples.

    With k = N × share, and B(p; a, b) as the p-quantile of the beta distribution, it is

        from B(0.025; k, N − k + 1) to B(0.975; k + 1, N − k)

    >>> [round(end, 3) for end in proportion(0.5, 10)]
    [0.187, 0.813]
    """
    from scipy.special import betaincinv

    hits, misses = share * count, (1 - share) * count
    low = float(betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return low, high


def mean(count: int, total: float, squares: float, among: int = 1) -> tuple[float, float]:
    """Return Student's interval for the mean m of N values x_i.

        m ± t sqrt((N Σ x_i² − (Σ x_i)²) / (N² (N − 1)))

    t is the 0.975-quantile of Student's distribution with N − 1 degrees of freedom. One value
    alone gives an interval of no width.

    Args:
        count: N.
        total: Σ x_i.
        squares: Σ x_i².
        among: The number of intervals that are to hold together. They share the 5% (Bonferroni).
    """
    from scipy.special import stdtrit

    degrees = max(count - 1, 1)
    variance = max(squares * count - total**2, 0) / (count**2 * degrees)
    half_width = float(stdtrit(degrees, 1 - _TAIL / among)) * math.sqrt(variance)
    return total / count - half_width, total / count + half_width


def mean_db(count: int, total: float, squares: float) -> tuple[float, float] | None:
    """Return the interval for a mean of positive values in dB, from the arguments of `mean`.

    If Student's interval is m ± w, this one is 10 log10(m) ± (10 / ln 10) w / m: the logarithm is
    linearized at m. Returns None for fewer than two values, or if all are 0.
    """
    if count < 2 or total <= 0:
        return None
    low, high = mean(count, total, squares)
    half_width = 10 / math.log(10) * (high - low) / (high + low)
    return decibels(total / count) - half_width, decibels(total / count) + half_width


def decibels(ratio: float) -> float:
    """Return a ratio of powers in dB, and no less than −300 dB, so that 0 stays finite."""
    return 10 * math.log10(max(ratio, 1e-30))


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    from scipy.special import gammaincinv

    return float(gammaincinv(mean**2 / variance, probability)) * variance / mean
