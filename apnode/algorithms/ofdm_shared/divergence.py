"""Finds the OFDM frames whose channel estimate has blown up, so that they can be counted."""

from cellfree.arrays import Complex, Flags, power

_MAX_POWER_RATIO = 3.0


def has_diverged(taps: Complex, samples: Complex) -> Flags:
    """Flag the frames whose channel estimate has far more power than the samples can explain.

    Symbols have unit energy, so the true channel has less power than the samples, on average. A
    frame has diverged if its estimate is not finite, or if

        Σ_mnl |h_mnl|² > 3 Σ_m mean_t |y_mt|².

    Args:
        taps: The estimate h, [frames, antennas, users, taps].
        samples: y, [frames, antennas, data slots].

    Returns:
        [frames].
    """
    received_power = power(samples).mean(2).sum(1)
    is_plausible = power(taps).sum((1, 2, 3)) <= _MAX_POWER_RATIO * received_power  # False for NaN
    diverged: Flags = ~is_plausible
    return diverged
