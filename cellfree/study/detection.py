"""Runs a receiver on a capture."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cellfree.arrays import Array
from cellfree.engine.launch import Engine
from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.fronthaul.network import CPU
from cellfree.metrics.scores import claimed, combine
from cellfree.metrics.tally import Tally
from cellfree.phy.waveform.constellation import BITS_PER_SYMBOL, Constellation
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.node import Setting
from cellfree.receiver.registry import Choice, Entry, choose
from cellfree.results.records import Detection
from cellfree.scenario import loading
from cellfree.scenario.build import wiring
from cellfree.scenario.build.deployment import survey
from cellfree.scenario.readers.capture import Capture, read_capture
from cellfree.study import monte_carlo
from cellfree.study.plan import advice

_OPEN_KEYS: tuple[str, ...] = ("fronthaul.", "frame.modulation", "frame.rate_hz", "seed")
_OPEN_KEYS += ("aps.layout", "aps.spacing_m", "aps.file")


@dataclass(frozen=True)
class Replay:
    """A capture and a receiver that have passed every check."""

    capture: Capture
    entry: Entry
    job: Job
    frame_rate_hz: float
    warnings: list[str]


def plan_replay(path: Path, choice: Choice, changes: Mapping[str, Any]) -> Replay:
    """Raise `InputError` now for anything that would stop the receiver later."""
    entry = choose(choice)
    scenario, _ = loading.load({}, changes)
    for key in changes:
        if key in scenario.sweep:
            raise InputError(f"--set: detect does not sweep; give {key} one value")
        if not key.startswith(_OPEN_KEYS):
            raise InputError(f"--set: {key} does not apply to a capture, which has its own")
    capture = read_capture(path, Constellation(BITS_PER_SYMBOL[scenario.frame.modulation]))
    truths = {"symbols": ("x", capture.symbols), "channel": ("h", capture.channel)}
    for truth, (array, values) in truths.items():
        if entry.receiver.genie in (truth, "both") and values is None:
            raise InputError(f"{path}: {entry.name} needs the array {array}")

    _, aps, antennas, slots = capture.samples.shape
    warnings, fronthaul = list(capture.doubts()), scenario.fronthaul
    ground = survey(
        scenario.model_copy(update={"aps": scenario.aps.model_copy(update={"count": aps})})
    )
    if len(ground.sites) != aps:
        raise InputError(f"{scenario.aps.file} has {len(ground.sites)} sites, but {path} has {aps}")
    if fronthaul.file or "topology" in fronthaul.model_fields_set:
        network = wiring.wire(fronthaul, ground.sites, ground.namings)
    elif capture.links is not None:
        links = dict.fromkeys(capture.links)
        network = wiring.connect(fronthaul, ground.sites, ground.namings, links, str(path))
    else:
        star = fronthaul.model_copy(update={"topology": "star"})
        network = wiring.wire(star, ground.sites, ground.namings)
        warnings += [f"{path} has no links, so the APs form a star; see fronthaul.topology"] * (
            aps > 2
        )

    users, pilot_slots = capture.gain.shape[-1], capture.pilots.slots
    sizes = antennas, users, pilot_slots, slots - pilot_slots, capture.constellation
    setting = Setting(*sizes, network=network)
    warnings += [*wiring.network_doubts(network), *advice([entry], setting)]
    job = Job(setting, (entry.receiver,), scenario.seed, keeps_estimates=True)
    return Replay(capture, entry, job, scenario.frame.rate_hz, warnings)


def replay(plan: Replay, engine: Engine, progress: monte_carlo.Progress) -> Detection:
    """Run the receiver on all frames."""
    capture, setting = plan.capture, plan.job.setting
    tally, parts = Tally(), []
    for (outcome,) in engine.run(
        plan.job, monte_carlo.batches(plan.job, 0, len(capture.samples)), capture
    ):
        tally = tally.plus(combine(outcome.scores), outcome.ledger)
        parts.append(_conclusions(outcome.estimates, setting))
        progress({}, tally.frames)

    def joined(batches: tuple[Any, ...]) -> Array | None:
        if batches[0] is None:
            return None
        return np.concatenate(batches) if capture.has_frames_axis else batches[0][0]

    channel, symbols, llr = map(joined, zip(*parts, strict=True))
    return Detection(
        h_hat=None if channel is None else capture.noise_amplitude * channel.astype(complex),
        x_hat=None if symbols is None else capture.constellation.points[symbols],
        llr=None if llr is None else llr.astype(float),
        row=monte_carlo.row(
            plan.entry, plan.job, tally, plan.frame_rate_hz, point={}, stopped_by="frames"
        ),
    )


def _conclusions(estimates: Mapping[int, Estimate], setting: Setting) -> tuple[Array | None, ...]:
    """The channel, symbols and LLRs: the CPU's, or else the APs' and those at the CPU's site."""
    cpu = estimates.get(CPU, Estimate())
    decider = cpu if cpu.symbols is not None else estimates[setting.network.tree.root]
    if decider.claim is not None:
        live = [e for node, e in sorted(estimates.items()) if node not in setting.network.down_aps]
        claims = [estimate.claim for estimate in live if estimate.claim is not None]
        llr = None if decider.llr is None else claimed(np.array([e.llr for e in live]), claims)
        decider = Estimate(llr=llr, symbols=claimed(np.array([e.symbols for e in live]), claims))
    channels = [estimates[ap].channel for ap in range(setting.network.aps)]
    known = [channel for channel in channels if channel is not None]
    local = np.stack(known, axis=1) if len(known) == len(channels) else None
    return local if cpu.channel is None else cpu.channel, decider.symbols, decider.llr
