import numpy as np
import pytest

from cellfree.arrays import parts
from cellfree.dsp.demapping import demap
from cellfree.phy.waveform.constellation import Constellation
from tests.helpers import DATA, gaussian

GOLDEN = np.load(DATA / "qam.npz")
each_constellation = pytest.mark.parametrize("qam", [Constellation(bits) for bits in (2, 4, 6)])


@each_constellation
def test_points_and_llrs_are_the_golden_ones(qam):
    points, y, noise, llr = (GOLDEN[f"{k}_{qam.order}"] for k in ("points", "y", "noise", "llr"))
    assert qam.points == pytest.approx(points)
    assert qam.llr(qam.log_likelihood(y / noise, 1 / noise)) == pytest.approx(llr)


@each_constellation
def test_soft_symbols_with_a_prior_are_the_golden_ones(qam):
    golden = np.load(DATA / "qam_prior.npz")
    y, noise, prior, llr = (golden[f"qam{qam.order}_{k}"] for k in ("y", "no", "prior", "llr"))
    soft = demap(y / noise, 1 / noise, qam, prior)
    assert soft.llr + prior == pytest.approx(llr, rel=1e-5, abs=1e-4)
    mean, variance = qam.moments(qam.log_likelihood(y / noise, 1 / noise) - prior @ qam.labels.T)
    assert soft.mean == pytest.approx(mean, abs=1e-5)
    assert soft.variance == pytest.approx(variance, rel=1e-3, abs=1e-12)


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
