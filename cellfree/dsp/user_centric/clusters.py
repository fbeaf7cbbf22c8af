"""One drop's channel statistics, and the combiners of each cluster of APs in it.

A matrix over one AP's antennas has the size n: the number of antennas or, if they fade
independently, 1. It then stands for that multiple of the identity, as in `PilotMMSE`.
"""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, adjoint
from cellfree.dsp.detection import mmse_combiners
from cellfree.dsp.estimation import whiten_flops
from cellfree.dsp.linear_algebra import (
    cholesky_flops,
    gram_flops,
    multiply,
    product_flops,
    solve_flops,
    whitening_matrix,
)
from cellfree.dsp.user_centric.estimates import Estimates, estimates_in_frame, estimates_of
from cellfree.phy.frames import Observation

Scheme = Literal["mmse", "p-mmse", "p-rzf", "mr"]


def served_users(observation: Observation) -> Flags:
    """Return `Observation.serves`, also where the AP serves all users.

    Examples:
        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import served_users
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1)), assignment=np.array([[0, 0]]))
        >>> ap = Observation(np.zeros((1, 1, 1)), np.ones((1, 2)), pilots, Constellation(2))
        >>> served_users(ap)
        array([[ True,  True]])
    """
    serves = observation.serves
    return np.ones(observation.gain.shape, bool) if serves is None else serves


class Cluster(NamedTuple):
    """APs that combine their antennas for the users who have just these APs.

    Attributes:
        aps: The numbers of the APs, M_k.
        served: The numbers of the users.
        suppressed: The users whose estimates enter the inverse, in rising order. They include
            `served`, except that MR has no inverse and leaves this empty.
        amplitude: [suppressed]: √p_i, for the powers that the combiners are made for.
        whitening: [APs, n, n]: W, where (Wᴴ W)⁻¹ is the covariance that the scheme takes for noise.
    """

    aps: Integers
    served: Integers
    suppressed: Integers
    amplitude: Real
    whitening: Array

    @property
    def needed(self) -> Integers:
        """The users whose estimates the combiners are made from."""
        return self.suppressed if len(self.suppressed) else self.served

    def combiners(self, channel: Complex) -> Complex:
        """Return [..., APs, antennas, served], from the estimates [..., APs, antennas, needed]."""
        if not len(self.suppressed):
            return channel
        whitened = multiply(self.whitening, channel * self.amplitude)
        rows = mmse_combiners(whitened.reshape(*whitened.shape[:-3], -1, len(self.suppressed)))
        columns = adjoint(rows[..., np.searchsorted(self.suppressed, self.served), :])
        return multiply(adjoint(self.whitening), columns.reshape(*whitened.shape[:-1], -1))


class Summary(NamedTuple):
    """The attributes of a `Drop` that combining needs. They take far less memory than all."""

    channel: Complex
    clusters: list[Cluster]
    disturbance: Array


class Network:
    """Some APs in a batch of frames, and the scheme that they use.

    Attributes:
        serves: [frames, APs, users].
        sent_power: [frames, users]: the data powers with which the users send.
        assumed_power: [frames, users]: the data powers that the combiners are made for.
    """

    def __init__(self, aps: Sequence[Observation], scheme: Scheme, at_full_power: bool) -> None:
        self.aps = aps
        self.scheme = scheme
        self.serves: Flags = np.stack([served_users(each) for each in aps], 1)
        full = np.ones(aps[0].gain.shape)
        self.sent_power: Real = full if aps[0].data_power is None else aps[0].data_power
        self.assumed_power: Real = full if at_full_power else self.sent_power
        self._summaries: dict[int, Summary] = {}

    def __len__(self) -> int:
        return len(self.serves)

    @functools.cached_property
    def lone_estimates(self) -> Estimates:
        """The estimates of all frames, if the network is one AP."""
        (ap,) = self.aps
        return estimates_of(ap)

    def drop(self, frame: int) -> "Drop":
        """Work out a frame's `Drop`. Its matrices for every AP and user are too many to keep."""
        drop = Drop(self, frame)
        self._summaries[frame] = Summary(drop.channel, drop.clusters, drop.disturbance)
        return drop

    def summary(self, frame: int) -> Summary:
        """Return what is kept of a frame's `Drop`."""
        if frame not in self._summaries:
            self.drop(frame)
        return self._summaries[frame]


