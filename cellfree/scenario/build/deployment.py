"""What one point of a scenario comes to: sites, users, air and network."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.fronthaul.network import Network
from cellfree.phy.air import Air
from cellfree.scenario import limits
from cellfree.scenario.build.air import build_air
from cellfree.scenario.build.wiring import site_number, wire
from cellfree.scenario.readers.channel_file import fitted_to, read_channels
from cellfree.scenario.readers.links import Namings
from cellfree.scenario.readers.positions import read_places
from cellfree.scenario.schema import Scenario
from topologies.area import Area
from topologies.geodesy import LocalMap
from topologies.layouts import area_around, box_around, lay_out


@dataclass(frozen=True)
class Ground:
    """The sites in metres, their names, their area, and the map if they came in degrees."""

    sites: Real
    namings: Namings
    area: Area
    local_map: LocalMap | None = None


@dataclass(frozen=True)
class Deployment:
    """All that a point needs, besides its receivers."""

    ground: Ground
    air: Air
    network: Network
    pins: dict[int, str]


class Builder:
    """Builds the points of one study, and wires each distinct network only once."""

    def __init__(self) -> None:
        self._networks: dict[object, Network] = {}
        self._read_channels = functools.cache(read_channels)

    def deploy(self, scenario: Scenario) -> Deployment:
        """Read the scenario's files, and check what the schema alone cannot."""
        recording = (
            self._read_channels(Path(scenario.channel.file)) if scenario.channel.file else None
        )
        if recording:
            scenario = fitted_to(recording, scenario)
        ground = survey(scenario)
        fixed = _fixed_users(Path(scenario.users.file), ground) if scenario.users.file else None
        air = build_air(scenario, ground.sites, ground.area, fixed, recording)
        if recording and (len(air.sites), air.uplink.users) != recording.gain.shape[1:]:
            _, aps, users = recording.gain.shape
            has = f"{scenario.channel.file}: it has {aps} APs and {users} users"
            sizes = f"{len(air.sites)} sites and {air.uplink.users} users"
            raise InputError(f"{has}, but the scenario's files have {sizes}")
        key = scenario.fronthaul.model_dump_json(), scenario.aps.file, ground.sites.tobytes()
        if key not in self._networks:
            self._networks[key] = wire(scenario.fronthaul, ground.sites, ground.namings)
        return Deployment(ground, air, self._networks[key], _pins(scenario, ground))


def survey(scenario: Scenario) -> Ground:
    """Lay out the sites, or read them."""
    aps = scenario.aps
    if aps.file:
        places = read_places(Path(aps.file), limits.APS)
        local_map = LocalMap(places.coordinates) if places.in_degrees else None
        sites = places.on(local_map)
        ground = Ground(sites, places.namings, area_around(sites, aps.spacing_m), local_map)
    else:
        sites, area = lay_out(aps.layout, aps.count, aps.spacing_m, scenario.seed)
        ground = Ground(sites, [], area)
    if scenario.channel.wrap_around and (aps.file or aps.layout != "random"):
        return dataclasses.replace(ground, area=box_around(sites, aps.spacing_m / 2))
    return ground


def _pins(scenario: Scenario, ground: Ground) -> dict[int, str]:
    pins: dict[int, str] = {}
    for host, sites in scenario.hosts.items():
        for site in sites:
            ap = site_number(site, len(ground.sites), ground.namings, f"hosts.{host}")
            if pins.setdefault(ap, host) != host:
                raise InputError(f"[hosts]: AP {ap} is pinned to both {pins[ap]} and {host}")
    return pins


def _fixed_users(path: Path, ground: Ground) -> Real:
    places = read_places(path, limits.USERS)
    if places.in_degrees != (ground.local_map is not None):
        units = ("metres", "degrees") if places.in_degrees else ("degrees", "metres")
        raise InputError(f"{path}: the sites are in {units[0]}, but these users are in {units[1]}")
    return places.on(ground.local_map)
