"""From latitude and longitude on the WGS 84 ellipsoid to metres on a local map."""

import numpy as np

from topologies.area import Points

_EQUATOR_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)

REACH_M = 300e3
"""Within this distance of its centre, the map's distances are right to about 0.1%."""


def _from_earth_centre(degrees: Points) -> Points:
    latitude, longitude = np.radians(degrees).T
    radius = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    level, height = radius * np.cos(latitude), radius * np.sin(latitude)
    axial = (1 - _ECCENTRICITY_SQUARED) * height
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), axial], axis=-1)


class LocalMap:
    """The plane that touches the earth amid some points, each a latitude and a longitude."""

    def __init__(self, degrees: Points) -> None:
        self._origin = np.median(_from_earth_centre(degrees), axis=0)
        x, y, z = self._origin
        longitude = np.arctan2(y, x)
        latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
        outward = np.array([np.cos(longitude), np.sin(longitude), 0.0])
        east = np.array([-outward[1], outward[0], 0.0])
        north = np.array([0.0, 0.0, np.cos(latitude)]) - np.sin(latitude) * outward
        self._axes = np.stack([east, north], axis=-1)

    def project(self, degrees: Points) -> Points:
        """Metres east and north of the map's centre."""
        metres: Points = (_from_earth_centre(degrees) - self._origin) @ self._axes
        return metres

    def distance_m(self, degrees: Points) -> Points:
        """How far each point is from the map's centre, in a straight line."""
        distance: Points = np.linalg.norm(_from_earth_centre(degrees) - self._origin, axis=-1)
        return distance
