"""Reads and checks a capture: recorded samples, with what a receiver must know about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, adjoint, parts, power
from cellfree.errors import InputError
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.pilots import Pilots
from cellfree.scenario import limits
from cellfree.scenario.readers.array_files import check_finite, check_powers, read_arrays
from cellfree.scenario.readers.links import first_number
from topologies.tree import Link

_REQUIRED = ("y", "pilots", "gain", "noise_power")
_TOLERANCE = 1e-3  # of pilots and constellation points, which may have been rounded


@dataclass(frozen=True)
class Capture:
    """A capture, scaled to unit noise.

    Attributes:
        samples: [frames, APs, antennas, slots].
        gain: [frames, APs, users].
        channel: [frames, APs, antennas, users], if recorded.
        symbols: [frames, users, data slots], if recorded.
        noise_amplitude: What the samples and the channel were divided by.
        has_frames_axis: Whether the file's arrays had one.
    """

    samples: Complex
    gain: Real
    pilots: Pilots
    constellation: Constellation
    links: list[Link] | None
    channel: Complex | None
    symbols: Integers | None
    noise_amplitude: float
    has_frames_axis: bool

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """As `Air.batch`. It holds copies, since a view would lead to the other APs' samples."""
        chosen = np.array(frames)
        pilots, channel = self.pilots[chosen], self.channel
        observations = {
            ap: Observation(
                self.samples[chosen, ap], self.gain[chosen, ap], pilots, self.constellation
            )
            for ap in observed
        }
        channels = None if channel is None else {ap: channel[chosen, ap] for ap in scored}
        symbols = None if self.symbols is None else self.symbols[chosen]
        return Batch(frames, pilots, observations, channels, symbols)

    def doubts(self) -> Iterator[str]:
        """What is allowed, but hardly what the user meant."""
        expected = 1 + self.gain.sum(-1)
        ratio = np.median(power(self.samples[..., self.pilots.slots :]).mean((2, 3)) / expected)
        if not 0.1 < ratio < 10:
            yield (
                f"y has {ratio:.3g} times the power that gain and noise_power predict; both must "
                "be linear powers in the unit of |y|², with the transmit power in gain"
            )


def read_capture(path: Path, constellation: Constellation) -> Capture:
    """Read an .npz or .mat file."""
    arrays = read_arrays(path, (*_REQUIRED, "links", "h", "x"))
    try:
        return _check(arrays, constellation)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check(arrays: dict[str, Array], constellation: Constellation) -> Capture:
    for name in _REQUIRED:
        if name not in arrays:
            raise InputError(f"the array {name} is missing; a capture has {', '.join(_REQUIRED)}")
    check_finite(arrays)

    sizes, has_frames_axis = _sizes(arrays["y"], arrays["pilots"]), arrays["y"].ndim == 4

    def shaped(name: str, *axes: str) -> Array:
        return _shaped(name, arrays[name], {axis: sizes[axis] for axis in axes}, sizes["frames"])

    if arrays["noise_power"].size != 1:
        raise InputError(
            f"noise_power has shape {arrays['noise_power'].shape}, but must be a scalar"
        )
    noise_power = float(check_powers("noise_power", arrays["noise_power"]).item())
    gain = check_powers("gain", shaped("gain", "APs", "users"))
    if noise_power == 0:
        raise InputError("noise_power must be above 0")
    amplitude, most = noise_power**0.5, 10 ** (limits.SNR_DB / 10)
    for name, largest in (("gain", float(gain.max()) ** 0.5), ("y", float(abs(arrays["y"]).max()))):
        if largest > most**0.5 * amplitude:
            raise InputError(f"{name} is more than {limits.SNR_DB:g} dB above noise_power")

    channel = shaped("h", "APs", "antennas", "users") if "h" in arrays else None
    sent = shaped("x", "users", "data slots") if "x" in arrays else None
    return Capture(
        samples=shaped("y", "APs", "antennas", "slots").astype(complex) / amplitude,
        gain=gain / noise_power,
        pilots=_pilots(arrays["pilots"].astype(complex), sizes["frames"]),
        constellation=constellation,
        links=_links(arrays["links"], sizes["APs"]) if "links" in arrays else None,
        channel=None if channel is None else channel.astype(complex) / amplitude,
        symbols=None if sent is None else _symbols(sent, constellation),
        noise_amplitude=amplitude,
        has_frames_axis=has_frames_axis,
    )


