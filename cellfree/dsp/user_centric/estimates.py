"""An AP's estimates of all users' channels, which is the work that grows with APs × users."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex
from cellfree.dsp.estimation import PilotMMSE
from cellfree.phy.frames import Observation
from cellfree.phy.waveform.pilots import Pilots

_MOST_ANTENNAS_IN_KERNEL = 8  # for more, NumPy's products are as fast
_ENTRIES_AT_ONCE = 2**15  # of the matrices, so that the temporary arrays stay in the cache


class Estimates(NamedTuple):
    """The attributes of `PilotMMSE` with these names, and each channel's `covariance` R."""

    channel: Complex
    error_covariance: Array
    noise_covariance: Array
    estimate_root: Array
    covariance: Array


def estimates_of(observation: Observation) -> Estimates:
    """Return what `PilotMMSE` gives. For a few correlated antennas, a kernel does the work."""
    pilots, scattering = observation.pilots, observation.scattering
    frames, antennas, _ = observation.samples.shape
    covariance: Array = observation.gain[..., None, None]
    if scattering:  # NumPy is faster at scaling the real and the imaginary parts side by side
        parts = np.ascontiguousarray(scattering.correlation(antennas)).view(float)
        covariance = np.multiply(covariance, parts, order="C").view(complex)
    is_small = 1 < antennas <= _MOST_ANTENNAS_IN_KERNEL
    if not (scattering and is_small and pilots.despread_noise is None):
        plain = PilotMMSE(observation)
        root, error = plain.estimate_root, plain.error_covariance
        return Estimates(plain.channel, error, plain.noise_covariance, root, covariance)

    from cellfree.dsp.user_centric.estimates_kernel import estimate  # it imports numba

    coloured_noise = observation.noise_covariance()
    noise = np.eye(antennas)[None] if coloured_noise is None else coloured_noise
    error, root = np.empty_like(covariance), np.empty_like(covariance)
    channel = np.array(pilots.despread(observation.samples).swapaxes(1, 2), complex, order="C")
    estimate(
        (0,) * antennas,
        covariance,
        np.array(np.broadcast_to(noise, (frames, antennas, antennas)), complex, order="C"),
        np.array(pilots.assignment, np.int64, order="C"),
        np.array(pilots.energy, float, order="C"),
        channel,
        error,
        root,
    )
    return Estimates(channel.swapaxes(1, 2), error, noise, root, covariance)


def estimates_in_frame(aps: Sequence[Observation], frame: int) -> tuple[Array, ...]:
    """Return the first four fields of `Estimates` for one frame, with APs in place of frames."""
    fields: list[Array] = []
    first = 0
    for some in _similar_aps(aps):
        known = estimates_of(_as_frames(some, frame))[:4]
        if not fields:
            kinds = np.dtype(complex), known[1].dtype, known[1].dtype, known[3].dtype
            shapes = [(len(aps), *each.shape[1:]) for each in known]
            fields = [np.empty(shape, kind) for shape, kind in zip(shapes, kinds, strict=True)]
        for field, values in zip(fields, known, strict=True):
            field[first : first + len(some)] = values
        first += len(some)
    return tuple(fields)


def _similar_aps(aps: Sequence[Observation]) -> Iterator[list[Observation]]:
    """Yield the APs in order, in small groups that agree in all that has no axis of frames."""
    size = aps[0].samples.shape[1] if aps[0].scattering else 1
    most = max(1, _ENTRIES_AT_ONCE // (aps[0].gain.shape[1] * size**2))

    def kind(ap: Observation) -> tuple[object, ...]:
        model = ap.scattering and ap.scattering.model
        return ap.interference, model, ap.pilots.despread_noise is None

    for _, group in itertools.groupby(aps, kind):
        while some := list(itertools.islice(group, most)):
            yield some


def _as_frames(aps: list[Observation], frame: int) -> Observation:
    """Return the pilot slots of one frame at several APs, as if they were frames of one AP."""
    first = aps[0]
    pilots, scattering, noise = first.pilots, first.scattering, None
    if scattering:
        angles = [each.scattering.angle_rad[frame] for each in aps if each.scattering]
        scattering = replace(scattering, angle_rad=np.array(angles))
    if pilots.despread_noise is not None:
        noise = 1 / np.array([each.pilots.energy[frame] for each in aps])
    return Observation(
        samples=np.array([each.samples[frame, :, : pilots.slots] for each in aps]),
        gain=np.array([each.gain[frame] for each in aps]),
        pilots=Pilots(pilots.book, np.tile(pilots.assignment[frame], (len(aps), 1)), noise),
        constellation=first.constellation,
        scattering=scattering,
        interference=first.interference,
    )
