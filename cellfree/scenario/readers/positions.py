"""Reads the positions of sites or users."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.readers.tables import Table, read_table
from topologies.geodesy import REACH_M, LocalMap


def _with_units(names: str, *units: str) -> list[str]:
    return [name + unit for name in names.split() for unit in ("", *units)]


_COLUMNS = {
    "latitude": _with_units("latitude lat", "deg", "degrees", "dd"),
    "longitude": _with_units("longitude lon lng long", "deg", "degrees", "dd"),
    "x": _with_units("x easting east", "m", "metres", "meters"),
    "y": _with_units("y northing north", "m", "metres", "meters"),
    "id": ["id", "siteid", "apid", "ap", "site"],
    "name": ["name", "sitename", "apname", "label"],
}


@dataclass(frozen=True)
class Places:
    """Positions as a file gives them.

    Attributes:
        coordinates: [places, 2]: latitude and longitude, or metres east and north.
        namings: For each column that names the places, its cells.
    """

    table: Table
    coordinates: Real
    in_degrees: bool
    namings: list[list[str]]

    def on(self, local_map: LocalMap | None) -> Real:
        """The positions in metres. Those in degrees need a map."""
        if local_map is None:
            return self.coordinates
        distance = local_map.distance_m(self.coordinates)
        if distance.max() > REACH_M:
            far = f"this place is {distance.max() / 1e3:,.0f} km from the middle of the sites"
            raise self.table.error(
                int(distance.argmax()), f"{far}; the limit is {REACH_M / 1e3:g} km"
            )
        return local_map.project(self.coordinates)


def read_places(path: Path, most: int) -> Places:
    """Read a table with columns of latitude and longitude, or of x and y in metres."""
    table = read_table(path, _COLUMNS, [("latitude", "longitude"), ("x", "y")])
    if table is None:
        raise InputError(
            f"{path}: found no header with latitude and longitude, or with x_m and y_m"
        )
    if not 0 < len(table.rows) <= most:
        raise InputError(f"{path}: it has {len(table.rows)} places, but must have 1 to {most}")

    in_degrees = {"latitude", "longitude"} <= table.columns.keys()
    bounds = (
        {"latitude": 90.0, "longitude": 360.0}
        if in_degrees
        else dict.fromkeys("xy", limits.DISTANCE_M)
    )
    coordinates = np.array(table.numbers(*bounds, small=in_degrees)).T
    for values, (column, bound) in zip(coordinates.T, bounds.items(), strict=True):
        if abs(values).max() > bound:
            index = int(abs(values).argmax())
            raise table.error(index, f"{column} {values[index]:g} is not within ±{bound:g}")
    if (
        not in_degrees
        and 0 < np.ptp(coordinates, axis=0).max() < 1
        and abs(coordinates).max() <= 360
    ):
        raise InputError(
            f"{path}: x and y span less than 1 m. If they are degrees, head the columns "
            "longitude and latitude; if kilometres, convert them to metres"
        )
    namings = [table.texts(column) for column in ("id", "name") if column in table.columns]
    return Places(table, coordinates, in_degrees, [names for names in namings if any(names)])
