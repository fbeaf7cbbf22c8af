"""What one point of a scenario comes to: sites, users, air and network."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.fronthaul.network import Network
from cellfree.phy.air import Air
from cellfree.phy.constellation import BITS_PER_SYMBOL, Constellation
from cellfree.phy.propagation import Propagation
from cellfree.scenario import limits
from cellfree.scenario.channel_file import fitted_to, read_channels, recording_doubts
from cellfree.scenario.links import Namings
from cellfree.scenario.places import read_places
from cellfree.scenario.schema import REPLACED_BY_FILE, Scenario
from cellfree.scenario.wiring import wire
from topologies.area import Area
from topologies.geodesy import LocalMap
from topologies.layouts import area_around, box_around, lay_out

_SAME_GAIN_DB = 0.1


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
        snr_db = scenario.users.power_dbm - scenario.channel.noise_dbm
        channel, nearest_db = scenario.channel, snr_db + scenario.channel.gain_at_1m_db
        if abs(nearest_db) > limits.SNR_DB:
            cause = f"users.power_dbm and channel.noise_dbm give an SNR of {nearest_db:g} dB at 1 m"
            raise InputError(f"{cause}; the limit is ±{limits.SNR_DB:g} dB")
        propagation = Propagation(
            gain_at_1m_db=channel.gain_at_1m_db,
            exponent=channel.path_loss_exponent,
            height_m=scenario.aps.height_m,
            shadowing_db=channel.shadowing_db,
            shadowing_distance_m=channel.shadowing_distance_m,
            period_m=np.ptp(ground.area.corners, axis=0) if channel.wrap_around else None,
        )
        is_scattered = channel.model == "local-scattering"
        fixed = _fixed_users(Path(scenario.users.file), ground) if scenario.users.file else None
        air = Air(
            seed=scenario.seed,
            sites=ground.sites,
            antennas=scenario.aps.antennas,
            users=scenario.users.count if fixed is None else len(fixed),
            whereabouts=ground.area if fixed is None else fixed,
            snr_db=snr_db,
            pilot_slots=scenario.frame.pilots,
            data_slots=scenario.frame.data,
            constellation=Constellation(BITS_PER_SYMBOL[scenario.frame.modulation]),
            propagation=propagation,
            power_control=scenario.users.power_control,
            pilot_assignment=scenario.frame.pilot_assignment,
            angular_spread_rad=math.radians(channel.angular_spread_deg) if is_scattered else None,
            recording=recording,
        )
        if recording and (len(air.sites), air.users) != recording.gain.shape[1:]:
            _, aps, users = recording.gain.shape
            cause = f"the scenario's files have {len(air.sites)} sites and {air.users} users"
            raise InputError(f"{channel.file}: it has {aps} APs and {users} users, but {cause}")
        key = scenario.fronthaul.model_dump_json(), scenario.aps.file, ground.sites.tobytes()
        if key not in self._networks:
            self._networks[key] = wire(scenario.fronthaul, ground.sites, ground.namings)
        return Deployment(ground, air, self._networks[key])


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


def _fixed_users(path: Path, ground: Ground) -> Real:
    places = read_places(path, limits.USERS)
    if places.in_degrees != (ground.local_map is not None):
        units = ("metres", "degrees") if places.in_degrees else ("degrees", "metres")
        raise InputError(f"{path}: the sites are in {units[0]}, but these users are in {units[1]}")
    return places.on(ground.local_map)


def doubts(scenario: Scenario, air: Air) -> Iterator[str]:
    """What is allowed, but hardly what the user meant."""
    for name, replaced in REPLACED_BY_FILE.items():
        section = getattr(scenario, name)
        for key in replaced if section.file else ():
            if key in section.model_fields_set:
                yield f"{name}.{key} is ignored, because {name}.file is set"
    if scenario.channel.noise_dbm > 0:
        yield f"channel.noise_dbm is +{scenario.channel.noise_dbm:g}; is a minus sign missing?"
    if air.recording:
        yield from recording_doubts(scenario, air.recording)
        return
    is_fixed = air.pilot_assignment == "round-robin" and not air.propagation.shadowing_db
    if isinstance(air.whereabouts, Area) or not is_fixed:
        return
    gain_db = 10 * np.log10([air.path_gain(ap, air.whereabouts) for ap in range(len(air.sites))]).T
    for user in range(air.users):
        sharers = np.arange(user + air.pilot_slots, air.users, air.pilot_slots)
        suspects = sharers[abs(gain_db[sharers, 0] - gain_db[user, 0]) < _SAME_GAIN_DB]
        twins = suspects[abs(gain_db[suspects] - gain_db[user]).max(1) < _SAME_GAIN_DB]
        if len(twins):
            yield (
                f"users {user} and {twins[0]} share a pilot and have the same gain at every AP, "
                "so no receiver can tell them apart; move one, or raise frame.pilots"
            )
            return
