"""The means over the fading for any directions, from frames that are drawn for that purpose."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, power
from cellfree.dsp.fading_draws import Drops
from cellfree.dsp.linear_algebra import cholesky
from cellfree.phy.frames import Observation

_DRAWS_AT_ONCE = 64
_ROUNDS = 8

Directions = Callable[[Sequence[Observation]], Complex]
"""Maps some APs' observations to the directions v, [frames, APs, antennas, users]."""


class DrawnMoments(NamedTuple):
    """The means for the direction v_k of each user k, and the true channel h_i of each user i.

    Attributes:
        mean: [frames, k, i]: E v_kᴴ h_i.
        variance: [frames, k, i]: the variance of v_kᴴ h_i.
        incoherent: [frames, k, i]: Σ_l E |v_klᴴ h_il|².
        norm: [frames, k, APs]: E ‖v_kl‖².
    """

    mean: Complex
    variance: Real
    incoherent: Real
    norm: Real


def as_drops(observation: Observation) -> Drops:
    """Let the frames' numbers seed the draws, so that all nodes and the analysis draw alike.

    Each frame then has draws of its own, and their errors average out even if the gains are fixed.
    """
    if isinstance(observation, Drops) and observation.known is not None:
        return observation  # the analysis of fixed gains, which has far more draws
    values = {each.name: getattr(observation, each.name) for each in fields(Observation)}
    numbers = observation.frame_numbers
    if numbers is None:
        numbers = np.arange(len(observation.gain))
    return Drops(**values, seed=0, numbers=numbers)


def served_directions(directions: Directions, aps: Sequence[Observation]) -> Complex:
    """Return the directions, with 0 where an AP does not serve a user or does not hear it.

    Raises:
        ValueError: If they have the wrong shape.
    """
    values = np.asarray(directions(aps))
    frames, antennas, _ = aps[0].samples.shape
    users = aps[0].gain.shape[1]
    if values.shape != (frames, len(aps), antennas, users):
        raise ValueError(
            f"directions must return {antennas} antennas × {users} users for each frame and AP, in"
            f" the shape of the channel estimates, but returned {values.shape}"
        )
    is_used = [(each.gain > 0) & (True if each.serves is None else each.serves) for each in aps]
    return np.where(np.stack(is_used, 1)[:, :, None], values, 0j)


def drawn_moments(directions: Directions, aps: Sequence[Drops], first_ap: int) -> DrawnMoments:
    """Average over new channels and pilot samples, with each frame's gains, angles and pilots."""
    by_frame = [_of_frame(directions, aps, frame, first_ap) for frame in range(len(aps[0].gain))]
    return DrawnMoments(*map(np.array, zip(*by_frame, strict=True)))


def _of_frame(
    directions: Directions, aps: Sequence[Drops], frame: int, first_ap: int
) -> DrawnMoments:
    generator = np.random.default_rng([int(aps[0].numbers[frame]), first_ap])
    users, draws = aps[0].gain.shape[1], _ROUNDS * _DRAWS_AT_ONCE
    mean, norm = np.zeros((users, users), complex), np.zeros((users, len(aps)))
    second, incoherent = np.zeros((2, users, users))
    copies = [each[np.full(_DRAWS_AT_ONCE, frame)] for each in aps]
    for _ in range(_ROUNDS):
        channels, observed = zip(*(_drawn_anew(each, generator) for each in copies), strict=True)
        values = served_directions(directions, observed)
        total = np.zeros((_DRAWS_AT_ONCE, users, users), complex)
        for ap, channel in enumerate(channels):
            part = adjoint(values[:, ap]) @ channel
            total += part
            incoherent += power(part).sum(0) / draws
        mean += total.sum(0) / draws
        second += power(total).sum(0) / draws
        norm += power(values).sum((0, 2)).T / draws
    return DrawnMoments(mean, np.maximum(second - power(mean), 0), incoherent, norm)


def _drawn_anew(ap: Observation, generator: np.random.Generator) -> tuple[Complex, Observation]:
    """Draw a channel [frames, antennas, users], and return it with its pilot samples."""
    frames, antennas, _ = ap.samples.shape

    def white(columns: int) -> Complex:
        return generator.normal(0, 0.5**0.5, (frames, antennas, 2 * columns)).view(complex)

    channel, noise = white(ap.gain.shape[1]), white(ap.pilots.slots)
    if ap.scattering:
        channel = np.einsum("kmn,fnk->fmk", ap.scattering[:1].root(antennas)[0], channel)
    if (covariance := ap[:1].noise_covariance()) is not None:
        noise = cholesky(covariance) @ noise
    channel = channel * np.sqrt(ap.gain)[:, None]
    return channel, replace(ap, samples=channel @ ap.pilots.sequences + noise)
