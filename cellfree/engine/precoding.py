"""Checks what a precoder's programs return, and says when each AP is ready to send it."""

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.fronthaul.timing import is_by
from cellfree.metrics.definitions import divergence
from cellfree.metrics.scores import Score
from cellfree.phy.downlink import EffectiveChannel
from cellfree.receiver.setting import Setting

_LEAST_VARIANCE = 1 - 1e-3  # the noise, less the rounding of a difference of large moments


def transmission(returned: object, ready_s: Real, setting: Setting) -> tuple[Complex | None, Score]:
    """Return what an AP sends, and its score with its time.

    The AP is silent in a frame whose signal is late or not finite. The latter counts as diverged.

    Args:
        returned: The result of the AP's program.
        ready_s: [frames]: the AP's clock at the end of its program.
        setting: The sizes and the deadline.

    Raises:
        ValueError: If the result is neither None nor an array of the right shape.
    """
    frames, deadline_s = len(ready_s), setting.network.deadline_s
    is_late = None if deadline_s is None else ~is_by(ready_s, deadline_s)
    signal, diverged = None, np.zeros(frames, bool)
    if returned is not None:
        shape = frames, setting.antennas, setting.data_slots
        signal = _numbers(returned, shape, "the signal [frames, antennas, data slots]")
        diverged = np.asarray(~np.isfinite(signal).all((1, 2)))
        signal[diverged if is_late is None else diverged | is_late] = 0
    measurements = {divergence.METRIC.name: diverged}
    return signal, Score(frames, measurements, decided_s=ready_s, is_late=is_late)


def statements_hold(setting: Setting) -> bool:
    """Return whether the users can rely on a precoder's formula for their effective channel."""
    return setting.is_plain and setting.network.deadline_s is None


def checked_statement(stated: object, frames: int, users: int) -> EffectiveChannel | None:
    """Return the effective channel that a precoder states, or None if it states none.

    Raises:
        ValueError: If it is no `EffectiveChannel`, or has the wrong shape or range.
    """
    if stated is None:
        return None
    if not isinstance(stated, EffectiveChannel):
        raise ValueError(f"it must return an EffectiveChannel or None, not {type(stated).__name__}")
    mean = _numbers(stated.mean, (frames, users), "EffectiveChannel.mean")
    variance = _numbers(stated.variance, (frames, users), "EffectiveChannel.variance").real
    if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
        raise ValueError("an EffectiveChannel must be finite")
    if variance.min() < _LEAST_VARIANCE:
        raise ValueError("EffectiveChannel.variance includes the noise, so it must be at least 1")
    if stated.has_converged is None:
        return EffectiveChannel(mean, variance)
    if np.shape(stated.has_converged) != (frames,):
        raise ValueError("EffectiveChannel.has_converged needs one flag for each frame")
    return EffectiveChannel(mean, variance, np.asarray(stated.has_converged, bool))


def _numbers(values: object, shape: tuple[int, ...], name: str) -> Complex:
    """Return a complex copy of an array, or refuse anything but numbers of this shape."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc":
        raise ValueError(f"{name} must be an array of numbers, not {type(values).__name__}")
    if values.shape != shape:
        raise ValueError(f"{name} has shape {values.shape}, but must have {shape}")
    return values.astype(complex, order="C")
