"""Means over the small-scale fading, for each frame of a network.

Only the estimates are drawn, by the methods of `fading_draws.py`. The rest is known exactly:

- An estimation error is independent of the combiner v. So it adds nothing to E vᴴh_i, and
  tr(C_i E v vᴴ) to E |vᴴh_i|².
- Turning the phase of another pilot's estimates leaves v as it is. So E vᴴh_i is 0 for the users of
  other pilots.

Which numbers are drawn depends on the observations, and never on the batch:

| Observations | Draws |
|---|---|
| Those of a node | The same random numbers for every frame |
| `Drops` | Each drop's own, so that the errors of different drops average out |
| `Drops` whose statistics are fixed | Many more, once for all drops |
"""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, adjoint, power
from cellfree.dsp.fading_draws import (
    TIMES_THE_DRAWS_IF_FIXED,
    Drops,
    EstimateSampler,
    statistics_of,
    stratified_white,
)
from cellfree.dsp.linear_algebra import multiply
from cellfree.dsp.user_centric.clusters import Cluster, Drop, Network
from cellfree.phy.waveform.pilots import Pilots
from cellfree.simd.tiles import LANES, blocks_for, pack_tiles, unpack_complex_tiles, zero_tiles

_LEAST_DRAWS = 256
_MOST_DRAWS = 1024
# Few antennas harden less and cost less. Within the limits above, the draws fill these budgets:
_ANTENNAS_OF_LONE_AP = 2**10  # draws × antennas
_COEFFICIENTS_OF_NETWORK = 2**18  # draws × all antennas × users
_COEFFICIENTS_AT_ONCE = 2**21  # limits the memory that the draws take


class Averages(NamedTuple):
    """The means of one frame. A row is for the combiner v_k of a user k whom some AP serves.

    Attributes:
        users: [rows]: the user of each row, in rising order.
        mean: [rows, users i]: E v_kᴴ h_i.
        variance: [rows, users i]: the variance of v_kᴴ h_i.
        incoherent: [rows, users i]: Σ_l E |v_klᴴ h_il|².
        own_by_ap: [rows, APs]: E v_klᴴ h_kl.
        norm_by_ap: [rows, APs]: E ‖v_kl‖².
        noise: [rows]: E v_kᴴ N v_k.
        rate: [rows]: E log2(1 + SINR_k).
    """

    users: Integers
    mean: Complex
    variance: Real
    incoherent: Real
    own_by_ap: Complex
    norm_by_ap: Real
    noise: Real
    rate: Real


def averages(network: Network, draws: int | None, lone_ap: int | None = None) -> Iterator[Averages]:
    """Yield the means of each frame.

    Args:
        network: The APs and their scheme.
        draws: The least number of draws, or None for the default.
        lone_ap: If the network is one AP that combines on its own, the number of that AP.
    """
    first = network.aps[0]
    seed, numbers = 0, np.zeros(len(network), int)
    known: dict[object, object] = {}
    if isinstance(first, Drops):
        seed = first.seed
        numbers, known = (first.numbers, {}) if first.known is None else (numbers, first.known)
    if draws is None:
        draws = _default_draws(network, lone_ap is not None)
    elif draws < 1:
        raise ValueError(f"the number of draws must be at least 1, not {draws}")
    fading = _Fading(network, seed, draws, lone_ap)
    for frame, number in enumerate(numbers.tolist()):
        key = network.scheme, lone_ap, draws, number, _digest(network, frame)
        if key not in known:
            drop = network.drop(frame)
            known[key] = _average(drop, fading.rounds(drop, number))
        result = known[key]
        assert isinstance(result, Averages)
        yield result