def _sizes(y: Array, pilots: Array) -> dict[str, int]:
    if y.ndim not in (3, 4) or not y.size:
        raise InputError(f"y has shape {y.shape}, but must be [frames, APs, antennas, slots]")
    if pilots.ndim != 2 or not pilots.size:
        raise InputError(f"pilots has shape {pilots.shape}, but must be [users, pilot slots]")
    sizes = dict(zip(("frames", "APs", "antennas", "slots"), (1, *y.shape)[-4:], strict=True))
    sizes |= {"users": len(pilots), "data slots": sizes["slots"] - pilots.shape[1]}
    if sizes["data slots"] < 1:
        cause = (
            f"its {sizes['slots']} slots leave none for data after {pilots.shape[1]} pilot slots"
        )
        raise InputError(f"y has shape {y.shape}: {cause}")
    most = {"APs": limits.APS, "antennas": limits.ANTENNAS, "users": limits.USERS}
    for axis, limit in (most | {"data slots": limits.SLOTS}).items():
        if sizes[axis] > limit:
            raise InputError(f"it has {sizes[axis]} {axis}; the limit is {limit}")
    return sizes


def _shaped(name: str, array: Array, axes: dict[str, int], frames: int) -> Array:
    """The array as [frames, *axes]. MATLAB drops last axes of size 1; gains may hold for all."""

    def fits(*shape: int) -> bool:
        spare = len(shape) - array.ndim
        return (*array.shape, *[1] * spare) == shape

    inner = tuple(axes.values())
    if fits(frames, *inner):
        return array.reshape(frames, *inner)
    if (frames == 1 or name == "gain") and (fits(*inner) or fits(1, *inner)):
        return np.broadcast_to(array.reshape(inner), (frames, *inner))
    wanted = f"[frames, {', '.join(axes)}] = {(frames, *inner)}"
    raise InputError(f"{name} has shape {array.shape}, but by y and pilots it must be {wanted}")


def _pilots(rows: Complex, frames: int) -> Pilots:
    energy = power(rows).sum(1)
    if not energy.all():
        raise InputError(f"the pilot of user {energy.argmin()} is all zeros")
    inner = rows @ adjoint(rows)
    equal = energy[:, None] + energy - 2 * inner.real <= _TOLERANCE**2 * energy
    neither = ~equal & (power(inner) > _TOLERANCE**2 * np.outer(energy, energy))
    if neither.any():
        a, b = np.argwhere(neither)[0]
        raise InputError(f"the pilots of users {a} and {b} are neither equal nor orthogonal")
    owners, assignment = np.unique(equal.argmax(1), return_inverse=True)
    return Pilots(rows[owners], np.tile(assignment, (frames, 1)))


def _links(array: Array, aps: int) -> list[Link]:
    if array.size and (array.ndim > 2 or array.shape[-1:] != (2,)):
        raise InputError(f"links has shape {array.shape}, but must be [links, 2]")
    if (array != array.real.round()).any():
        raise InputError("links must hold whole numbers")
    ends = [int(end) for end in array.real.ravel()]
    first = first_number(ends, aps)
    links = [(a - first, b - first) for a, b in zip(ends[::2], ends[1::2], strict=True)]
    for row, (a, b) in enumerate(links):
        if a == b or min(a, b) < 0 or max(a, b) >= aps:
            cause = f"must join two of the APs {first} to {aps - 1 + first}"
            raise InputError(f"links[{row}] is {(a + first, b + first)}, but {cause}")
    return links


def _symbols(sent: Array, constellation: Constellation) -> Integers:
    symbols = constellation.nearest(parts(sent.astype(complex)))
    if abs(constellation.points[symbols] - sent).max() > _TOLERANCE:
        raise InputError(
            f"x holds values that are no points of {constellation.order}-QAM with unit energy; "
            "name the constellation, as in --set frame.modulation=16qam"
        )
    return symbols
