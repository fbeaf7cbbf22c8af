"""ADCs, aging, interference and antenna correlation, against their definitions."""

import numpy as np
import pytest
from scipy.special import j0

from cellfree.phy.adc import Quantizer
from cellfree.phy.channel.correlation import Rays3D
from tests.helpers import SMALL, batch, rows

LONE = {"aps.count": 1, "aps.antennas": 4, "users.count": 2, "users.snr_db": 6, "frame.pilots": 2}


def residual(frames):
    """The samples, less what the users of this cell sent."""
    observation, channel = frames.observations[0], frames.channels[0]
    sent = np.concatenate(
        [observation.pilots.sequences, observation.constellation.points[frames.symbols]], -1
    )
    channel = channel.reshape(*channel.shape[:3], -1)
    return observation.samples - (channel * sent[:, None]).sum(2)


@pytest.mark.parametrize("bits", [1, 2, 3, 5, 8])
def test_bussgangs_terms_equal_their_integrals_and_the_best_range_is_best(bits):
    x = np.linspace(-9, 9, 2_000_000)
    weights, best = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum(), Quantizer.best(bits)
    gain = weights @ (x * best.quantize(x))
    assert best.bussgang == pytest.approx(
        (gain, weights @ (best.quantize(x) / gain - x) ** 2), 1e-3
    )
    assert len(np.unique(best.quantize(x))) == 2**bits
    errors = [
        weights @ (Quantizer(bits, f * best.range).quantize(x) - x) ** 2 for f in (1, 0.97, 1.03)
    ]
    assert errors[0] == min(errors)


@pytest.mark.parametrize(
    "changes",
    [
        {"aps.adc_bits": 2},
        {"channel.cross_gain": 0.3, "channel.correlation": 0.8, "channel.doppler": 0.05},
        {"channel.cross_gain": 0.3, "channel.correlation": 0.8, "channel.interference": "users"},
    ],
)
def test_an_observations_noise_has_the_covariance_that_it_states(changes):
    frames = batch(4000, LONE | changes)
    noise, stated = residual(frames), frames.observations[0].noise_covariance()
    measured = np.mean(noise @ noise.conj().swapaxes(1, 2), axis=0) / noise.shape[-1]
    assert measured == pytest.approx(np.eye(4) if stated is None else stated[0], abs=0.04)
    assert np.mean(abs(frames.channels[0]) ** 2) == pytest.approx(
        frames.observations[0].gain.mean(), 0.03
    )


def test_interference_has_the_power_of_the_other_cells_users():
    observation = batch(1, LONE | {"channel.cross_gain": 0.1, "users.snr_db": 0}).observations[0]
    assert observation.gain == pytest.approx(1 / (1 + 0.1 * 3 * 2))


def test_an_aging_channel_keeps_its_power_and_forgets_at_jakess_rate():
    channel = batch(2000, LONE | {"channel.doppler": 0.08, "users.snr_db": 0}).channels[0]
    by_lag = np.mean(channel * channel[..., :1].conj(), axis=(0, 1, 2))
    assert by_lag == pytest.approx(j0(2 * np.pi * 0.08) ** np.arange(12), abs=0.03)
    assert np.mean(abs(channel[..., -1]) ** 2) == pytest.approx(1, abs=0.03)


def test_the_3d_model_is_the_mean_over_linearized_gaussian_angles():
    azimuth, elevation, spreads = 0.9, 0.5, (0.3, 0.2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    across, up, weights = spreads[0] * nodes[:, None], spreads[1] * nodes, weights / weights.sum()
    sideways = (np.cos(azimuth) - across * np.sin(azimuth)) * (
        np.sin(elevation) + up * np.cos(elevation)
    )
    downwards = np.cos(elevation) - up * np.sin(elevation)
    lags = [2j * np.pi * 0.7 * (np.arange(n) - np.arange(n)[:, None]) for n in (3, 2)]
    expected = np.kron(
        np.exp(lags[0][..., None, None] * sideways) @ weights @ weights,
        np.exp(lags[1][..., None] * downwards) @ weights,
    )
    model = Rays3D(3, 0.7, (0, 0), (0, 0), (0, 0))
    assert model.matrices(np.array([azimuth, elevation, *spreads]), 6) == pytest.approx(expected)


def test_boosted_pilots_give_the_estimate_of_that_much_more_energy():
    changes = LONE | {"frame.pilot_boost_db": 10, "users.snr_db": -10, "channel.nmse": "expected"}
    (row,) = rows(["soft-mmse"], 2000, changes)
    assert row.nmse_db == pytest.approx(-10 * np.log10(1 + 2), abs=0.15)


def test_on_a_network_fine_adcs_and_slow_users_change_nothing_and_coarse_or_fast_ones_hurt():
    receivers = ["decentralized-ep", "centralized-lmmse", "perfect-csi"]
    changes = SMALL | {"users.power_dbm": 0}
    plain = rows(receivers, 200, changes)
    for key, mild, harsh in (("aps.adc_bits", 14, 1), ("channel.doppler", 1e-5, 0.1)):
        both = rows(receivers, 200, changes | {key: [mild, harsh]})
        for before, same, worse in zip(plain[:2], both, both[3:], strict=False):
            assert (same.ser, same.nmse_db) == pytest.approx((before.ser, before.nmse_db), 0.02)
            assert worse.ser > 1.3 * before.ser
            assert worse.nmse_db > before.nmse_db + 1
        assert both[2].ser == pytest.approx(plain[2].ser, 0.03)
