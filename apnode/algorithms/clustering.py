"""Which users an AP tracks, and what is left of the others."""

import dataclasses

import numpy as np

from cellfree import Observation
from cellfree.arrays import Integers, Real
from cellfree.phy import Pilots


def strongest(gain: Real, count: int) -> Integers:
    """[frames, users] to [frames, count]: the users with the largest gains, in order of number."""
    if count >= gain.shape[1]:
        return np.tile(np.arange(gain.shape[1]), (len(gain), 1))
    return np.sort(np.argpartition(gain, -count, axis=1)[:, -count:], axis=1)


def narrowed(observation: Observation, users: Integers) -> tuple[Observation, Real]:
    """An observation of these users alone. The others are noise, and contaminate their own pilots.

    Returns:
        That observation, with unit noise again; and [frames, 1, 1], what it was divided by.
    """
    pilots, frames = observation.pilots, np.arange(len(users))[:, None]
    others = observation.gain.copy()
    others[frames, users] = 0
    cells = frames * len(pilots.book) + pilots.assignment
    by_pilot = np.bincount(cells.ravel(), others.ravel(), len(users) * len(pilots.book))
    by_pilot = by_pilot.reshape(len(users), -1)
    noise, assignment = 1 + by_pilot.sum(1, keepdims=True), pilots.assignment[frames, users]
    despread = 1 / Pilots(pilots.book, assignment).energy + by_pilot[frames, assignment]
    amplitude = np.sqrt(noise)[..., None]
    return dataclasses.replace(
        observation,
        samples=observation.samples / amplitude,
        gain=observation.gain[frames, users] / noise,
        pilots=Pilots(pilots.book, assignment, despread / noise),
        scattering=None,
        adc=None,
    ), amplitude
