"""The forms that keep the cost low where the users far outnumber the antennas or the pilots."""

import numpy as np
import pytest

from cellfree.dsp import detect_lmmse, mmse_combiners, weights_for_responses
from cellfree.dsp.sharers import sum_over_other_sharers
from cellfree.phy import Pilots
from tests.helpers import gaussian


def at_two_antennas(h, y, k):
    """User k's shift and SINR by the Cauchy-Binet formula, in which nothing large cancels."""
    others = np.delete(h, k, 1)

    def crossed(columns):
        return np.outer(others[0], columns[1]) - np.outer(others[1], columns[0])

    determinant = 1 + (abs(others) ** 2).sum() + (abs(crossed(others)) ** 2).sum() / 2
    both = np.column_stack([y, h[:, k]])
    filtered = (h[:, k].conj() @ both + crossed(h[:, k]).conj().T @ crossed(both))[0] / determinant
    return filtered[:-1], filtered[-1].real


@pytest.mark.parametrize("strong_db", [[], [140], [140, 100], [120, 120, 120], [-160, 60]])
def test_detection_of_many_users_keeps_its_digits_at_any_power(strong_db, rng):
    h = gaussian(rng, 5, 2, 20)
    h[..., : len(strong_db)] *= 10 ** (np.array(strong_db) / 20)
    h = rng.permutation(h, axis=2)
    y = h @ gaussian(rng, 5, 20, 3) + gaussian(rng, 5, 2, 3)
    shift, precision = detect_lmmse(h, y)
    for frame, k in np.ndindex(5, 20):
        expected_shift, sinr = at_two_antennas(h[frame], y[frame], k)
        assert precision[frame, k, 0] == pytest.approx(sinr, rel=1e-6, abs=0)
        assert shift[frame, k] == pytest.approx(expected_shift, rel=1e-5, abs=1e-6 * sinr**0.5)


@pytest.mark.parametrize(("antennas", "users"), [(1, 17), (5, 40), (16, 33)])
def test_each_of_many_users_gets_the_filter_that_whitens_the_others(antennas, users, rng):
    h = gaussian(rng, 4, antennas, users) * 10 ** rng.uniform(-2, 2, (4, 1, users))
    h[0], h[1, :, 3:] = 0, 0  # an AP that hears nobody, and one that hears only three users
    y = h @ gaussian(rng, 4, users, 6) + gaussian(rng, 4, antennas, 6)
    shift, precision = detect_lmmse(h, y)
    for k in range(users):
        others = np.delete(h, k, 2)
        white = np.linalg.solve(np.eye(antennas) + others @ others.conj().mT, h[..., [k]]).conj().mT
        assert precision[:, k] == pytest.approx((white @ h[..., [k]])[:, 0].real, rel=1e-8)
        assert shift[:, k] == pytest.approx((white @ y)[:, 0], rel=1e-7)


def test_a_channel_that_is_no_number_spoils_only_its_own_frame(rng):
    h = gaussian(rng, 2, 2, 20)
    h[0, 1, 7] = np.nan
    with np.errstate(invalid="ignore"):
        shift, _ = detect_lmmse(h, gaussian(rng, 2, 2, 1))
    assert np.isfinite(shift).all((1, 2)).tolist() == [False, True]


def test_combiners_at_many_antennas_tend_to_zero_forcing_at_high_power(rng):
    h = 1e7 * gaussian(rng, 3, 12, 4)
    assert mmse_combiners(h) == pytest.approx(np.linalg.pinv(h), rel=1e-9, abs=0)


@pytest.mark.parametrize("size", [1, 3])
def test_sums_over_sharers_keep_the_weak_beside_the_strong(size, rng):
    gain = 10.0 ** rng.integers(-3, 2, (3, 40))  # with ties
    gain[:, 11], gain[2] = 1e20, 0
    matrices = gain[..., None, None] * (1 + 1j + 0.1 * gaussian(rng, 3, 40, size, size))
    pilots = Pilots(np.eye(16), rng.integers(0, 16, (3, 40)))
    expected = np.einsum("fki,fimn->fkmn", pilots.sharing & ~np.eye(40, dtype=bool), matrices)
    assert sum_over_other_sharers(matrices, gain, pilots) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("aps", "users"), [(3, 7), (7, 3)])
def test_large_scale_sinrs_are_the_largest_rayleigh_quotients(aps, users, rng):
    h = gaussian(rng, 50, aps, 2, users) + 2 * gaussian(rng, aps, 2, users)
    responses = (mmse_combiners(h) @ h).mean(0)
    _, sinr = weights_for_responses(responses[None], is_optimal=True)
    for k in range(users):
        own, power = responses[:, k, k].real, responses[:, k] @ responses[:, k].conj().T
        np.fill_diagonal(power, own)
        expected = own @ np.linalg.solve(power - np.outer(own, own), own)
        assert sinr[0, k] == pytest.approx(expected.real)