class Drop:
    """All that a network knows of one frame before it sees the data slots.

    Attributes:
        antennas: The number of antennas at each AP.
        pilots: [users]: each user's pilot.
        serves: [APs, users].
        channel: [APs, antennas, users]: the estimates.
        root: [APs, users, n, n]: A, where an estimate is A w, and w is white for each AP and pilot.
        error: [APs, users, n, n]: the covariances C of the estimation errors.
        noise: [APs, n, n]: the covariances N of the noise.
        sent_power: [users].
    """

    def __init__(self, network: Network, frame: int) -> None:
        self._network, self._frame = network, frame
        self.antennas: int = network.aps[0].samples.shape[1]
        self.pilots: Integers = network.aps[0].pilots.assignment[frame]
        self.serves: Flags = network.serves[frame]
        if len(network.aps) == 1:  # white noise has one covariance for all frames
            fields = tuple(each[None, frame % len(each)] for each in network.lone_estimates[:4])
        else:
            fields = estimates_in_frame(network.aps, frame)
        self.channel, self.error, self.noise, self.root = fields
        self.sent_power: Real = network.sent_power[frame]

    @functools.cached_property
    def served(self) -> Integers:
        """The users whom some AP serves, in rising order."""
        return np.flatnonzero(self.serves.any(0))

    @functools.cached_property
    def links(self) -> tuple[Integers, Integers]:
        """The AP and the user of each pair in which the AP serves the user, sorted by AP."""
        aps, users = np.nonzero(self.serves)
        return aps, users

    @functools.cached_property
    def disturbance(self) -> Array:
        """The covariance of noise and estimation errors, Σ_i p_i C_i + N: [APs, n, n]."""
        return np.asarray(_weighted_sums(self.error, self.sent_power[None])[:, 0] + self.noise)

    @functools.cached_property
    def clusters(self) -> list[Cluster]:
        """The distinct clusters. A user whom no AP serves is in none."""
        users_by_cluster: dict[bytes, list[int]] = {}
        for user in self.served.tolist():
            users_by_cluster.setdefault(self.serves[:, user].tobytes(), []).append(user)
        groups = [np.array(users) for users in users_by_cluster.values()]
        if not groups:
            return []
        scheme, powers = self._network.scheme, self._network.assumed_power[self._frame]
        is_member = self.serves[:, [users[0] for users in groups]]  # [APs, clusters]
        is_suppressed = np.full((len(groups), len(self.pilots)), scheme != "mr")
        if scheme in ("p-mmse", "p-rzf"):
            is_suppressed = is_member.T.astype(np.float32) @ self.serves.astype(np.float32) > 0

        # One product at each AP sums the errors for all the clusters that the AP is in.
        errors, place = None, is_member.cumsum(1) - 1
        if scheme in ("mmse", "p-mmse"):
            errors = _weighted_sums(self.error, (is_suppressed * powers)[served_first(is_member)])
        clusters = []
        for index, served in enumerate(groups):
            aps, users = np.flatnonzero(is_member[:, index]), np.flatnonzero(is_suppressed[index])
            noise = self.noise[aps] + (0 if errors is None else errors[aps, place[aps, index]])
            amplitude = np.sqrt(powers[users])
            clusters.append(Cluster(aps, served, users, amplitude, whitening_matrix(noise)))
        return clusters


def _weighted_sums(matrices: Array, weights: Real) -> Array:
    """Add [APs, users, n, n] with the weights [..., sums, users], to [APs, sums, n, n]."""
    entries = np.ascontiguousarray(matrices).reshape(*matrices.shape[:2], -1)
    totals: Array = (weights @ entries.view(entries.real.dtype)).view(entries.dtype)
    return totals.reshape(len(matrices), -1, *matrices.shape[2:])


def served_first(serves: Flags) -> Integers:
    """List the users that an AP serves in each frame, [frames, rows]. Others fill up the rows."""
    return np.argsort(~serves, axis=1, kind="stable")[:, : serves.sum(1).max()]


def cluster_flops(observation: Observation, aps: int, suppressed: int, served: int) -> int:
    """Count `Cluster.combiners`: whitening, the smaller inverse, and a solution for each user."""
    antennas = aps * observation.samples.shape[1]
    fewer, more = sorted((antennas, suppressed))
    count = gram_flops(fewer, more) + cholesky_flops(fewer) + solve_flops(fewer, served)
    if suppressed < antennas:
        count += product_flops(antennas, suppressed, served)
    return count + aps * whiten_flops(observation, suppressed + served)
