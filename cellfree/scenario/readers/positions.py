"""Reads the positions of sites or of users from a table, in degrees or in metres."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.scenario import limits
from cellfree.scenario.readers.tables import Table, read_table
from topologies.geodesy import MAP_RADIUS_M, LocalMap

NameColumns = Sequence[Sequence[str]]
"""The names of the sites: for each column of names in their file (id, name), one name per site."""


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Return each name alone and followed by each unit, as "x" and "xm" for the heading "x_m"."""
    return [name + unit for name in names for unit in ["", *units]]


_DEGREES = ["deg", "degrees", "dd"]
_METRES = ["m", "metres", "meters"]
_COLUMNS = {
    "latitude": _with_units(["latitude", "lat"], _DEGREES),
    "longitude": _with_units(["longitude", "lon", "lng", "long"], _DEGREES),
    "x": _with_units(["x", "easting", "east"], _METRES),
    "y": _with_units(["y", "northing", "north"], _METRES),
    "id": ["id", "siteid", "apid", "ap", "site"],
    "name": ["name", "sitename", "apname", "label"],
}
_LARGEST_MAGNITUDE = {
    "latitude": 90.0,
    "longitude": 360.0,
    "x": limits.DISTANCE_M,
    "y": limits.DISTANCE_M,
}


@dataclass(frozen=True)
class Positions:
    """Positions as a file gives them.

    Attributes:
        table: The table that they came from, for error messages.
        coordinates: [positions, 2]: latitude and longitude, or metres east and north.
        in_degrees: Whether the coordinates are latitude and longitude.
        name_columns: The cells of the columns id and name, each unless it is missing or empty.
    """

    table: Table
    coordinates: Real
    in_degrees: bool
    name_columns: NameColumns

    def in_metres(self, local_map: LocalMap | None) -> Real:
        """Return the positions in metres east and north, [positions, 2].

        Args:
            local_map: The map onto which to project degrees; None for positions in metres.

        Raises:
            InputError: If a position is too far from the map's centre for the map to be accurate.
        """
        if local_map is None:
            return self.coordinates
        distance_m = local_map.distance_m(self.coordinates)
        if distance_m.max() > MAP_RADIUS_M:
            raise self.table.error(
                int(distance_m.argmax()),
                f"this position is {distance_m.max() / 1e3:,.0f} km from the middle of the sites; "
                f"the limit is {MAP_RADIUS_M / 1e3:g} km",
            )
        return local_map.project(self.coordinates)


def read_positions(path: Path, limit: int) -> Positions:
    """Read a table with columns of latitude and longitude, or else of x and y in metres.

    Args:
        path: A CSV file, an .xlsx workbook, or GeoJSON points.
        limit: The most positions that the file may have.
    """
    table = read_table(path, _COLUMNS, required=[("latitude", "longitude"), ("x", "y")])
    if table is None:
        raise InputError(
            f"{path}: found no header with latitude and longitude, or with x_m and y_m"
        )
    if not 0 < len(table.rows) <= limit:
        cause = f"the file has {len(table.rows)} positions"
        raise InputError(f"{path}: {cause}, but must have 1 to {limit}")

    in_degrees = "latitude" in table.columns and "longitude" in table.columns
    columns = ["latitude", "longitude"] if in_degrees else ["x", "y"]
    coordinates = np.array(table.numbers(columns, below_1000=in_degrees)).T
    for column, values in zip(columns, coordinates.T, strict=True):
        largest = _LARGEST_MAGNITUDE[column]
        if abs(values).max() > largest:
            index = int(abs(values).argmax())
            raise table.error(index, f"{column} {values[index]:g} is not within ±{largest:g}")
    if not in_degrees and _is_too_small_for_metres(coordinates):
        raise InputError(
            f"{path}: x and y span less than 1 m. If they are degrees, head the columns "
            "longitude and latitude; if they are kilometres, convert them to metres"
        )
    name_cells = [table.texts(column) for column in ("id", "name") if column in table.columns]
    return Positions(table, coordinates, in_degrees, [cells for cells in name_cells if any(cells)])


def _is_too_small_for_metres(coordinates: Real) -> bool:
    """Tell whether x and y look like degrees or kilometres: within ±360, with a span below 1."""
    return bool(0 < np.ptp(coordinates, axis=0).max() < 1 and abs(coordinates).max() <= 360)
