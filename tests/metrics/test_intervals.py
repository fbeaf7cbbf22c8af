import numpy as np
import pytest
from scipy import stats

from cellfree.metrics import intervals


def interval(errors, each=80):
    counts = len(errors), each * len(errors), int(errors.sum()), int((errors**2).sum())
    return intervals.error_rate(*counts, burst=max(int(errors.max()), 1))


def test_lone_errors_give_the_exact_poisson_interval():
    errors = np.zeros(10**6, int)
    errors[:7] = 1
    exact = stats.chi2.ppf([0.025, 0.975], [14, 16]) / 2 / 80e6
    assert interval(errors) == pytest.approx(exact, rel=1e-4)


def test_the_interval_covers_a_bursty_rate(rng):
    runs = rng.poisson(0.3, (500, 400)) + 30 * (rng.random((500, 400)) < 0.01)
    covered = [low <= 0.6 / 80 <= high for low, high in map(interval, runs)]
    assert np.mean(covered) > 0.93


def test_with_no_errors_the_upper_end_limits_the_share_of_bad_frames():
    low, high = interval(np.zeros(100, int))
    assert low == 0
    assert stats.binom.pmf(0, 100, high) == pytest.approx(0.025)


def test_the_interval_of_a_mean_in_db_is_students_for_a_small_spread(rng):
    values = rng.normal(100, 1, 30)
    students = stats.t.interval(0.95, 29, values.mean(), stats.sem(values))
    found = intervals.mean_db(30, values.sum(), (values**2).sum())
    assert found == pytest.approx(10 * np.log10(students), abs=1e-4)
