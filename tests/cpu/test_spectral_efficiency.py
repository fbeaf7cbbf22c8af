"""Spectral efficiencies, with the default options, against closed forms and drawn channels."""

import json
import shutil

import numpy as np
import pytest
from scipy.special import hyperu

import cellfree
from cellfree.dsp import PilotMMSE, large_scale_weights
from cellfree.study import spectral_efficiency as analysis
from tests.helpers import DATA, SMALL, batch, job, rows

LONE = {"aps.count": 1, "aps.antennas": 1, "users.count": 1}
DATA_SHARE = 10 / 16


def analysed(receivers, frames, changes):
    """The fields of the rows, without running the frames."""
    planned = job(changes, receivers)
    return analysis.spectral_efficiencies(planned, planned.air, frames)


def mean_log(snr):
    """E log2(1 + snr X) for an exponential X. U(1, 1, z) is exp(z) E1(z)."""
    return hyperu(1, 1, 1 / snr) / np.log(2)


def use_and_forget(snr):
    """With the MMSE combiner, 1 + SINR is the inverse of E 1 / (1 + snr X)."""
    return -np.log2(hyperu(1, 1, 1 / snr) / snr)


def snr_with_estimates(gain, users=1):
    error = gain / (1 + 6 * gain)
    return (gain - error) / (1 + users * error)


@pytest.fixture
def fixed_users(tmp_path):
    (tmp_path / "users.csv").write_text("x,y\n30,20\n60,50\n70,90\n")
    return SMALL | {"users.file": tmp_path / "users.csv"}


@pytest.mark.parametrize(("power_dbm", "frames"), [(-10, 2000), (-50, 200), (20, 200), (70, 200)])
def test_one_antenna_and_one_user_have_the_closed_form_efficiency(power_dbm, frames, tmp_path):
    (tmp_path / "user.csv").write_text("x,y\n50,0\n")
    changes = LONE | {"users.file": tmp_path / "user.csv", "users.power_dbm": power_dbm}
    gain = 10 ** ((power_dbm + 66) / 10 - 3.67 * np.log10(50))
    snr = snr_with_estimates(gain)
    expected = dict.fromkeys(["centralized-lmmse", "stripe-lmmse", "small-cell"], mean_log(snr))
    expected |= dict.fromkeys(["lsfd", "local-mmse"], use_and_forget(snr))
    expected["perfect-csi"] = mean_log(gain)
    for row in rows(list(expected), frames, changes):
        found = [row.se_mean, row.se_5th_percentile, *row.se_by_user[0]]
        assert np.allclose(found, DATA_SHARE * expected[row.label], rtol=0.005, atol=0), row.label


def test_the_bound_allows_for_two_users_whose_channels_are_almost_parallel():
    """At 60 dB, MMSE combining is zero forcing, which leaves each user one antenna's diversity."""
    changes = {"aps.count": 1, "aps.antennas": 2, "users.count": 2, "users.snr_db": 60}
    (found,) = analysed(["lsfd"], 100, changes)
    expected = DATA_SHARE * use_and_forget(snr_with_estimates(1e6, users=2))
    # The combiner is not quite zero forcing in a deep fade, which gains it 0.4%.
    assert np.array(found["se_by_user"]) == pytest.approx(expected, rel=0.01)


def test_the_bound_of_several_aps_is_not_biased():
    """The APs' SINRs add. Without the jackknife, the bound is 0.14% too high."""
    changes = LONE | {"aps.count": 8, "aps.antennas": 2, "users.snr_db": 40}
    (found,) = analysed(["lsfd"], 300, changes)
    z = 1 / snr_with_estimates(1e4)
    sinr = 8 * (1 / (z**2 * hyperu(2, 2, z)) - 1)
    assert found["se_mean"] == pytest.approx(DATA_SHARE * np.log2(1 + sinr), rel=8e-4)


def test_the_error_falls_with_the_frames_and_lies_within_the_interval():
    expected = DATA_SHARE * mean_log(snr_with_estimates(0.1))
    errors, covered = {}, []
    for frames in (8, 512):
        found = [
            analysed(["small-cell"], frames, LONE | {"users.snr_db": -10, "seed": seed})[0]
            for seed in range(12)
        ]
        errors[frames] = np.linalg.norm([each["se_mean"] - expected for each in found])
        covered += [low < expected < high for low, high in (f["se_mean_interval"] for f in found)]
    assert errors[512] < errors[8] / 4
    assert np.mean(covered) > 0.8


