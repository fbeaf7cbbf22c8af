import numpy as np
import pytest

from cellfree.arrays import parts
from cellfree.phy.constellation import Constellation
from tests.helpers import DATA, gaussian

GOLDEN = np.load(DATA / "qam.npz")
each_constellation = pytest.mark.parametrize("qam", [Constellation(bits) for bits in (2, 4, 6)])


@each_constellation
def test_points_and_llrs_are_the_golden_ones(qam):
    points, y, noise, llr = (GOLDEN[f"{k}_{qam.order}"] for k in ("points", "y", "noise", "llr"))
    assert qam.points == pytest.approx(points)
    assert qam.llr(qam.log_likelihood(y / noise, 1 / noise)) == pytest.approx(llr)


@each_constellation
def test_a_clean_point_is_decided_as_itself(qam):
    likelihood = qam.log_likelihood(1e6 * qam.points, np.full(qam.order, 1e6))
    assert qam.decide(qam.llr(likelihood)).tolist() == list(range(qam.order))
    assert qam.moments(likelihood)[0] == pytest.approx(qam.points)


@each_constellation
def test_the_nearest_point_is_the_one_found_by_search(qam, rng):
    values = gaussian(rng, 500)
    assert np.array_equal(qam.nearest(parts(values)), abs(values[:, None] - qam.points).argmin(1))


@each_constellation
def test_an_unknown_symbol_has_mean_0_and_variance_1(qam):
    assert qam.moments(np.zeros(qam.order)) == pytest.approx((0, 1))
