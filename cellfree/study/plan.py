"""Turns a scenario into a `Plan`: loads it, builds each point, and checks every receiver.

All of this happens before anything runs, so a mistake at the last point of a sweep is found at
once, and not after hours.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.receiver.base import Receiver, Scheme
from cellfree.receiver.inheritance import inheritance_warnings, method_for_flat_frames
from cellfree.receiver.models import model_warnings
from cellfree.receiver.precoder import Precoder
from cellfree.receiver.registry import KINDS, Entry
from cellfree.receiver.setting import Setting
from cellfree.results.records import SiteMap
from cellfree.scenario import stored
from cellfree.scenario.build.deployment import Builder, Deployment
from cellfree.scenario.build.downlink import build_downlink
from cellfree.scenario.build.wiring import cut_off_warnings
from cellfree.scenario.dotted_keys import is_option_key
from cellfree.scenario.loading import FILE_KEYS, Point, Source, Sweep, fixed_frame_count, load
from cellfree.scenario.schema import ALTERNATIVE_KEYS, REPLACED_BY_FILE, Scenario, key_values
from cellfree.scenario.validation import quote_value
from cellfree.scenario.warnings import scenario_warnings
from cellfree.study.downlink_warnings import downlink_warnings
from cellfree.study.equivalence import Models, same
from cellfree.study.lineup import Choices, Lineup, choose_entries
from cellfree.study.power_rules import check_sinr_terms
from cellfree.study.site_maps import site_map
from cellfree.study.summary import summary
from cellfree.study.survey import Snr, limit_warnings, survey
from cellfree.study.trials import Trials
from cellfree.study.unused_keys import idle_deadline, unused_keys

# Why a receiver is refused, by the waveform that it is written for.
_WRONG_WAVEFORM = {
    "flat": "it is for flat channels, and frame.waveform or frame.subcarriers makes this one OFDM",
    "ofdm": "it needs OFDM frames whose taps hold for a frame, as in ofdm-16x8 and lte-4x4",
    "nr": "it needs the 5G slot, as in the preset nr-16",
}


@dataclass(frozen=True)
class Stage:
    """One point of a study, ready to run.

    Attributes:
        point: The swept keys' values, and the scenario with those values.
        deployment: The sites, the model of the air and the fronthaul network.
        job: What an engine needs to run the point.
        entries: The receivers, with the options that they have at this point.
    """

    point: Point
    deployment: Deployment
    job: Job
    entries: list[Entry]

    @property
    def input_files(self) -> list[Path]:
        """The files that the point's scenario names."""
        values = key_values(self.point.scenario)
        return [Path(values[key]) for key in FILE_KEYS if values[key]]


@dataclass(frozen=True)
class Plan:
    """A study that has passed every check.

    Attributes:
        scenario: The whole scenario, with its sweep.
        stages: One for each point of the sweep, in the order in which they run.
        warnings: What is allowed, but probably not what the user meant.
        summary: A few lines on the sizes, span, powers, SNR and files that the study resolves to.
        snrs: The users' SNR at each point, or None at a point where no drops were drawn.
    """

    scenario: Scenario
    stages: list[Stage]
    warnings: list[str]
    summary: list[str]
    snrs: list[Snr | None]

    @property
    def entries(self) -> list[Entry]:
        """The receivers at the first point.

        Their names, labels and order hold at every point. Their options may be swept, so ask
        `Stage.entries` for all that depends on an option.
        """
        return self.stages[0].entries

    @property
    def jobs(self) -> list[Job]:
        """The job of each point."""
        return [stage.job for stage in self.stages]

    @property
    def frame_limits(self) -> list[int]:
        """The largest number of frames at each point."""
        return [stage.point.scenario.frames for stage in self.stages]

    def keeping_frames(self) -> "Plan":
        """Return the same study with jobs that give each frame's costs and each user's errors."""
        stages = [replace(each, job=replace(each.job, keeps_frames=True)) for each in self.stages]
        return replace(self, stages=stages)

    def is_same_with(self, key: str, value: Any) -> bool:
        """Return whether every point would give the same results with this value of a key."""
        trials = _trials(Builder())
        return all(trials.is_harmless(_models(stage), {key: value}) for stage in self.stages)

    def resolved(self) -> dict[str, Any]:
        """Return the scenario with every default filled in. Run again, it gives the same numbers.

        A default is left out where it would conflict with a file or a key that the user gave.
        """
        tables = stored.with_defaults(self.scenario)
        for section, replaced in REPLACED_BY_FILE.items():
            if "file" in tables[section] or f"{section}.file" in self.scenario.sweep:
                for name in replaced:
                    tables[section].pop(name, None)
        for usual, *alternatives in ALTERNATIVE_KEYS:
            section, name = usual.split(".")
            values, swept = key_values(self.scenario), self.scenario.sweep
            if any(key in swept or values[key] is not None for key in alternatives):
                del tables[section][name]
        if not tables["hosts"]:
            del tables["hosts"]
        by_receiver = list(zip(*(stage.entries for stage in self.stages), strict=True))
        for kind in KINDS.values():
            of_kind = [each for each in by_receiver if each[0].kind == kind]
            tables[kind] = [_receiver_table(each, self.scenario.sweep) for each in of_kind]
            if not of_kind:
                del tables[kind]
        return tables

    def maps(self) -> list[SiteMap]:
        """Return a map of each distinct deployment, with the points that have that deployment."""
        maps: dict[str, SiteMap] = {}
        for stage in self.stages:
            deployment = stage.deployment
            if deployment.network.aps == 1 and deployment.air.propagation is None:
                continue  # a single site with no path loss has nothing to show
            drawn = site_map(deployment)
            shared = maps.setdefault(drawn.model_dump_json(), drawn)
            shared.points.append(stage.point.values)
        return list(maps.values())


