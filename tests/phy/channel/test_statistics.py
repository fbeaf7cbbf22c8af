"""Drawn gains and antenna correlation, against their definitions."""

import itertools

import numpy as np
import pytest
from scipy import stats

from cellfree.phy.channel.correlation import LocalScattering
from cellfree.phy.channel.scattering import Scattering
from tests.helpers import batch, job


def gains(frames):
    return np.stack([observation.gain for observation in frames.observations.values()], axis=1)


@pytest.mark.parametrize("spread", [0.01, np.radians(15), 1.0])
def test_local_scattering_equals_its_integral(spread):
    deviations = np.linspace(-8, 8, 20_001)
    weights = stats.norm.pdf(deviations) / stats.norm.pdf(deviations).sum()
    lags = np.arange(20) - np.arange(20)[:, None]
    expected = np.exp(1j * np.pi * lags[..., None] * np.sin(2.2 + spread * deviations)) @ weights
    assert Scattering(np.array([[2.2]]), LocalScattering(spread)).correlation(20)[
        0, 0
    ] == pytest.approx(expected, abs=1e-7)


def test_drawn_channels_have_the_correlation_that_the_ap_is_told(tmp_path):
    (tmp_path / "user.csv").write_text("x,y\n40,30\n")
    changes = {"aps.count": 1, "aps.antennas": 4, "channel.model": "local-scattering"}
    frames = batch(8000, changes | {"users.file": tmp_path / "user.csv"})
    observation, channel = frames.observations[0], frames.channels[0][..., 0]
    assert observation.scattering.angle_rad[0, 0] == pytest.approx(np.arctan2(30, 40))
    measured = channel.T @ channel.conj() / 8000 / observation.gain[0, 0]
    assert measured == pytest.approx(observation.scattering.correlation(4)[0, 0], abs=0.04)


def test_shadowing_halves_its_correlation_every_9_m_and_differs_between_aps(tmp_path):
    (tmp_path / "users.csv").write_text("x,y\n50,0\n50,9\n50,18\n50,18\n")
    changes = {"aps.count": 2, "users.file": tmp_path / "users.csv"}
    shadowed, plain = (gains(batch(8000, changes | {"channel.shadowing_db": db})) for db in (4, 0))
    shadowing = 10 * np.log10(shadowed / plain).reshape(8000, 8)
    steps = np.array([0, 1, 2, 2])
    expected = np.kron(np.eye(2), 16 * 0.5 ** abs(steps - steps[:, None]))
    assert shadowing.T @ shadowing / 8000 == pytest.approx(expected, abs=0.8)


def test_wrapping_takes_the_nearest_of_nine_copies_and_height_counts(rng):
    air = job({"channel.wrap_around": True, "aps.spacing_m": 100, "aps.height_m": 10}).air
    users = air.user_positions.place(rng.random((200, 3)))
    assert [users.min(), users.max()] == pytest.approx([-50, 350], abs=8)
    copies = 400 * np.array(list(itertools.product([-1, 0, 1], repeat=2)))
    distance = np.hypot(np.linalg.norm(users[:, None] - copies, axis=-1).min(1), 10)
    assert 10 * np.log10(
        air.propagation.path_gain(air.propagation.offset(air.sites[0], users))
    ) == pytest.approx(-30 - 36.7 * np.log10(distance))


def test_full_power_control_makes_every_user_as_strong_as_the_weakest():
    free, half, full = (gains(batch(5, {"users.power_control": x})).sum(1) for x in (0, 0.5, 1))
    assert full == pytest.approx(np.broadcast_to(free.min(1, keepdims=True), full.shape))
    assert half == pytest.approx(np.sqrt(free * full))
