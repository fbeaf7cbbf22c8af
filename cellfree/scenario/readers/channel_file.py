"""Reads measured or ray-traced channels, or only their large-scale gains, for channel.file.

The result is a `Recording`, whose frames the air uses in place of its own model.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellfree.arrays import Array, Complex, Real, power
from cellfree.errors import InputError
from cellfree.phy.air import Recording
from cellfree.scenario.readers.array_files import (
    as_linear_powers,
    check_axis_sizes,
    check_finite,
    read_arrays,
)
from cellfree.scenario.schema import Scenario

# The names that each array may have in a file, the preferred one first.
_ALIASES = {"h": ("h", "H", "channel", "channels"), "gain": ("gain", "gains", "beta")}

_LARGEST_PLAUSIBLE_GAIN = 1e-2  # -20 dB


def read_channels(path: Path) -> Recording:
    """Read channel coefficients, gains or both from an .npz or .mat file.

    The array `h` is [frames, APs, antennas, users], and `gain` is [frames, APs, users]. Both are
    linear, and include the path loss but not the transmit power. Without `gain`, the gain of user k
    at AP l in each frame is the mean over that AP's N antennas:

        gain[l, k] = (1 / N) Σ_n |h[l, n, k]|²
    """
    stored = read_arrays(path, [alias for aliases in _ALIASES.values() for alias in aliases])
    arrays = {}
    for name, aliases in _ALIASES.items():
        found = [alias for alias in aliases if alias in stored]
        if found:
            arrays[name] = stored[found[0]]
    try:
        return _as_recording(arrays, is_matlab=path.suffix.lower() == ".mat")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _as_recording(arrays: dict[str, Array], is_matlab: bool) -> Recording:
    """Check the arrays `h` and `gain`, and bring them into their full shapes."""
    check_finite(arrays)
    h = _full_coefficients(arrays["h"], is_matlab) if "h" in arrays else None
    if "gain" in arrays:
        gain = _full_gains(as_linear_powers("gain", arrays["gain"]), h)
    elif h is not None:
        gain = power(h).mean(2)
    else:
        raise InputError("the file has neither an array h of coefficients nor an array gain")

    _, aps, users = gain.shape
    check_axis_sizes({"APs": aps, "antennas": 1 if h is None else h.shape[2], "users": users})
    if not gain.any():
        raise InputError("every gain is 0")
    return Recording(gain, h, has_own_gains="gain" in arrays)


def _full_coefficients(h: Array, is_matlab: bool) -> Complex:
    """Return h as [frames, APs, antennas, users]."""
    shape = h.shape
    # MATLAB drops trailing axes of size 1. In a file from NumPy, any axis could be the missing one.
    if is_matlab and h.ndim < 4:
        shape = (*h.shape, 1, 1)[:4]
    if len(shape) != 4 or not h.size:
        raise InputError(f"h has shape {h.shape}, but must be [frames, APs, antennas, users]")
    return h.reshape(shape).astype(complex)


def _full_gains(gain: Real, h: Complex | None) -> Real:
    """Return the gains as [frames, APs, users]. Gains with no axis of frames hold for all."""
    if gain.ndim == 4:  # The file has a gain for each antenna.
        gain = gain.mean(2)
    if h is None:
        if gain.ndim not in (2, 3) or not gain.size:
            raise InputError(f"gain has shape {gain.shape}, but must be [frames, APs, users]")
        return gain.reshape(-1, *gain.shape[-2:])
    frames, aps, _, users = h.shape
    if gain.shape == (frames, aps) and users == 1:  # MATLAB dropped the axis of users.
        gain = gain[..., None]
    if gain.shape not in ((frames, aps, users), (1, aps, users), (aps, users)):
        expected = f"[frames, APs, users] = {(frames, aps, users)}"
        raise InputError(f"gain has shape {gain.shape}, but to match h it must be {expected}")
    return np.broadcast_to(gain, (frames, aps, users))


def recorded_sizes(recording: Recording) -> dict[tuple[str, str], int]:
    """Return the sizes that a recording fixes, by the section and the name of their keys."""
    _, aps, users = recording.gain.shape
    sizes = {("aps", "count"): aps, ("users", "count"): users}
    if recording.channel is not None:
        sizes["aps", "antennas"] = recording.channel.shape[2]
    return sizes


def recording_warnings(scenario: Scenario, recording: Recording) -> Iterator[str]:
    """Yield warnings about how a scenario uses its file of channels, and about unlikely values."""
    path = scenario.channel.file
    for (section, name), size in recorded_sizes(recording).items():
        table = getattr(scenario, section)
        if name in table.model_fields_set and getattr(table, name) != size:
            yield f"{section}.{name} is {size}, as in {path}, and not {getattr(table, name)}"
    if not recording.has_own_gains:
        yield f"{path} has no gain array, so receivers are given each frame's mean |h|² at each AP"

    frames = len(recording.gain)
    # A single frame of gains is a fixed deployment, for which each frame draws new fading.
    if scenario.frames > frames and (recording.channel is not None or frames > 1):
        yield (
            f"the {frames:,} frames of {path} repeat, so the confidence intervals hold for those "
            "channels only"
        )
    if recording.channel is not None:
        has_path = recording.gain > 0
        ratio = np.median(power(recording.channel).mean(2)[has_path] / recording.gain[has_path])
        if not 0.1 < ratio < 10:
            yield f"in {path}, |h|² is {ratio:.3g} times gain; both must include the path loss"
    if recording.gain.max() > _LARGEST_PLAUSIBLE_GAIN:
        yield (
            f"{path} has gains above -20 dB; gains must include the path loss, and not the "
            "transmit power"
        )