def _default_draws(network: Network, is_local: bool) -> int:
    first = network.aps[0]
    antennas, users = first.samples.shape[1], first.gain.shape[1]
    if is_local:
        draws = max(_ANTENNAS_OF_LONE_AP // antennas, _LEAST_DRAWS)
    elif network.scheme == "mr":  # its SINR varies most, and it needs no inverse
        draws = _MOST_DRAWS
    else:
        # A precoder's power follows from the norms, which are less certain than a drop's rates.
        least = _LEAST_DRAWS // 2 if isinstance(first, Drops) else _LEAST_DRAWS
        coefficients = len(network.aps) * antennas * users
        draws = min(max(_COEFFICIENTS_OF_NETWORK // coefficients, least), _MOST_DRAWS)
    is_fixed = isinstance(first, Drops) and first.known is not None
    return draws * TIMES_THE_DRAWS_IF_FIXED if is_fixed else draws


def _digest(network: Network, frame: int) -> bytes:
    """Return a digest of what a frame's means depend on, apart from the scheme and the draws."""
    arrays: list[Array] = [network.serves, network.sent_power, network.assumed_power]
    arrays += statistics_of(network.aps)
    return hashlib.sha256(b"".join(each[frame].tobytes() for each in arrays)).digest()


class _Fading:
    """Draws the white numbers behind a network's estimates, in rounds that fit the memory."""

    def __init__(self, network: Network, seed: int, draws: int, lone_ap: int | None) -> None:
        self._network, self._seed, self._draws, self._lone_ap = network, seed, draws, lone_ap
        self._latest: tuple[tuple[int, int, int], Real] | None = None

    def rounds(self, drop: Drop, number: int) -> Iterator[tuple[Real, Real]]:
        """Yield tiles [blocks, APs, pilots, antennas] and the draws' weights, whose total is 1."""
        pilots = len(self._network.aps[0].pilots.book)
        per_draw = drop.antennas * max(len(drop.links[0]), len(drop.serves) * pilots)
        rounds = -(-self._draws // max(LANES, _COEFFICIENTS_AT_ONCE // per_draw))
        count = LANES * blocks_for(-(-self._draws // rounds))
        for index in range(rounds):
            white, weights = self._white(number, index, count), np.full(count, 1 / count)
            if self._lone_ap is not None:
                white, weights = self._with_deep_fades(drop, number, index, white)
            yield white, weights / rounds

    def _white(self, number: int, index: int, count: int) -> Real:
        if self._latest is None or self._latest[0] != (number, index, count):
            aps = self._network.aps
            shape = len(aps[0].pilots.book), aps[0].samples.shape[1], count
            tiles = zero_tiles(count // LANES, len(aps), *shape[:2], 2)
            for ap in range(len(aps)):
                name = f"estimates {self._lone_ap or ap}, round {index}"
                white = stratified_white(self._seed, name, [number], shape)[0]
                tiles[:, ap] = pack_tiles(np.moveaxis(white, -1, 0))
            self._latest = (number, index, count), tiles
        return self._latest[1]

    def _with_deep_fades(
        self, drop: Drop, number: int, index: int, tiles: Real
    ) -> tuple[Real, Real]:
        """Apply `EstimateSampler.deepen_fades` for the users that a lone AP suppresses."""
        (cluster,), count = drop.clusters, len(tiles) * LANES
        pilots = self._network.aps[0].pilots
        sampler = EstimateSampler(
            _shaping(drop, cluster),
            Pilots(pilots.book, drop.pilots[None, cluster.suppressed]),
            drop.antennas,
            self._seed,
            np.array([number]),
        )
        if not sampler.has_deep_fades().any():
            return tiles, np.full(count, 1 / count)
        white = np.moveaxis(unpack_complex_tiles(tiles, count), 0, -1).astype(complex)
        weights = sampler.deepen_fades(white, f"estimates {self._lone_ap}, round {index}")
        return pack_tiles(np.moveaxis(white, -1, 0)), weights[0]


def _shaping(drop: Drop, cluster: Cluster) -> Array:
    """Return [APs, needed users, n, n]: what turns white draws into a cluster's columns."""
    root = drop.root[cluster.aps[:, None], cluster.needed]
    if not len(cluster.suppressed):
        return root
    aps, users, size, _ = root.shape
    side_by_side = root.swapaxes(1, 2).reshape(aps, size, -1)  # a few large products are faster
    whitened = multiply(cluster.whitening, side_by_side).reshape(aps, size, users, size)
    return np.asarray(whitened.swapaxes(1, 2) * cluster.amplitude[:, None, None])


def _combiners(drop: Drop, white: Real) -> tuple[Real, Real]:
    """Return the combiners as tiles [blocks, links, antennas], and each user's factor in them.

    The factors bring the combiners' norms near 1, so that single precision holds their squares.
    """
    from cellfree.dsp.user_centric.combiners_kernel import combine_draws  # it imports numba

    link_numbers = drop.serves.cumsum().reshape(drop.serves.shape) - 1
    combiners = zero_tiles(len(white), len(drop.links[0]), drop.antennas, 2)
    factors = np.ones(len(drop.pilots))
    for cluster in drop.clusters:
        aps, pilots = cluster.aps, drop.pilots[cluster.needed]
        links = link_numbers[aps[:, None], cluster.served]
        shaping, served = _shaping(drop, cluster), np.searchsorted(cluster.needed, cluster.served)
        snr = power(shaping[:, served]).sum((0, 2, 3)) + 1e-30
        scales = factors[cluster.served] = (1 + snr * bool(len(cluster.suppressed))) / np.sqrt(snr)
        left = np.ones(len(white), bool)
        if len(cluster.suppressed):
            unwhitening = adjoint(cluster.whitening)
            left = combine_draws(
                white, aps, pilots, shaping, unwhitening, served, scales, links, combiners
            )
        if left.any():  # MR, and the draws that need double precision
            blocks = np.flatnonzero(left)[:, None, None]
            draws = unpack_complex_tiles(white[blocks, aps[:, None], pilots], left.sum() * LANES)
            root = drop.root[aps[:, None], cluster.needed]
            channel = multiply(root, np.moveaxis(draws, 0, -1).astype(complex))
            values = cluster.combiners(channel.transpose(3, 0, 2, 1)) * scales
            combiners[blocks, links] = pack_tiles(values.swapaxes(2, 3))
    return combiners, factors


def _average(drop: Drop, rounds: Iterator[tuple[Real, Real]]) -> Averages:
    from cellfree.dsp.user_centric.responses_kernel import Sums, sum_responses  # it imports numba

    users, (link_aps, link_users) = drop.served, drop.links
    if not len(users):
        by_user, by_ap = np.zeros((0, len(drop.pilots))), np.zeros((0, len(drop.serves)))
        empty = np.zeros(0)
        return Averages(users, by_user + 0j, by_user, by_user, by_ap + 0j, by_ap, empty, empty)

    sums, rate, own_draws, all_weights = None, np.zeros(len(users)), [], []
    for white, weights in rounds:
        combiners, factors = _combiners(drop, white)
        added, own, disturbance = sum_responses(drop, white, combiners, weights)
        sums = added if sums is None else Sums(*map(np.add, sums, added))
        sinr = drop.sent_power[users] * power(own) / np.maximum(disturbance, 1e-300)
        rate += weights @ np.log1p(sinr) / np.log(2)
        own_draws.append(own)
        all_weights.append(weights)
    assert sums is not None

    mean = sums.response
    variance = np.maximum(sums.power - power(mean), 0)
    # At a high SNR a user's own response hardly varies, and the difference above would lose that.
    own, weights = np.concatenate(own_draws), np.concatenate(all_weights)
    diagonal = np.arange(len(users)), users
    mean[diagonal] = weights @ own
    variance[diagonal] = weights @ power(own - mean[diagonal])

    rows = np.searchsorted(users, link_users)
    errors, noise = _errors_and_noise(drop, sums.covariance, rows)
    own_by_ap: Array = np.zeros((len(users), len(drop.serves)), complex)
    norm_by_ap = np.zeros(own_by_ap.shape)
    own_by_ap[rows, link_aps] = sums.own_by_link
    norm_by_ap[rows, link_aps] = np.trace(sums.covariance, axis1=1, axis2=2).real
    factor = factors[users, None]
    return Averages(
        users=users,
        mean=mean / factor,
        variance=(variance + errors) / factor**2,
        incoherent=(sums.power_apart + errors) / factor**2,
        own_by_ap=np.asarray(own_by_ap / factor),
        norm_by_ap=norm_by_ap / factor**2,
        noise=noise / factor[:, 0] ** 2,
        rate=rate,
    )


def _errors_and_noise(drop: Drop, covariance: Complex, rows: Integers) -> tuple[Real, Real]:
    """Return E v_kᴴ C_i v_k as [rows, users] and E v_kᴴ N v_k as [rows], from `Sums.covariance`."""
    errors, noise = np.zeros((len(drop.served), len(drop.pilots))), np.zeros(len(drop.served))
    ends = drop.serves.sum(1).cumsum()[:-1]
    # Only the real parts are needed, so each complex entry is taken as two real ones.
    flat: Array = covariance.reshape(len(rows), -1)
    flat = flat.conj().view(float) if np.iscomplexobj(drop.error) else flat.real
    error = np.ascontiguousarray(drop.error).reshape(*drop.error.shape[:2], -1).view(float)
    noises = drop.noise.astype(drop.error.dtype).reshape(len(error), -1).view(float)
    for ap, (at_ap, entries) in enumerate(
        zip(np.split(rows, ends), np.split(flat, ends), strict=True)
    ):
        errors[at_ap] += entries @ error[ap].T
        noise[at_ap] += entries @ noises[ap]
    return errors.clip(0), noise