def _receiver_table(by_point: Sequence[Entry], sweep: Sweep) -> dict[str, Any]:
    """Return a receiver's [[receiver]] table, with its options at the first point.

    A default that follows a swept option, as `iterations` follows `feedback`, is left out.
    """
    entry = by_point[0]
    options = [each.receiver.model_dump(mode="json", exclude_none=True) for each in by_point]
    table = {"name": entry.name}
    for option, value in options[0].items():
        if f"{entry.kind}.{option}" in sweep or all(each.get(option) == value for each in options):
            table[option] = value
    if entry.own_label:
        table["label"] = entry.own_label
    return table


def requested_changes(
    keys: Mapping[str, Any] | None, frames: float | None, seed: int | None
) -> dict[str, Any]:
    """Return the changes that `--set`, `--frames` and `--seed` make to a scenario, by key."""
    changes = {**(keys or {}), **fixed_frame_count(frames)}
    if seed is not None:
        changes["seed"] = seed
    return changes


def plan_study(
    source: Source,
    changes: Mapping[str, Any],
    choices: Choices,
    on_cluster: bool = True,
    precoders: Choices = None,
) -> Plan:
    """Load a scenario, build each of its points, and check that every receiver can serve them.

    Args:
        source: A preset's name, the path of a TOML file, or the same content as a mapping.
        changes: By dotted key, a value that fixes the key or a list of values that sweeps it.
        choices: The receivers to run in place of the scenario's own.
        on_cluster: False if the study is known to run on one machine, where [hosts] has no effect.
        precoders: The same as `choices`, for the downlink. If either is given, only those run.

    Raises:
        InputError: For any input that would stop the study later.
    """
    scenario, points = _load(source, changes)
    options = Lineup(choose_entries(choices, precoders, scenario), changes, scenario)
    return _plan(scenario, points, options, bool(choices or precoders), on_cluster)


def plan_without_receivers(source: Source, changes: Mapping[str, Any]) -> Plan:
    """Plan a study of which only the frames are wanted. The arguments are as for `plan_study`."""
    scenario, points = _load(source, changes)
    options = Lineup([], changes, scenario)
    return _plan(scenario, points, options, has_choices=False, on_cluster=True)


def _load(source: Source, changes: Mapping[str, Any]) -> tuple[Scenario, list[Point]]:
    scenario, points = load(source, changes)
    if implied := stored.former_defaults(scenario):
        return load(source, {**changes, **implied})
    return scenario, points


