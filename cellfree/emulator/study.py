"""The Monte Carlo loop."""

from collections.abc import Callable, Iterator
from typing import Any

from cellfree.emulator import sizing
from cellfree.emulator.efficiency import spectral_efficiencies
from cellfree.emulator.engine import Engine
from cellfree.emulator.node import Setting
from cellfree.emulator.plan import Plan
from cellfree.emulator.registry import Entry
from cellfree.results.records import Row
from cellfree.results.scores import combine
from cellfree.results.tally import Tally
from cellfree.scenario.schema import Value

Progress = Callable[[dict[str, Value], int], None]
"""Told the point, and how many more frames are done."""


def batches(frames: int, setting: Setting) -> Iterator[range]:
    """The frames from 0 on, a batch at a time."""
    size = sizing.batch_frames(setting)
    return (range(start, min(start + size, frames)) for start in range(0, frames, size))


def row(
    entry: Entry,
    point: dict[str, Value],
    setting: Setting,
    tally: Tally,
    frame_rate_hz: float,
    **more: Any,
) -> Row:
    """One receiver's results at one point."""
    figures = tally.figures(setting.users, setting.data_slots, setting.constellation.bits)
    return Row(
        receiver=entry.name,
        label=entry.label,
        bound=entry.receiver.genie is not None,
        point=point,
        frame_rate_hz=frame_rate_hz,
        fronthaul_mbps=figures["fronthaul_bits"] * frame_rate_hz / 1e6,
        **figures,
        **more,
    )


def simulate(plan: Plan, engine: Engine, progress: Progress) -> list[Row]:
    """Run every point."""
    rows = []
    for stage in plan.stages:
        point, setting = stage.point.values, stage.job.setting
        tallies = [Tally() for _ in plan.entries]
        for outcomes in engine.run(stage.job, batches(stage.point.scenario.frames, setting)):
            done = tallies[0].frames
            for tally, outcome in zip(tallies, outcomes, strict=True):
                tally.add(combine(outcome.scores), outcome.ledger)
            progress(point, tallies[0].frames - done)
        efficiencies = spectral_efficiencies(stage.job, tallies[0].frames)
        for entry, tally, more in zip(plan.entries, tallies, efficiencies, strict=True):
            rows.append(
                row(entry, point, setting, tally, stage.point.scenario.frame.rate_hz, **more)
            )
    return rows
