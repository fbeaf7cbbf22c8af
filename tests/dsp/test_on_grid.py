"""Estimation and detection on a grid equal the textbook formulas, written out densely."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellfree.dsp import GridMMSE, detect_elements, element_information
from cellfree.study.plan import plan_study
from tests.helpers import gaussian

ONE_AP = {"aps.count": 1, "fronthaul.cpu_at": 0, "aps.antennas": 2, "users.count": 5}


def drawn(preset, changes, frames=1):
    job = plan_study(preset, changes, ["gram-ep"]).stages[0].job
    return job.setting, job.air.batch(range(frames), [0], [0])


def dense_mmse(setting, observation, mean, variance):
    """E[h | y] and its mean error, from the covariance of all samples of one frame."""
    grid, fading, gain = setting.grid, setting.fading, observation.gain[0]
    symbol, subcarrier = np.divmod(grid.places, grid.subcarriers)

    def by_lag(correlation, place):
        lag = place[:, None] - place
        return np.where(lag < 0, correlation.conj()[abs(lag)], correlation[abs(lag)])

    prior = by_lag(fading.time_correlation(grid.symbols), symbol)
    prior = prior * by_lag(fading.frequency_correlation(grid.subcarriers), subcarrier)
    sent = np.hstack([observation.pilots.sequences[0], mean[0]])
    noise = 1 + np.r_[np.zeros(setting.pilot_slots), gain @ variance[0]]
    with_samples = gain[:, None, None] * prior * sent.conj()[:, None, :]
    inverse = np.linalg.inv(np.diag(noise) + (sent[:, :, None] * with_samples).sum(0))
    filters = with_samples @ inverse
    error = gain[:, None] - np.einsum("krs,krs->kr", filters, with_samples.conj()).real
    return np.einsum("krs,ns->nkr", filters, observation.samples[0]), error


@pytest.mark.parametrize("certainty", [None, 0.7, 1])
@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("nr-16", ONE_AP | {"frame.resource_blocks": 1, "users.snr_db": 15}),
        (
            "nr-16",
            ONE_AP | {"frame.resource_blocks": 1, "users.snr_db": 35, "channel.profile": "tdl-d"},
        ),
        ("ofdm-16x8", {"frame.subcarriers": 22, "channel.taps": 3, "users.ebn0_db": 22}),
        ({}, {"aps.count": 1, "channel.doppler": 0.01, "users.snr_db": 20}),
    ],
)
def test_the_estimate_is_the_dense_mmse_estimate(preset, changes, certainty):
    setting, batch = drawn(preset, changes)
    observation = batch.observations[0]
    mean = (certainty or 0) * setting.constellation.points[batch.symbols]
    variance = np.full(mean.shape, 1 - (certainty or 0) ** 2)
    fit = GridMMSE(observation, setting, *(() if certainty is None else (mean, variance)))
    exact, error = dense_mmse(setting, observation, mean, variance)
    assert np.mean(abs(fit.channel[0] - exact) ** 2) < 0.05 * error.mean()
    assert fit.noise.mean() == pytest.approx(1 + error.sum(0).mean(), rel=0.15)


@pytest.mark.parametrize("blocks", [7, 20])
def test_windows_cover_a_wide_carrier_and_tell_their_errors_truly(blocks):
    changes = ONE_AP | {"frame.resource_blocks": blocks, "users.count": 4, "users.snr_db": 10}
    setting, batch = drawn("nr-16", changes | {"aps.antennas": 8}, 4)
    fit = GridMMSE(batch.observations[0], setting)
    missed = (abs(fit.channel - batch.channels[0]) ** 2).mean(1).sum(1)[:, setting.pilot_slots :]
    assert missed.mean() == pytest.approx(fit.noise.mean() - 1, rel=0.1)
    assert missed.mean(0).max() < 6 * missed.mean()


def test_a_frame_is_the_same_alone_and_a_silent_ap_estimates_nothing():
    setting, batch = drawn("nr-16", ONE_AP | {"users.power_dbm": 70}, 3)
    observation = batch.observations[0]
    observation.gain[1] = 0
    fit = GridMMSE(observation, setting)
    assert np.array_equal(GridMMSE(observation[2:], setting).channel[0], fit.channel[2])
    assert np.isfinite(fit.channel).all()
    assert not fit.channel[1].any()


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("nr-16", ONE_AP | {"frame.resource_blocks": 7, "users.snr_db": 10}),
        ("ofdm-16x8", {"frame.subcarriers": 22, "channel.taps": 3}),
        ({}, {"aps.count": 1, "channel.doppler": 0.01}),
    ],
)
def test_a_refit_changes_only_its_frames_and_the_information_follows(preset, changes):
    setting, batch = drawn(preset, changes, 3)
    observation, frames = batch.observations[0], np.array([True, False, True])
    mean = 0.8 * setting.constellation.points[batch.symbols]
    variance = np.full(mean.shape, 0.36)
    fit = GridMMSE(observation, setting)
    expected = GridMMSE(observation, setting, mean, variance).channel
    expected[1] = fit.channel[1]
    fit.refit(frames, mean[frames], variance[frames])
    assert np.array_equal(fit.channel, expected)
    assert np.array_equal(fit.flops > 0, frames)
    information = element_information(fit.channel, observation.data, fit.noise)
    assert np.array_equal(fit.information(), information)
    added = fit.information(frames, add_to=np.ones_like(information[frames]))
    assert np.array_equal(added, 1 + information[frames])


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(1, 9), st.integers(1, 40), st.integers(0, 2**16))
def test_detection_is_lmmse_after_cancelling_the_other_users(antennas, users, slots, seed):
    rng = np.random.default_rng(seed)
    channel = 2 * gaussian(rng, 2, antennas, users, slots + 3)
    samples, mean = 3 * gaussian(rng, 2, antennas, slots), gaussian(rng, 2, users, slots)
    noise, variance = rng.uniform(1, 2, (2, slots)), rng.uniform(0.05, 1, mean.shape)
    shift, precision = detect_elements(element_information(channel, samples, noise), mean, variance)
    for frame, user, slot in rng.integers(mean.shape, size=(6, 3)):
        h, others = channel[frame, ..., 3 + slot], np.arange(users) != user
        rest = h[:, others]
        covariance = rest * variance[frame, others, slot] @ rest.conj().T
        combiner = np.linalg.solve(covariance + noise[frame, slot] * np.eye(antennas), h[:, user])
        cancelled = samples[frame, :, slot] - rest @ mean[frame, others, slot]
        expected = np.vdot(combiner, cancelled), np.vdot(combiner, h[:, user]).real
        found = shift[frame, user, slot], precision[frame, user, slot]
        assert found == pytest.approx(expected, rel=0.01, abs=0.01)
