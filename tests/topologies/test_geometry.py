import numpy as np
import pytest

from topologies.geodesy import LocalMap
from topologies.layouts import area_around


def test_users_are_uniform_over_a_trapezium(rng):
    area = area_around(np.array([[0.0, 0], [3, 0], [1, 1], [0, 1], [0.5, 0.5]]), 1)
    east, north = area.place(rng.random((100_000, 3))).T
    assert (east <= 3 - 2 * north + 1e-9).all()
    assert (east < 1).mean() == pytest.approx(1 / 2, abs=0.006)
    assert north.mean() == pytest.approx(5 / 12, abs=0.004)


def test_sites_on_a_line_get_a_strip(rng):
    points = area_around(np.array([[0.0, 0], [30, 40], [60, 80]]), 10).place(rng.random((9999, 3)))
    along, across = (points @ [[0.6, -0.8], [0.8, 0.6]]).T
    assert [along.min(), along.max()] == pytest.approx([0, 100], abs=0.2)
    assert [across.min(), across.max()] == pytest.approx([-5, 5], abs=0.2)


@pytest.mark.parametrize("longitude", [0, 145, 180])
def test_a_degree_has_its_published_length_at_45_degrees(longitude):
    east = (longitude + 0.005 + 180) % 360 - 180  # across the date line, too
    degrees = np.array([[45, longitude - 0.005], [45, east], [44.995, east], [45.005, east]])
    west, east, south, north = LocalMap(degrees).project(degrees)
    assert east - west == pytest.approx([788.47, 0], abs=0.1)
    assert north - south == pytest.approx([0, 1111.32], abs=0.1)
