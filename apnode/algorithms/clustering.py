"""User-centric clustering: an AP serves its strongest users, and counts the others as noise."""

import dataclasses

import numpy as np

from cellfree import Observation
from cellfree.arrays import Integers, Real
from cellfree.phy import Pilots


def strongest(gain: Real, count: int) -> Integers:
    """Return the `count` users with the largest gains, in the order of their numbers.

    Args:
        gain: [frames, users].
        count: The users that the AP serves.

    Returns:
        [frames, count].
    """
    if count >= gain.shape[1]:
        return np.tile(np.arange(gain.shape[1]), (len(gain), 1))
    return np.sort(np.argpartition(gain, -count, axis=1)[:, -count:], axis=1)


def restrict_to(observation: Observation, users: Integers) -> tuple[Observation, Real]:
    """Make an observation of the served users alone, in which the others are noise.

    With g_j the gains of the users who are left out, the noise in a data slot has the power
    N = 1 + Σ_j g_j. The despread pilot of a served user, whose energy is E, has noise of the
    variance 1/E + Σ_j g_j, where j now runs only over the users of that pilot.

    Args:
        observation: The AP's observation of all users.
        users: [frames, served users].

    Returns:
        The new observation, divided by √N so that its noise has unit power again; and √N, as
        [frames, 1, 1].
    """
    pilots, frames = observation.pilots, np.arange(len(users))[:, None]
    left_out = observation.gain.copy()
    left_out[frames, users] = 0
    cells = frames * len(pilots.book) + pilots.assignment
    by_pilot = np.bincount(cells.ravel(), left_out.ravel(), len(users) * len(pilots.book))
    by_pilot = by_pilot.reshape(len(users), -1)
    noise = 1 + by_pilot.sum(1, keepdims=True)
    assignment = pilots.assignment[frames, users]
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
