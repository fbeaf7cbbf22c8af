"""Local scattering with elevation."""

import numpy as np
import pytest

from cellfree.phy.channel.elevation import ScatteringWithElevation
from cellfree.scenario.drops import first_clusters
from cellfree.study.plan import plan_study
from tests.helpers import batch, job, rows

KEYS = {"channel.model": "local-scattering", "channel.elevation_spread_deg": 15, "aps.height_m": 30}


@pytest.mark.parametrize(
    ("antennas", "spreads_deg"),
    [(4, (15, 15)), (4, (0, 0)), (3, (60, 2)), (16, (1, 10)), (64, (2, 0)), (170, (0.5, 0.3))],
)
def test_the_matrices_equal_numerical_integration(antennas, spreads_deg, rng):
    spreads, angles = np.radians(spreads_deg), rng.uniform(-3, 3, (1, 2, 2))
    matrices = ScatteringWithElevation(*spreads).matrices(angles, antennas)[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    weights /= weights.sum()
    for matrix, (azimuth, elevation) in zip(matrices, angles[0], strict=True):
        path = np.outer(
            np.sin(azimuth + spreads[0] * nodes), np.cos(elevation + spreads[1] * nodes)
        )
        for m, n in [(0, 0), (1, 2), (0, antennas - 1), (antennas - 1, 1)]:
            mean = weights @ np.exp(1j * np.pi * (n - m) * path) @ weights
            assert matrix[m, n] == pytest.approx(mean, abs=1e-6)
        assert np.linalg.eigvalsh(matrix).min() > -1e-10


def test_the_elevation_is_the_arcsine_of_the_height_over_the_distance():
    air = job(KEYS).air
    east, north = (first_clusters(air).positions_m - air.sites[6]).T
    azimuth, elevation = batch(1, KEYS).observations[6].scattering.angle_rad[0].T
    assert azimuth == pytest.approx(np.arctan2(north, east))
    assert elevation == pytest.approx(np.arcsin(30 / np.sqrt(east**2 + north**2 + 30**2)))


@pytest.mark.parametrize("changes", [{}, {"channel.rician_k_db": 3}, {"channel.path_loss": "umi"}])
def test_drawn_channels_have_the_correlation_that_receivers_are_told(changes):
    sizes = {"aps.count": 1, "aps.antennas": 3, "users.count": 4, "aps.spacing_m": 60}
    drawn = batch(1500, KEYS | sizes | changes)
    observation = drawn.observations[0]
    unit = (drawn.channels[0] / np.sqrt(observation.gain[:, None])).swapaxes(1, 2)
    white = np.linalg.solve(observation.scattering.root(3), unit[..., None]).reshape(-1, 3)
    assert white.T @ white.conj() / len(white) == pytest.approx(np.eye(3), abs=0.06)


def test_both_angles_travel_to_the_cpu():
    changes = {"aps.count": 2, "aps.antennas": 4, "users.count": 3}
    receivers = ["centralized-lmmse", "stripe-lmmse"]
    central, stripe = rows(receivers, 16, KEYS | changes)
    (planar,) = rows(receivers[0], 16, changes | {"channel.model": "local-scattering"})
    assert central.fronthaul_bits - planar.fronthaul_bits == 3 * 32
    assert central.nmse_db == pytest.approx(stripe.nmse_db, abs=1e-3)


def test_the_key_needs_local_scattering():
    (warning,) = plan_study({}, {"channel.elevation_spread_deg": 5}, ["small-cell"]).warnings
    assert warning.endswith('is ignored, because channel.model is not "local-scattering"')