def _plan(
    scenario: Scenario,
    points: Sequence[Point],
    options: Lineup,
    has_choices: bool,
    on_cluster: bool,
) -> Plan:
    scenario, points = options.as_read(scenario, points)
    is_stored = stored.is_stored(scenario)
    builder = Builder()
    stages = []
    with_sinr_terms: list[Receiver] = []
    warnings = list(options.warnings(is_stored and not has_choices))
    warnings += _check_labels(options.entries_at(points[0]))
    for point in points:
        entries = options.entries_at(point)
        deployment = builder.deploy(point.scenario)
        job = make_job(point.scenario, deployment, tuple(entry.receiver for entry in entries))
        stage = Stage(point, deployment, job, entries)
        as_given = stored.without_defaults(point.scenario) if is_stored else point.scenario
        warnings += deployment.warnings
        warnings += scenario_warnings(as_given, deployment.air)
        warnings += cut_off_warnings(job.setting.network)
        warnings += _check_receivers_at(stage)
        check_sinr_terms(entries, deployment.air, with_sinr_terms)
        stages.append(stage)

    models = [_models(stage) for stage in stages]
    ignored = [*unused_keys(points, models, _trials(builder)), *idle_deadline(models)]
    ignored += downlink_warnings([stage.job for stage in stages])
    if scenario.hosts and not on_cluster:
        ignored.append("[hosts] is ignored, because the run is not on a cluster (--address)")
    deployments = [stage.deployment for stage in stages]
    surveyed = survey(points, [deployment.air for deployment in deployments])
    settings = [stage.job.setting for stage in stages]
    for by_point in zip(*(stage.entries for stage in stages), strict=True):
        warnings += limit_warnings(by_point, points, settings, surveyed.snrs)
    has_downlink = settings[0].downlink is not None
    return Plan(
        scenario=scenario,
        stages=stages,
        warnings=list(dict.fromkeys([*ignored, *warnings, *surveyed.warnings])),
        summary=[*summary(points, deployments, surveyed.snrs, has_downlink), *options.summary()],
        snrs=surveyed.snrs,
    )


def make_job(scenario: Scenario, deployment: Deployment, receivers: tuple[Scheme, ...]) -> Job:
    """Return what an engine needs to run some receivers at one point."""
    air = deployment.air
    has_precoders = any(each.direction == "downlink" for each in receivers)
    downlink = build_downlink(scenario, air) if has_precoders else None
    return Job(
        setting=Setting(**vars(air.uplink), network=deployment.network, downlink=downlink),
        receivers=receivers,
        seed=air.seed,
        air=None if air.recording else air,  # only the driver reads a file of channels
        nmse=scenario.channel.nmse,
        sites=air.sites,
        pinned_hosts=deployment.pinned_hosts,
    )


def _models(stage: Stage) -> Models:
    return Models(stage.point.scenario, stage.job, stage.deployment.air)


def _trials(builder: Builder) -> Trials:
    def build(scenario: Scenario, receivers: tuple[Scheme, ...]) -> Models:
        deployment = builder.deploy(scenario)
        return Models(scenario, make_job(scenario, deployment, receivers), deployment.air)

    return Trials(build)


def _check_labels(entries: Sequence[Entry]) -> Iterator[str]:
    """Refuse two receivers with one label, and warn of one receiver that is listed twice.

    Raises:
        InputError: If two receivers that differ have the same label, and so would be one curve.
    """
    first_with_label: dict[str, int] = {}
    for index, entry in enumerate(entries):
        first = first_with_label.setdefault(entry.label, index)
        if first == index:
            continue
        both = f"receivers {first + 1} and {index + 1}"
        other = entries[first].receiver
        if type(other) is not type(entry.receiver) or not same(dict(other), dict(entry.receiver)):
            raise InputError(
                f"{both} differ, but both have the label {quote_value(entry.label)}; give each a "
                "label of its own, or each class a name of its own"
            )
        yield f"{both} are the same, {entry.label}, and give the same results"


def _check_receivers_at(stage: Stage) -> list[str]:
    """Call `check_receivers`. An error names the swept options, since no label shows them."""
    try:
        return check_receivers(stage.entries, stage.job.setting)
    except InputError as error:
        values = stage.point.values
        options = ", ".join(f"{key} = {values[key]}" for key in values if is_option_key(key))
        if not options:
            raise
        raise InputError(f"at {options}, {error}") from None


def check_receivers(entries: Sequence[Entry], setting: Setting) -> list[str]:
    """Ask each receiver about a setting, and return its warnings with its label in front.

    Raises:
        InputError: If a receiver cannot serve the setting.
    """
    warnings = []
    for entry in entries:
        try:
            if entry.receiver.waveform not in ("any", setting.waveform):
                raise InputError(_WRONG_WAVEFORM[entry.receiver.waveform])
            if setting.waveform != "flat" and (method := method_for_flat_frames(entry.receiver)):
                raise InputError(
                    f"its own method {method} may be for flat channels, and this one is OFDM; if it"
                    ' serves a grid too, set waveform = "any" in its class'
                )
            if isinstance(entry.receiver, Precoder) and entry.receiver.repeats < 1:
                raise InputError("its attribute repeats must be at least 1")
            found = [*entry.receiver.advise(setting), *inheritance_warnings(entry.receiver)]
            found += model_warnings(entry.receiver, setting)
            warnings += [f"{entry.label}: {warning}" for warning in found]
        except InputError as error:
            raise InputError(f"{entry.label}: {error}") from None
    return warnings
