"""The hardening bound against drawn channels, and the powers against a general optimizer."""

import numpy as np
import pytest
from scipy import optimize

from cellfree.dsp.downlink import max_min, powers
from cellfree.dsp.downlink.hardening import Beams


def random_beams(rng, aps, users, snr_db=10.0):
    """Return beams from some APs to each user, whose leakage has any phase, and their APs."""
    serves = rng.random((users, aps)) < 0.6
    serves[np.arange(users), rng.integers(aps, size=users)] = True
    user, ap = np.nonzero(serves)
    gain = 10 ** (rng.normal(snr_db, 8, (aps, users)) / 10)[ap]
    leakage = 0.4 * rng.random(gain.shape) * np.exp(2j * np.pi * rng.random(gain.shape))
    mean = np.sqrt(gain) * np.where(user[:, None] == np.arange(users), 1.5, leakage)
    return Beams(user, mean, gain * rng.uniform(0.01, 0.5, gain.shape)), ap


def sinr(beams, powers):
    return beams.effective_channel(powers).sinr


def best_least_sinr(beams, shares):
    """Maximize the least SINR with SciPy's SLSQP, in the amplitudes."""
    start = np.full(len(beams.user), shares.sum(1).max() ** -0.5)
    constraints = [
        {"type": "ineq", "fun": lambda z: np.log(sinr(beams, z[1:] ** 2)) - z[0]},
        {"type": "ineq", "fun": lambda z: 1 - shares @ z[1:] ** 2},
    ]
    found = optimize.minimize(
        lambda z: -z[0],
        [np.log(sinr(beams, start**2).min()), *start],
        method="SLSQP",
        bounds=[(None, None)] + [(1e-9, None)] * len(start),
        constraints=constraints,
        options={"ftol": 1e-9, "maxiter": 300},
    )
    assert found.success
    return np.exp(found.x[0])


@pytest.mark.parametrize("is_centralized", [False, True])
@pytest.mark.parametrize("deviation_rad", [0.0, 0.6])
def test_the_bound_equals_the_moments_of_drawn_effective_channels(is_centralized, deviation_rad):
    rng = np.random.default_rng(1)
    draws, aps, users = 40_000, 3, 2
    fading = rng.normal(size=(draws, users, aps, 2 * users)).view(complex)
    parts = rng.normal(1, 1, (users, aps, 2 * users)).view(complex) + 0.4 * fading  # [., i, l, k]
    if is_centralized:
        parts[:, :, 1] -= 0.3 * fading[:, :, 0]  # the APs' parts depend on each other
        rho = rng.uniform(1, 2, (users, 1))
        whole, by_ap = parts.sum(2), (abs(parts) ** 2).mean(0).sum(1)
    else:
        rho = rng.uniform(1, 2, (users, aps))
        whole, by_ap = parts.reshape(draws, -1, users), None
    user = np.repeat(np.arange(users), rho.shape[1])
    beams = Beams(user, whole.mean(0), whole.var(0))

    turns = np.exp(1j * rng.normal(0, deviation_rad, (draws, 1, aps, 1)))
    effective = (np.sqrt(rho)[..., None] * turns * parts).sum(2)
    signal = abs(effective.mean(0).diagonal()) ** 2
    measured = signal / ((abs(effective) ** 2).mean(0).sum(0) - signal + 1)
    bound = sinr(beams.with_phase_errors(deviation_rad, by_ap), rho.ravel())
    assert bound == pytest.approx(measured, rel=0.02)


@pytest.mark.parametrize(("seed", "snr_db"), [(0, -15), (1, 0), (2, 10), (3, 25)])
def test_distributed_max_min_reaches_what_a_general_optimizer_finds(seed, snr_db):
    beams, ap = random_beams(np.random.default_rng(seed), 3, 3, snr_db)
    found, has_converged = max_min.distributed_max_min(beams, ap)
    assert has_converged
    assert np.bincount(ap, found).max() == pytest.approx(1)
    best = best_least_sinr(beams, 1.0 * (ap == np.arange(3)[:, None]))
    assert sinr(beams, found) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("seed", "snr_db"), [(0, -15), (1, 5), (2, 25)])
def test_centralized_max_min_reaches_what_a_general_optimizer_finds(seed, snr_db):
    rng = np.random.default_rng(seed)
    local, ap = random_beams(rng, 3, 4, snr_db)
    beams, shares = local.joined(np.ones(len(ap))), rng.dirichlet(np.ones(3), 4).T
    found = max_min.centralized_max_min(beams, shares)
    assert (shares @ found).max() == pytest.approx(1)
    assert sinr(beams, found) == pytest.approx(best_least_sinr(beams, shares), rel=1e-5)


@pytest.mark.parametrize("snr_db", [-60, 0, 40, 100])
def test_max_min_converges_at_any_power_and_leaves_out_a_user_that_nobody_reaches(snr_db):
    beams, ap = random_beams(np.random.default_rng(4), 12, 7, snr_db)
    beams.mean[:, 2] = beams.variance[:, 2] = 0
    found, has_converged = max_min.distributed_max_min(beams, ap)
    assert has_converged
    assert not found[beams.user == 2].any()
    others = np.delete(sinr(beams, found), 2)
    assert others == pytest.approx(others[0], rel=1e-6)
    assert others[0] > np.delete(sinr(beams, 1 / np.bincount(ap)[ap]), 2).min()


def test_a_search_that_is_cut_short_says_so_and_keeps_the_limits(monkeypatch):
    monkeypatch.setattr(max_min, "_MOST_STEPS", 2)
    beams, ap = random_beams(np.random.default_rng(5), 5, 4)
    found, has_converged = max_min.distributed_max_min(beams, ap)
    assert not has_converged
    assert np.bincount(ap, found).max() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_no_simple_rule_passes_an_aps_limit(seed):
    rng = np.random.default_rng(seed)
    serves = rng.random((4, 12)) < rng.choice([0.2, 0.6, 1.0])
    gain = 10 ** rng.normal(0, 3, serves.shape) * (rng.random(serves.shape) < 0.9)
    shares = serves * gain / np.maximum((serves * gain).sum(0), 1e-300)
    exponent, share_exponent = rng.uniform(-1, 1), rng.random()
    loads = [
        powers.scalable_local_powers(gain, serves, exponent).sum(1),
        powers.equal_local_powers(serves, 2).sum(1),
        shares @ powers.scalable_central_powers(gain, serves, shares, exponent, share_exponent),
        shares @ powers.equal_central_powers(shares, 2),
    ]
    assert all(0 < load.max() <= 1 + 1e-12 for load in loads)
