"""Checks a whole study, and works out each of its points, before anything runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.receiver.node import Setting
from cellfree.receiver.registry import Choice, Entry, choose
from cellfree.results.records import SiteMap
from cellfree.scenario import limits
from cellfree.scenario.build.deployment import Builder, Deployment
from cellfree.scenario.build.wiring import network_doubts
from cellfree.scenario.loading import Point, Source, load
from cellfree.scenario.schema import REPLACED_BY_FILE, RIVALS, Scenario
from cellfree.scenario.warnings import doubts, unused_keys
from topologies.area import Area

_WRONG_WAVEFORM = {
    "flat": "it is for flat channels, and frame.subcarriers makes this one OFDM",
    "ofdm": "it needs OFDM frames, as in the presets ofdm-16x8 and lte-4x4",
}


@dataclass(frozen=True)
class Stage:
    """One point of a study, ready to run."""

    point: Point
    deployment: Deployment
    job: Job


@dataclass(frozen=True)
class Plan:
    """A study that has passed every check."""

    scenario: Scenario
    entries: list[Entry]
    stages: list[Stage]
    warnings: list[str]

    def resolved(self) -> dict[str, Any]:
        """The scenario with every default filled in. Run again, it gives the same numbers."""
        tables = self.scenario.model_dump(exclude_none=True)
        for section, replaced in REPLACED_BY_FILE.items():
            if "file" in tables[section] or f"{section}.file" in self.scenario.sweep:
                tables[section] = {k: v for k, v in tables[section].items() if k not in replaced}
        for usual, *others in RIVALS:
            section, name = usual.split(".")
            given = {*self.scenario.sweep, *(f"{section}.{key}" for key in tables[section])}
            if given.intersection(others):
                del tables[section][name]
        if not tables["hosts"]:
            del tables["hosts"]
        tables["receiver"] = [
            {"name": entry.name, **entry.receiver.model_dump(mode="json", exclude_none=True)}
            | ({"label": entry.title} if entry.title else {})
            for entry in self.entries
        ]
        return tables

    def maps(self) -> list[SiteMap]:
        """The distinct deployments. A lone site with no path loss has nothing to show."""
        maps: dict[str, SiteMap] = {}
        for stage in self.stages:
            ground, network = stage.deployment.ground, stage.deployment.network
            users = stage.deployment.air.whereabouts
            if network.aps == 1 and stage.deployment.air.propagation is None:
                continue
            site_map = SiteMap(
                points=[],
                sites=ground.sites.round(3).tolist(),
                names=list(ground.namings[0]) if ground.namings else [],
                area=ground.area.corners.round(3).tolist(),
                users=[] if isinstance(users, Area) else users.round(3).tolist(),
                links=list(network.links),
                cpu_at=network.tree.root,
                down_aps=sorted(network.down_aps),
                down_links=[link for link, model in network.models.items() if model.down],
            )
            maps.setdefault(site_map.model_dump_json(), site_map).points.append(stage.point.values)
        return list(maps.values())


def plan_study(
    source: Source, changes: Mapping[str, Any], choices: Sequence[Choice] | None
) -> Plan:
    """Raise `InputError` now for anything that would stop the study later."""
    scenario, points = load(source, changes)
    entries = [choose(choice) for choice in (choices or scenario.receiver)]
    if not 0 < len(entries) <= limits.RECEIVERS:
        how = "add a [[receiver]] table, or give --receiver"
        raise InputError(f"a study needs 1 to {limits.RECEIVERS} receivers; {how}")

    builder, stages = Builder(), []
    warnings = list(unused_keys([point.scenario for point in points]))
    receivers = tuple(entry.receiver for entry in entries)
    for point in points:
        deployment = builder.deploy(point.scenario)
        air = deployment.air
        setting = Setting(**vars(air.uplink), network=deployment.network)
        warnings += [
            *doubts(point.scenario, air),
            *network_doubts(setting.network),
            *advice(entries, setting),
        ]
        drawn = None if air.recording else air
        hosting = air.sites, deployment.pins
        job = Job(setting, receivers, air.seed, drawn, point.scenario.channel.nmse, *hosting)
        stages.append(Stage(point, deployment, job))
    return Plan(scenario, entries, stages, list(dict.fromkeys(warnings)))


def advice(entries: Sequence[Entry], setting: Setting) -> Iterator[str]:
    """The receivers' warnings, and their refusals, each under its label."""
    for entry in entries:
        try:
            if entry.receiver.waveform != setting.waveform:
                raise InputError(_WRONG_WAVEFORM[entry.receiver.waveform])
            yield from (f"{entry.label}: {warning}" for warning in entry.receiver.advise(setting))
        except InputError as error:
            raise InputError(f"{entry.label}: {error}") from None