def test_the_interval_holds_the_error_of_draws_that_fixed_drops_share():
    expected = DATA_SHARE * mean_log(snr_with_estimates(0.1))
    changes = LONE | {"users.snr_db": -10, "aps.clustering": "dcc"}
    found = [analysed(["p-mmse", "mr"], 2, changes | {"seed": seed}) for seed in range(12)]
    low, high = np.array([drawn["se_mean_interval"] for drawn, _ in found]).T
    assert ((low < expected) & (expected < high)).mean() > 0.9
    assert (high - low).max() < 3e-3 * expected
    assert np.ptp(found[0][1]["se_mean_interval"]) < 1e-8  # MR has a closed form


def test_the_drops_grow_with_the_frames_without_a_limit():
    changes = LONE | {"users.count": 100, "frame.pilots": 1}
    found = [analysed(["small-cell"], frames, changes)[0] for frames in (20, 360, 840)]
    assert [each["se_drops"] for each in found] == [20, 210, 240]
    assert np.shape(found[2]["se_by_user"]) == (100, 200)


@pytest.mark.parametrize("model", ["rayleigh", "local-scattering"])
def test_each_fixed_user_has_the_efficiency_of_its_definition(model, fixed_users):
    changes = fixed_users | {"channel.model": model, "users.power_dbm": 20}
    frames = batch(20_000, changes)
    responses, norms, whitened = [], [], []
    for ap, observation in frames.observations.items():
        estimate = PilotMMSE(observation).channel
        error = frames.channels[ap] - estimate
        covariance = (error @ error.conj().mT).mean(0) + np.eye(2)
        combiner = np.linalg.solve(estimate @ estimate.conj().mT + covariance, estimate)
        responses.append(combiner.conj().mT @ frames.channels[ap])
        norms.append((abs(combiner) ** 2).sum(1).mean(0))
        whitened.append(np.linalg.inv(np.linalg.cholesky(covariance)) @ estimate)
    stacked = np.hstack(whitened)
    errors = np.linalg.inv(np.eye(3) + stacked.conj().mT @ stacked).diagonal(0, 1, 2).real
    sinr = np.zeros((2, 3))  # at levels 3 and 2
    for k in range(3):
        g = np.array(responses)[:, :, k]
        mean = g[:, :, k].mean(1)
        total = np.einsum("lfi,mfi->lm", g, g.conj()) / 20_000 + np.diag(np.array(norms)[:, k])
        for level, weights in enumerate([np.linalg.solve(total, mean), np.ones(4)]):
            signal = abs(weights.conj() @ mean) ** 2
            sinr[level, k] = signal / ((weights.conj() @ total @ weights).real - signal)
    expected = 10 / 12 * np.vstack([-np.log2(errors).mean(0), np.log2(1 + sinr)])

    found = rows(["centralized-lmmse", "lsfd", "local-mmse"], 100, changes)
    assert np.array([row.se_by_user for row in found])[..., 0] == pytest.approx(expected, rel=0.015)
    one_drop = [observation[:1] for observation in frames.observations.values()]
    of_receiver = [large_scale_weights(one_drop, is_optimal)[1][0] for is_optimal in (True, False)]
    assert np.array(of_receiver) == pytest.approx(sinr, rel=0.25)  # from one frame's few draws


def test_a_drops_value_does_not_depend_on_the_drops_beside_it(monkeypatch):
    receivers = ["centralized-lmmse", "lsfd", "small-cell"]
    together = analysed(receivers, 20, SMALL | {"users.power_dbm": 30})
    monkeypatch.setattr(analysis, "_COEFFICIENTS_AT_ONCE", 1)
    for one, other in zip(
        together, analysed(receivers, 20, SMALL | {"users.power_dbm": 30}), strict=True
    ):
        assert one["se_mean"] == pytest.approx(other["se_mean"], rel=1e-12)


def test_resuming_a_released_run_computes_its_efficiencies_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cellfree.api, "write_report", lambda *_: None)
    stored = DATA / "run-format-1-coded"
    folder = shutil.copytree(stored, tmp_path / "run")
    resumed = cellfree.run(stored / "as-given.toml", engine="local", out=folder, resume=True)
    fresh = cellfree.run(stored / "as-given.toml", engine="local", receivers="small-cell")
    assert [row.se_by_user for row in resumed.rows[2::3]] == [row.se_by_user for row in fresh.rows]
    released = json.loads((stored / "results.json").read_text("utf-8"))["rows"][2]["se_mean"]
    assert released != resumed.rows[2].se_mean == pytest.approx(released, rel=0.1)
