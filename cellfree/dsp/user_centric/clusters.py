"""One drop's channel statistics, and the combiners of each cluster of APs in it.

A matrix over one AP's antennas has the size n: the number of antennas or, if they fade
independently, 1. It then stands for that multiple of the identity, as in `PilotMMSE`.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, adjoint
from cellfree.dsp.detection import combiners_by_smaller_inverse
from cellfree.dsp.estimation import PilotMMSE, whiten_flops
from cellfree.dsp.linear_algebra import (
    cholesky_flops,
    gram_flops,
    multiply,
    product_flops,
    solve_flops,
    whitening_matrix,
)
from cellfree.phy.frames import Observation

Scheme = Literal["mmse", "p-mmse", "p-rzf", "mr"]


def served_users(observation: Observation) -> Flags:
    """Return `Observation.serves`, also where the AP serves all users."""
    serves = observation.serves
    return np.ones(observation.gain.shape, bool) if serves is None else serves


def data_powers(observation: Observation, at_full_power: bool = False) -> Real:
    """Return `Observation.data_power`, or ones if there is none or it is to be ignored."""
    shares = None if at_full_power else observation.data_power
    return np.ones(observation.gain.shape) if shares is None else shares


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
        rows = combiners_by_smaller_inverse(
            whitened.reshape(*whitened.shape[:-3], -1, len(self.suppressed))
        )
        columns = adjoint(rows[..., np.searchsorted(self.suppressed, self.served), :])
        return multiply(adjoint(self.whitening), columns.reshape(*whitened.shape[:-1], -1))


@dataclass(frozen=True)
class Drop:
    """All that some APs know of one frame before they see its samples, and the scheme they use.

    Attributes:
        scheme: How the APs combine.
        antennas: The number of antennas at each AP.
        pilots: [users]: each user's pilot.
        serves: [APs, users].
        root: [APs, users, n, n]: A, where an estimate is A w and w is white for each AP and pilot.
        error: [APs, users, n, n]: the covariances C of the estimation errors.
        noise: [APs, n, n]: the covariances N of the noise.
        sent_power: [users]: the data powers with which the users send.
        assumed_power: [users]: the data powers that the combiners are made for.
    """

    scheme: Scheme
    antennas: int
    pilots: Integers
    serves: Flags
    root: Array
    error: Array
    noise: Array
    sent_power: Real
    assumed_power: Real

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
        return self._errors(slice(None), self.sent_power) + self.noise

    @functools.cached_property
    def clusters(self) -> list[Cluster]:
        """The distinct clusters. A user whom no AP serves is in none."""
        users_by_cluster: dict[bytes, list[int]] = {}
        for user in self.served.tolist():
            users_by_cluster.setdefault(self.serves[:, user].tobytes(), []).append(user)
        return [self._cluster(np.array(users)) for users in users_by_cluster.values()]

    def _cluster(self, served: Integers) -> Cluster:
        aps = np.flatnonzero(self.serves[:, served[0]])
        is_suppressed = np.full(len(self.pilots), self.scheme == "mmse")
        if self.scheme in ("p-mmse", "p-rzf"):
            is_suppressed = self.serves[aps].any(0)
        noise = self.noise[aps]
        if self.scheme in ("mmse", "p-mmse"):
            noise = noise + self._errors(aps, is_suppressed * self.assumed_power)
        suppressed = np.flatnonzero(is_suppressed)
        amplitude = np.sqrt(self.assumed_power[suppressed])
        return Cluster(aps, served, suppressed, amplitude, whitening_matrix(noise))

    def _errors(self, aps: Integers | slice, powers: Real) -> Array:
        """Return Σ_i powers_i C_i at some APs, as [APs, n, n]."""
        error = self.error[aps]
        total: Array = powers @ error.reshape(*error.shape[:2], -1)
        return total.reshape(error[:, 0].shape)


class Network:
    """The channel estimates of some APs in a batch of frames, and each frame's `Drop`."""

    def __init__(self, aps: Sequence[Observation], scheme: Scheme, at_full_power: bool) -> None:
        self.aps = aps
        self.scheme = scheme
        self.estimators = [PilotMMSE(each) for each in aps]
        self.serves = np.stack([served_users(each) for each in aps], 1)
        self.sent_power = data_powers(aps[0])
        self.assumed_power = data_powers(aps[0], at_full_power)

    def __len__(self) -> int:
        return len(self.serves)

    @functools.cached_property
    def _roots(self) -> list[Array]:
        return [each.estimate_root for each in self.estimators]

    def drop(self, frame: int) -> Drop:
        """Return the statistics of one frame."""
        noises = [each.noise_covariance for each in self.estimators]
        return Drop(
            scheme=self.scheme,
            antennas=self.aps[0].samples.shape[1],
            pilots=self.aps[0].pilots.assignment[frame],
            serves=self.serves[frame],
            root=np.array([each[frame] for each in self._roots]),
            error=np.array([each.error_covariance[frame] for each in self.estimators]),
            noise=np.array([each[frame % len(each)] for each in noises]),
            sent_power=self.sent_power[frame],
            assumed_power=self.assumed_power[frame],
        )


def cluster_flops(observation: Observation, aps: int, suppressed: int, served: int) -> int:
    """Count `Cluster.combiners`: whitening, the smaller inverse, and a solution for each user."""
    antennas = aps * observation.samples.shape[1]
    fewer, more = sorted((antennas, suppressed))
    count = gram_flops(fewer, more) + cholesky_flops(fewer) + solve_flops(fewer, served)
    if suppressed < antennas:
        count += product_flops(antennas, suppressed, served)
    return count + aps * whiten_flops(observation, suppressed + served)
