"""The optimized uplink powers, against brute force and linear algebra."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellfree.dsp import SinrTerms
from cellfree.dsp.power_control import OPTIMIZERS, max_min_powers, sum_se_powers


def random_terms(seed, users, drops=1):
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1, 4, (drops, users))
    leakage = 10 ** rng.uniform(-3, -0.5, (drops, users, users))
    return SinrTerms(gain, leakage * gain[:, None], np.ones((drops, users)))


def sum_se(terms, powers):
    """For powers of [..., users] in the first drop."""
    signal, interference, noise = (each[0] for each in terms)
    return np.log2(1 + powers * signal / (powers @ interference.T + noise)).sum(-1)


@given(st.integers(0, 999), st.integers(1, 8))
def test_max_min_reaches_the_inverse_of_the_largest_perron_root(seed, users):
    terms = random_terms(seed, users)
    signal, interference, noise = (each[0] for each in terms)
    extended = (interference + noise[:, None] * np.eye(users)[:, None]) / signal[:, None]
    powers = max_min_powers(terms)
    assert powers.has_converged.all()
    assert powers.shares.max() == 1
    best = 1 / abs(np.linalg.eigvals(extended)).max()
    assert terms.sinr(powers.shares) == pytest.approx(best, rel=1e-4)


def test_max_min_converges_for_two_users_who_only_disturb_each_other():
    terms = SinrTerms(np.ones((1, 2)), np.array([[[0, 1], [4.0, 0]]]), np.full((1, 2), 1e-12))
    assert max_min_powers(terms).shares[0] == pytest.approx([0.5, 1], rel=1e-3)


@given(st.integers(0, 999))
def test_sum_se_ends_at_a_local_maximum_that_is_no_worse_than_full_power(seed):
    terms = random_terms(seed, 3)
    (shares,), (has_converged,) = sum_se_powers(terms)
    nearby = (shares * np.array(list(itertools.product([0.98, 1, 1.02], repeat=3)))).clip(max=1)
    assert has_converged
    assert sum_se(terms, shares) >= sum_se(terms, nearby).max() - 2e-5
    assert sum_se(terms, shares) >= sum_se(terms, np.ones(3))


def test_sum_se_mostly_finds_the_maximum_of_a_search_over_all_powers():
    grid = np.array(list(itertools.product([0, *np.logspace(-4, 0, 25)], repeat=3)))
    gaps = [
        sum_se(terms, grid).max() - sum_se(terms, sum_se_powers(terms).shares[0])
        for terms in (random_terms(seed, 3) for seed in range(30))
    ]
    assert np.mean(np.array(gaps) < 1e-3) >= 0.7


@pytest.mark.parametrize("optimize", OPTIMIZERS.values())
def test_no_drop_depends_on_another_and_no_user_on_one_without_a_signal(optimize):
    terms = random_terms(1, 4, drops=3)
    terms.signal[1, 3] = terms.noise[1, 3] = terms.interference[1, 3] = 0
    terms.signal[2] = 0
    together = optimize(terms)
    alone = optimize(SinrTerms(*(each[:1] for each in terms)))
    three = SinrTerms(terms.signal[1:2, :3], terms.interference[1:2, :3, :3], np.ones((1, 3)))
    assert together.has_converged.all()
    assert (together.shares > 0).all()
    assert np.array_equal(together.shares[0], alone.shares[0])
    assert together.shares[1, :3] == pytest.approx(optimize(three).shares[0])
