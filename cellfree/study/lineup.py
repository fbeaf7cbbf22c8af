"""Chooses what a study runs: its receivers, followed by its precoders."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cellfree.errors import InputError
from cellfree.receiver.registry import KINDS, Choice, Entry, choose
from cellfree.scenario import limits, stored
from cellfree.scenario.loading import Point
from cellfree.scenario.schema import Scenario
from cellfree.study.receiver_options import ReceiverOptions

Choices = Sequence[Choice] | Choice | None
"""The receivers or precoders that a user asks for: several, one, or None."""


def choose_entries(receivers: Choices, precoders: Choices, scenario: Scenario) -> list[Entry]:
    """Return the receivers and precoders that are given, or if none is, those of the scenario."""
    uplink, downlink = _as_list(receivers), _as_list(precoders)
    are_given = bool(uplink or downlink)
    if not are_given:
        uplink, downlink = scenario.receiver, scenario.precoder
    entries = [choose(each) for each in uplink] + [choose(each, "downlink") for each in downlink]
    if not 0 < len(entries) <= limits.RECEIVERS:
        remedy = "add a [[receiver]] table, or give --receiver or --precoder"
        raise InputError(f"a study needs 1 to {limits.RECEIVERS} receivers or precoders; {remedy}")
    # A stored scenario lists every option, which would make for long labels.
    if not are_given and stored.is_stored(scenario):
        return [entry.without_defaults() for entry in entries]
    return entries


def _as_list(choices: Choices) -> Sequence[Choice]:
    if choices is None:
        return []
    return [choices] if isinstance(choices, str) or not isinstance(choices, Sequence) else choices


class Lineup:
    """The receivers and the precoders of a study. See `ReceiverOptions`, which holds each kind."""

    def __init__(
        self, listed: Sequence[Entry], changes: Mapping[str, Any], scenario: Scenario
    ) -> None:
        self._kinds = [
            ReceiverOptions([e for e in listed if e.kind == kind], changes, scenario.sweep, kind)
            for kind in KINDS.values()
        ]

    def entries_at(self, point: Point) -> list[Entry]:
        """Return the receivers and then the precoders at a point that `as_read` has returned."""
        return [entry for kind in self._kinds for entry in kind.entries_at(point)]

    def as_read(self, scenario: Scenario, points: Sequence[Point]) -> tuple[Scenario, list[Point]]:
        """Return a study with its swept options as the receivers and precoders read them."""
        for kind in self._kinds:
            scenario, points = kind.as_read(scenario, points)
        return scenario, list(points)

    def warnings(self, is_stored: bool) -> Iterator[str]:
        """Yield the warnings about the options of both kinds."""
        for kind in self._kinds:
            yield from kind.warnings(is_stored)

    def summary(self) -> Iterator[str]:
        """Yield a line for each option, which says to whom it applies."""
        for kind in self._kinds:
            yield from kind.summary()
