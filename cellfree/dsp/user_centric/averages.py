"""Means over the small-scale fading, for one drop."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real, power
from cellfree.dsp.fading_draws import Drops
from cellfree.dsp.linear_algebra import multiply
from cellfree.dsp.user_centric.clusters import Network


class Averages(NamedTuple):
    """The means of one drop, for the combiner v_k of each user k. They are 0 if no AP serves k."""

    mean: Complex
    variance: Real
    own_by_ap: Complex
    norm_by_ap: Real
    power_apart: Real
    noise: Real
    rate: Real


def average(network: Network, frame: int, first_ap: int, draws: int | None) -> Averages:
    """Average over draws of the estimates."""
    drop, first, draws = network.drop(frame), network.aps[0], draws or 256
    seed = [first.seed, int(first.numbers[frame])] if isinstance(first, Drops) else [0, 0]
    aps, users = drop.serves.shape
    shape = aps, len(first.pilots.book), drop.antennas, 2 * draws
    white = np.random.default_rng([*seed, first_ap]).normal(0, 0.5**0.5, shape).view(complex)
    channel = multiply(drop.root, white[:, drop.pilots]).transpose(3, 0, 2, 1)
    result = Averages(
        np.zeros((users, users), complex),
        np.zeros((users, users)),
        np.zeros((users, aps), complex),
        np.zeros((users, aps)),
        np.zeros((users, users)),
        np.zeros(users),
        np.zeros(users),
    )
    for cluster in drop.clusters:
        k, heard = cluster.served, channel[:, cluster.aps]
        v = cluster.combiners(heard)
        by_ap = v.conj().swapaxes(2, 3) @ heard
        total = by_ap.sum(1)
        covariance = np.einsum("dlmk,dlnk->lkmn", v.conj(), v) / draws
        norm = np.einsum("lknn->lk", covariance).real
        if drop.root.shape[-1] == 1:
            covariance = norm[..., None, None]
        errors = np.einsum("lkmn,limn->ki", covariance, drop.error[cluster.aps]).real
        mean = total.mean(0) * (drop.pilots[k, None] == drop.pilots)
        result.mean[k], result.variance[k] = mean, power(total - mean).mean(0) + errors
        result.own_by_ap[k[:, None], cluster.aps] = by_ap[:, :, range(len(k)), k].mean(0).T
        result.norm_by_ap[k[:, None], cluster.aps] = norm.T
        result.power_apart[k] = power(by_ap).sum(1).mean(0) + errors
        result.noise[k] = np.einsum("lkmn,lmn->k", covariance, drop.noise[cluster.aps]).real
        powers = power(total) * drop.sent_power
        signal = powers[:, range(len(k)), k]
        powers[:, range(len(k)), k] = 0
        noise = (v.conj() * multiply(drop.disturbance[cluster.aps], v)).real.sum((1, 2))
        result.rate[k] = np.log2(1 + signal / (powers.sum(2) + noise + 1e-300)).mean(0)
    return result
