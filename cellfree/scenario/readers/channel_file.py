"""Reads measured or ray-traced channels, or only their gains."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cellfree.arrays import Array, power
from cellfree.errors import InputError
from cellfree.phy.air import Recording
from cellfree.scenario import limits
from cellfree.scenario.readers.array_files import check_finite, check_powers, read_arrays
from cellfree.scenario.schema import Scenario

_NAMES = {"h": ("h", "H", "channel", "channels"), "gain": ("gain", "gains", "beta")}


def read_channels(path: Path) -> Recording:
    """Read `h` of [frames, APs, antennas, users], `gain` of [frames, APs, users], or both."""
    stored = read_arrays(path, [name for names in _NAMES.values() for name in names])
    arrays = {key: stored[n] for key, names in _NAMES.items() for n in names[::-1] if n in stored}
    try:
        if not arrays:
            raise InputError("it has neither an array h of coefficients nor an array gain")
        check_finite(arrays)
        return _check(arrays.get("h"), arrays.get("gain"), path.suffix.lower() == ".mat")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check(h: Array | None, gain: Array | None, is_matlab: bool) -> Recording:
    if h is not None:
        # MATLAB drops last axes of size 1. From NumPy, three axes could mean anything.
        shape = (*h.shape, 1, 1)[:4] if is_matlab and h.ndim < 4 else h.shape
        if len(shape) != 4 or not h.size:
            raise InputError(f"h has shape {h.shape}, but must be [frames, APs, antennas, users]")
        h = h.reshape(shape).astype(complex)
    if gain is None:
        assert h is not None
        recording = Recording(power(h).mean(2), h, has_own_gains=False)
    else:
        recording = Recording(_gains(check_powers("gain", gain), h), h, has_own_gains=True)

    _, aps, users = recording.gain.shape
    sizes = {"APs": (aps, limits.APS), "users": (users, limits.USERS)}
    sizes["antennas"] = 1 if h is None else h.shape[2], limits.ANTENNAS
    for axis, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(f"it has {size} {axis}; the limit is {limit}")
    if not recording.gain.any():
        raise InputError("every gain is 0")
    return recording


def _gains(gain: Array, h: Array | None) -> Array:
    if gain.ndim == 4:  # one for each antenna
        gain = gain.mean(2)
    if h is None:
        if gain.ndim not in (2, 3) or not gain.size:
            raise InputError(f"gain has shape {gain.shape}, but must be [frames, APs, users]")
        return gain.reshape(-1, *gain.shape[-2:])
    frames, aps, _, users = h.shape
    if gain.shape == (frames, aps) and users == 1:
        gain = gain[..., None]
    if gain.shape not in ((frames, aps, users), (1, aps, users), (aps, users)):
        wanted = f"[frames, APs, users] = {(frames, aps, users)}"
        raise InputError(f"gain has shape {gain.shape}, but by h it must be {wanted}")
    return np.broadcast_to(gain, (frames, aps, users))


def _recorded_sizes(recording: Recording) -> dict[str, int]:
    _, aps, users = recording.gain.shape
    sizes = {"aps.count": aps, "users.count": users}
    return (
        sizes if recording.channel is None else sizes | {"aps.antennas": recording.channel.shape[2]}
    )


def fitted_to(recording: Recording, scenario: Scenario) -> Scenario:
    """The scenario with the file's sizes, if the two go together."""
    channel = scenario.channel
    if channel.model != "rayleigh" or channel.shadowing_db:
        raise InputError("channel.file takes the place of channel.model and channel.shadowing_db")
    if channel.correlation or not scenario.users.have_path_loss:
        raise InputError(
            "channel.file takes the place of channel.correlation and of any SNR that is set"
        )
    if channel.doppler and recording.channel is not None:
        raise InputError(f"{channel.file}: its h cannot age; give only gain, or no channel.doppler")
    largest = (
        recording.gain.max()
        if recording.channel is None
        else max(recording.gain.max(), abs(recording.channel).max() ** 2)
    )
    snr_db = 10 * math.log10(largest) + scenario.users.power_dbm - channel.noise_dbm
    if abs(snr_db) > limits.SNR_DB:
        cause = (
            f"its strongest link has an SNR of {snr_db:.0f} dB; the limit is ±{limits.SNR_DB:g} dB"
        )
        raise InputError(f"{channel.file}: {cause}. Gains are linear, without the transmit power")
    for key, size in _recorded_sizes(recording).items():
        section, name = key.split(".")
        changed = getattr(scenario, section).model_copy(update={name: size})
        scenario = scenario.model_copy(update={section: changed})
    return scenario


def recording_doubts(scenario: Scenario, recording: Recording) -> Iterator[str]:
    """What the user should know of how the file is used."""
    path, frames = scenario.channel.file, len(recording.gain)
    for key, size in _recorded_sizes(recording).items():
        section, name = getattr(scenario, key.split(".")[0]), key.split(".")[1]
        if name in section.model_fields_set and getattr(section, name) != size:
            yield f"{key} is {size}, as in {path}, and not {getattr(section, name)}"
    if not recording.has_own_gains:
        yield f"{path} has no gain, so receivers are told each frame's mean |h|² at each AP"
    if scenario.frames > frames and (recording.channel is not None or frames > 1):
        yield f"the {frames:,} frames of {path} repeat; the intervals hold for those channels only"
    if recording.channel is not None:
        has_path = recording.gain > 0
        ratio = np.median(power(recording.channel).mean(2)[has_path] / recording.gain[has_path])
        if not 0.1 < ratio < 10:
            yield f"in {path}, |h|² is {ratio:.3g} times gain; both must hold the path loss"
    if recording.gain.max() > 1e-2:
        yield f"{path} has gains above -20 dB; they must hold the path loss, and no power"
