"""Sums over the users who share a pilot."""

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.phy.waveform.pilots import Pilots

_MOST_USERS_IN_PAIRS = 24  # beyond this, sums by pilot are faster than a product over all pairs


def sum_over_other_sharers(matrices: Array, gain: Real, pilots: Pilots) -> Array:
    """For each user, add the matrices [frames, users, n, n] of the other users of its pilot."""
    frames, users = gain.shape
    # Adding the real and the imaginary parts side by side is several times faster.
    dtype = np.result_type(matrices, float)
    entries = np.ascontiguousarray(matrices, dtype).reshape(frames, users, -1).view(float)
    if users <= _MOST_USERS_IN_PAIRS:
        sums: Array = (pilots.sharing & ~np.eye(users, dtype=bool)) @ entries
    else:
        group = pilots.assignment + len(pilots.book) * np.arange(frames)[:, None]
        sums = _sum_over_others(entries.reshape(frames * users, -1), gain.ravel(), group.ravel())
    return sums.view(dtype).reshape(matrices.shape)


def _sum_over_others(entries: Real, gain: Real, group: Integers) -> Real:
    """For each row of [rows, columns], add the other rows of its group.

    Subtracting a row from its group's sum would lose the weaker rows beside the strongest. So the
    row with the largest gain is kept out of the sum, and is added for the others afterwards.
    """
    rows, columns = entries.shape
    largest = np.zeros(group.max() + 1)
    np.maximum.at(largest, group, gain)
    (candidates,) = np.nonzero(gain == largest[group])
    leader_of_group = np.zeros(len(largest), int)
    leader_of_group[group[candidates]] = candidates
    leader = leader_of_group[group]

    is_weaker = (leader != np.arange(rows))[:, None]
    weaker = entries * is_weaker
    places = group[:, None] * columns + np.arange(columns)
    sums: Real = np.bincount(places.ravel(), weaker.ravel())[places] - weaker
    sums += entries[leader] * is_weaker
    return sums
