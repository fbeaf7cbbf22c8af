"""Runs one receiver on a capture, which holds recorded samples. `cellfree.detect` calls it.

As for a study, there are two steps: `plan_detection` checks all input, and `run_detection` runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellfree.arrays import Array
from cellfree.engine.launch import Launch
from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.fronthaul.network import Network
from cellfree.metrics.network_estimate import network_channel, network_decisions
from cellfree.metrics.scoring import combine
from cellfree.metrics.tally import Tally
from cellfree.phy.waveform.constellation import BITS_PER_SYMBOL, Constellation
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.registry import Choice, Entry, choose
from cellfree.receiver.setting import Setting
from cellfree.results import captures
from cellfree.results.capture_scenario import stored_scenario
from cellfree.results.detection import DetectionRecord
from cellfree.scenario import loading
from cellfree.scenario.build import packets, timing, wiring
from cellfree.scenario.build.deployment import Builder, SiteLayout, build_site_layout, build_wiring
from cellfree.scenario.build.own_values import OwnValues
from cellfree.scenario.dotted_keys import OPTION_PREFIX
from cellfree.scenario.readers.capture import (
    Capture,
    CaptureSource,
    capture_name,
    open_capture,
    read_capture,
)
from cellfree.scenario.schema import Scenario, key_values
from cellfree.scenario.schema.fronthaul import Fronthaul
from cellfree.scenario.validation import quote_value
from cellfree.study.monte_carlo import batches, make_row
from cellfree.study.plan import check_receivers, make_job
from cellfree.study.receiver_options import ReceiverOptions
from cellfree.study.running import ProgressBar

# The keys, or the beginnings of keys, whose values no capture determines.
_FREE_KEYS = (OPTION_PREFIX, "fronthaul.", "compute.", "frame.rate_hz", "frame.parallel", "seed")
_FREE_IF_SIMULATED = (*_FREE_KEYS, "code.iterations", "code.schedule", "channel.nmse")
_FREE_IF_RECORDED = (
    *_FREE_KEYS,
    "frame.modulation",
    "aps.layout",
    "aps.spacing_m",
    "aps.file",
    "aps.x_column",
    "aps.y_column",
    "aps.id_column",
    "aps.gflops_column",
)


@dataclass(frozen=True)
class DetectionPlan:
    """A capture and a receiver that have passed every check.

    Attributes:
        capture: The recorded frames, scaled to unit noise power.
        entry: The receiver, with its name and label.
        job: What an engine needs to run the receiver.
        frame_rate_hz: The frames per second, for the load in Mbit/s.
        warnings: What is allowed, but probably not what the user meant.
    """

    capture: Capture
    entry: Entry
    job: Job
    frame_rate_hz: float
    warnings: list[str]


def plan_detection(
    source: CaptureSource, choice: Choice, changes: Mapping[str, Any]
) -> DetectionPlan:
    """Read a capture, build its fronthaul network, and check that the receiver can serve it.

    Args:
        source: The capture's file, or its arrays.
        choice: The receiver.
        changes: By dotted key, the values of scenario keys that the capture does not determine.

    Raises:
        InputError: For any input that would stop the receiver later.
    """
    listed = choose(choice)
    scenario = _load_one_point({}, changes)
    options = ReceiverOptions([listed], changes, sweep={})
    (entry,) = options.entries_at(loading.Point({}, scenario))
    place = capture_name(source)
    with open_capture(source) as (file, prefix):
        is_simulated = captures.is_simulated(file, prefix)
    plan = (_plan_simulated if is_simulated else _plan_recorded)(source, entry, changes)

    if entry.receiver.genie in ("symbols", "both") and plan.capture.symbols is None:
        raise InputError(f"{place}: {entry.name} needs the array x")
    if entry.receiver.genie in ("channel", "both") and plan.capture.channel is None:
        raise InputError(f"{place}: {entry.name} needs the array h")
    setting = plan.job.setting
    warnings = [
        *options.warnings(is_stored=False),
        *plan.capture.capture_warnings(),
        *plan.warnings,
        *wiring.cut_off_warnings(setting.network),
        *check_receivers([entry], setting),
    ]
    return replace(plan, job=replace(plan.job, keeps_estimates=True), warnings=warnings)


def _load_one_point(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Scenario:
    scenario, _ = loading.load(tables, changes)
    for key in scenario.sweep:
        raise InputError(f"--set: detect does not sweep; give {key} one value")
    return scenario


def _plan_simulated(
    source: CaptureSource, entry: Entry, changes: Mapping[str, Any]
) -> DetectionPlan:
    """Plan for a file from `cellfree capture`, whose scenario gives the models and the network."""
    builder = Builder()
    with open_capture(source) as (file, prefix), stored_scenario(file, prefix) as tables:
        stored, scenario = _load_one_point(tables, {}), _load_one_point(tables, changes)
        before, after = key_values(stored), key_values(scenario)
        for key in changes:
            if not key.startswith(_FREE_IF_SIMULATED) and before[key] != after[key]:
                raise InputError(
                    f"--set {key}: the frames were drawn already, and {quote_value(after[key])} "
                    "cannot apply to them; give it to cellfree capture"
                )
        as_captured = builder.deploy(stored)
        # Another seed draws the links' losses and delays anew, but not the sites or interleavers.
        deployment = builder.deploy(scenario.model_copy(update={"seed": stored.seed}))
        capture = captures.read_frames(file, prefix, as_captured)
    job = replace(make_job(scenario, deployment, (entry.receiver,)), air=None, seed=scenario.seed)
    warnings = [each for each in deployment.warnings if each not in as_captured.warnings]
    return DetectionPlan(capture, entry, job, scenario.frame.frames_per_second, warnings)


def _plan_recorded(
    source: CaptureSource, entry: Entry, changes: Mapping[str, Any]
) -> DetectionPlan:
    """Plan for plain samples, which are taken to have block fading, and neither ADCs nor a code."""
    scenario = _load_one_point({}, changes)
    for key in changes:
        if not key.startswith(_FREE_IF_RECORDED):
            raise InputError(f"--set: {key} does not apply to a capture, which determines it")
    constellation = Constellation(BITS_PER_SYMBOL[scenario.frame.modulation])
    with open_capture(source) as (file, prefix):
        capture = read_capture(file, prefix, constellation)
    network, warnings = _build_network(capture_name(source), capture, scenario)
    _, _, antennas, slots = capture.samples.shape
    setting = Setting(
        antennas=antennas,
        users=capture.gain.shape[-1],
        pilot_slots=capture.pilots.slots,
        data_slots=slots - capture.pilots.slots,
        constellation=capture.constellation,
        network=packets.with_packets(network, scenario),
    )
    job = Job(setting, (entry.receiver,), scenario.seed)
    return DetectionPlan(capture, entry, job, scenario.frame.frames_per_second, warnings)


def _build_network(place: str, capture: Capture, scenario: Scenario) -> tuple[Network, list[str]]:
    """Return the network with its speeds and its deadline, and any warnings."""
    aps = capture.samples.shape[1]
    with_count = scenario.aps.model_copy(update={"count": aps})
    layout = build_site_layout(scenario.model_copy(update={"aps": with_count}))
    if len(layout.sites) != aps:
        raise InputError(
            f"{scenario.aps.file} has {len(layout.sites)} sites, but {place} has {aps}"
        )
    network, warnings = _wire(place, capture, scenario.fronthaul, layout)
    own_values = OwnValues(scenario, layout.from_file, users=None)
    network = timing.with_timing(network, scenario, layout.name_columns, own_values.ap_gflops(aps))
    return network, warnings + own_values.warnings


def _wire(
    place: str, capture: Capture, fronthaul: Fronthaul, layout: SiteLayout
) -> tuple[Network, list[str]]:
    """Return the links and any warning: from the user's keys, the capture's links, or a star."""
    if fronthaul.file or "topology" in fronthaul.model_fields_set:
        wired = build_wiring(fronthaul, layout)
        return wired.network, wired.warnings
    if capture.links is not None:
        links = dict.fromkeys(capture.links)
        return wiring.connect(fronthaul, layout.sites, layout.name_columns, links, place), []
    star = fronthaul.model_copy(update={"topology": "star"})
    warnings = []
    if len(layout.sites) > 2:  # fewer APs can be joined in only one way
        warnings.append(f"{place} has no links, so the APs form a star; see fronthaul.topology")
    return wiring.wire(star, layout.sites, layout.name_columns), warnings


def run_detection(
    plan: DetectionPlan, launch: Launch, progress_bar: ProgressBar
) -> DetectionRecord:
    """Run the receiver on all frames of the capture."""
    capture = plan.capture
    setting = plan.job.setting
    frames = len(capture.samples)
    tally = Tally()
    channels: list[Array | None] = []
    decisions: list[Estimate] = []
    with launch.start([plan.job]) as engine, progress_bar(0, frames) as show:
        for (outcome,) in engine.run(plan.job, batches(plan.job, 0, frames), capture):
            tally = tally.plus(combine(outcome.scores), outcome.ledger)
            channels.append(network_channel(outcome.estimates, setting))
            working = {node: outcome.estimates[node] for node in outcome.scores}
            decisions.append(network_decisions(working, setting))
            show({}, tally.frames)

    channel = _join_batches(channels, capture)
    symbols = _join_batches([each.symbols for each in decisions], capture)
    llr = _join_batches([each.llr for each in decisions], capture)
    row = make_row(plan.entry, plan.job, tally, plan.frame_rate_hz, point={}, stopped_by="frames")
    return DetectionRecord(
        h_hat=None if channel is None else capture.noise_amplitude * channel.astype(complex),
        x_hat=None if symbols is None else capture.constellation.points[symbols],
        llr=None if llr is None else llr.astype(float),
        row=row,
    )


def _join_batches(by_batch: Sequence[Any], capture: Capture) -> Array | None:
    """Join the batches along the axis of frames, and drop that axis if the capture has none."""
    if by_batch[0] is None:
        return None
    joined: Array = np.concatenate(by_batch)
    return joined if capture.has_frames_axis else joined[0]
