"""Runs a receiver on a small scenario with some keys changed, as far as the changes are allowed."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cellfree.engine.launch import Engine, Launch
from cellfree.engine.worker import Job, Outcome
from cellfree.engine.worker import Source as FrameSource
from cellfree.errors import InputError
from cellfree.receiver.precoder import Precoder
from cellfree.receiver.registry import Choice, Entry, choose
from cellfree.results.records import Row
from cellfree.scenario.loading import Source, fixed_frame_count
from cellfree.study.monte_carlo import Study
from cellfree.study.plan import Plan, plan_study

FRAMES = 20
_MOST_DIVERGED_FRAMES = FRAMES // 10
_MOST_DIVERGED_FRAMES_WITH_AGING = FRAMES // 4  # a receiver need not model aging

_FOUR_APS: dict[str, dict[str, Any]] = {
    "aps": {"count": 4, "spacing_m": 60.0},
    "users": {"count": 3},
    "frame": {"pilots": 3, "data": 6},
}
_ONE_AP = _FOUR_APS | {"aps": {"count": 1, "spacing_m": 60.0, "antennas": 8}}
_ONE_AP_OFDM = _ONE_AP | {"frame": {"subcarriers": 12, "symbols": 3}, "channel": {"taps": 3}}


def default_scenario(receiver: Choice) -> Source:
    """Return the first of our small scenarios that the receiver accepts."""
    uncoded: list[dict[str, Any]] = [_FOUR_APS, _ONE_AP, _ONE_AP_OFDM]
    coded = [each | {"frame": each["frame"] | {"code": "ldpc"}} for each in uncoded]
    for scenario in uncoded + coded:
        with contextlib.suppress(InputError):
            _plan(receiver, scenario, {})
            return scenario
    return _FOUR_APS  # running it will raise the receiver's reason for refusing


def entry_of(choice: Choice) -> Entry:
    """Build a receiver, or a precoder from its class or object. A name is a receiver's."""
    return choose(choice, "downlink" if _is_precoder(choice) else "uplink")


def _is_precoder(choice: Choice) -> bool:
    return issubclass(choice if isinstance(choice, type) else type(choice), Precoder)


def require(condition: bool, failure: str) -> None:
    """Raise `AssertionError` unless the condition holds, even under `python -O`."""
    if not condition:
        raise AssertionError(failure)


def print_skipped(receiver: Choice, change: str, reason: str) -> None:
    """Say that a check goes on without a change. Standard output is left to the caller."""
    start = f"{entry_of(receiver).label}: "
    print(f"{start}skipped {change}: {reason.removeprefix(start)}", file=sys.stderr)


class Variation:
    """A scenario with as many of the `changes` as it and the receiver accept.

    Each change that is refused is printed, with the reason.

    Raises:
        InputError: If the scenario is refused without any change.
    """

    def __init__(
        self, receiver: Choice, scenario: Source | None, changes: Mapping[str, Any]
    ) -> None:
        self.scenario = scenario or default_scenario(receiver)
        self._changes = dict(changes)
        try:
            self.plan = _plan(receiver, self.scenario, changes)
        except InputError:
            self._changes = {}
            self.plan = _plan(receiver, self.scenario, {})
            for key, value in changes.items():
                self._try_to_change(receiver, key, value)

    def _try_to_change(self, receiver: Choice, key: str, value: Any) -> None:
        try:
            self.plan = _plan(receiver, self.scenario, self._changes | {key: value})
        except InputError as refusal:
            print_skipped(receiver, f"{key}={value}", str(refusal))
        else:
            self._changes[key] = value

    def run(self, engine: str = "local", batch_frames: int | None = None) -> list[Row]:
        """Return the rows of a short run.

        Raises:
            AssertionError: If an estimate holds a NaN, or if too many frames diverge.
        """
        stages = [
            dataclasses.replace(
                stage, job=dataclasses.replace(stage.job, batch_frames=batch_frames)
            )
            for stage in self.plan.stages
        ]
        study = Study(dataclasses.replace(self.plan, stages=stages))
        with Launch(engine).start([stage.job for stage in stages]) as running:
            watched = _WatchedEngine(running)
            study.run(watched, lambda point, frames: None)
        require(
            not watched.has_seen_nan,
            f"estimates hold NaN with {self._changes}, and diverge unflagged",
        )
        rows: list[Row] = list(study.results()["rows"])
        has_aging = "channel.doppler" in self._changes
        most = _MOST_DIVERGED_FRAMES_WITH_AGING if has_aging else _MOST_DIVERGED_FRAMES
        for row in rows:
            require(
                row.diverged_frames <= most,
                f"{row.diverged_frames} of {row.frames} frames diverge with "
                f"{self._changes | row.point}; at most {most} may",
            )
        return rows


class _WatchedEngine:
    """Notes a NaN in an estimate, which the rows would show only as a diverged frame."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.has_seen_nan = False

    def run(
        self, job: Job, batches: Iterable[range], source: FrameSource | None = None
    ) -> Iterator[list[Outcome]]:
        for outcomes in self._engine.run(job, batches, source):
            self.has_seen_nan |= any(outcome.has_unflagged_nan for outcome in outcomes)
            yield outcomes


def _plan(receiver: Choice, scenario: Source, changes: Mapping[str, Any]) -> Plan:
    """Plan a short study, or raise `InputError`. Unlike `cellfree.plan`, log no warnings."""
    receivers, precoders = (None, receiver) if _is_precoder(receiver) else (receiver, None)
    changes = {**changes, **fixed_frame_count(FRAMES)}
    plan = plan_study(scenario, changes, receivers, precoders=precoders)
    Launch("local").check(plan.jobs)
    return plan
