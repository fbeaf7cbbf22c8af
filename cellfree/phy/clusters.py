"""User-centric clusters, and the pilots and powers that go with them.

These are the rules of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free
Massive MIMO". They look only at the large-scale gains β, as [frames, APs, users], which include
each user's full transmit power. Of two equal gains, the one with the lower number wins. Each rule
takes time in proportion to APs × users, or to users² for the pilots.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.phy.frames import Observation


def master_aps(gain: Real) -> Integers:
    """Return the AP with the largest gain for each user, [frames, users]."""
    masters: Integers = gain.argmax(1)
    return masters


def assign_at_masters(gain: Real, pilots: int) -> Integers:
    """Assign pilots as dynamic cooperation clustering (DCC) does (Algorithm 4.1).

    The first users take one pilot each. Every later user, in order, takes the pilot whose earlier
    users have the least sum of gains at its master AP.

    Returns:
        Each user's pilot, [frames, users].

    Examples:
        User 2's master is AP 1, where user 0 is weaker than user 1.

        >>> assign_at_masters(np.array([[[9, 2, 1], [1, 8, 5]]]), 2)
        array([[0, 1, 0]])
    """
    frames, _, users = gain.shape
    frame, masters = np.arange(frames), master_aps(gain)
    assignment = np.tile(np.arange(users), (frames, 1))
    for user in range(pilots, users):
        at_master = gain[frame, masters[:, user], :user]
        frame_and_pilot = frame[:, None] * pilots + assignment[:, :user]
        contamination = np.bincount(frame_and_pilot.ravel(), at_master.ravel())
        assignment[:, user] = contamination.reshape(frames, pilots).argmin(1)
    return assignment


def form_clusters(gain: Real, assignment: Integers) -> Flags:
    """Return which AP serves which user under DCC (Algorithm 4.1), as [frames, APs, users].

    A user is served by its master AP. Each AP also serves the strongest user of each pilot, unless
    it hears no user of that pilot at all.

    Args:
        gain: [frames, APs, users].
        assignment: Each user's pilot, [frames, users].

    Examples:
        Users 0 and 1 share a pilot. AP 0 is the master of both, and AP 1 hears user 1 better.

        >>> form_clusters(np.array([[[9, 8], [1, 2]]]), np.array([[0, 0]])).astype(int)
        array([[[1, 1],
                [0, 1]]])
    """
    frames, aps, users = gain.shape
    frame = np.arange(frames)
    strongest_gain = np.zeros((frames, assignment.max() + 1, aps))
    strongest_user = np.full(strongest_gain.shape, -1)
    for user in range(users):
        pilot = frame, assignment[:, user]
        is_stronger = gain[..., user] > strongest_gain[pilot]
        strongest_gain[pilot] = np.where(is_stronger, gain[..., user], strongest_gain[pilot])
        strongest_user[pilot] = np.where(is_stronger, user, strongest_user[pilot])
    is_strongest = strongest_user[frame[:, None], assignment].swapaxes(1, 2) == np.arange(users)
    is_master = master_aps(gain)[:, None] == np.arange(aps)[:, None]
    serves: Flags = is_strongest | is_master
    return serves


def with_overlaps(
    observations: Mapping[int, Observation], serves: Iterable[Flags]
) -> dict[int, Observation]:
    """Tell each AP which users have a serving AP in common: the sets S_k of eq. 5.15.

    Args:
        observations: By AP, those that are to be told.
        serves: [frames, users] for every AP of the network, or nothing if there are no clusters.
    """
    by_ap = list(serves)
    if not by_ap:
        return dict(observations)
    matrix = np.stack(by_ap, axis=1, dtype=np.float32)
    overlaps = matrix.swapaxes(1, 2) @ matrix > 0
    return {ap: replace(each, overlaps=overlaps) for ap, each in observations.items()}


def fractional_powers(gain: Real, serves: Flags | None, exponent: float) -> Real:
    """Return each user's data power, as a share of its full power (eq. 7.35).

        share_k = Γ_k^v / max_i Γ_i^v,   with Γ_k = Σ_l β_lk over the APs that serve k

    The maximum is over the users that have a serving AP in common with k. A user with Γ = 0 is
    left out of it and keeps its full power, since it would otherwise silence its neighbours.

    Args:
        gain: [frames, APs, users].
        serves: [frames, APs, users], or None if every AP serves every user.
        exponent: v. Below 0 it helps the weak users, and above 0 the strong ones.

    Returns:
        [frames, users].

    Examples:
        >>> fractional_powers(np.array([[[1.0, 4.0, 0.0]]]), None, -0.5)
        array([[1. , 0.5, 1. ]])
    """
    if serves is None:
        serves = np.broadcast_to(True, gain.shape)
    total = gain.sum(1, where=serves)
    is_heard = total > 0
    weight = np.power(total, exponent, out=np.zeros_like(total), where=is_heard)
    at_aps = np.broadcast_to(weight[:, None], gain.shape).max(2, where=serves, initial=0)
    largest = np.broadcast_to(at_aps[..., None], gain.shape).max(1, where=serves, initial=0)
    shares: Real = np.divide(weight, largest, out=np.ones_like(weight), where=is_heard)
    return shares
