"""The contract that every receiver should keep. Ours do; run it on yours with `check_receiver`.

Each check takes a receiver and a scenario as `cellfree.run` does, and raises `AssertionError`. It
passes over a variation of the scenario that the receiver's `advise` refuses.
"""

import contextlib
import logging
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from cellfree import api
from cellfree.engine import sizing
from cellfree.errors import InputError
from cellfree.receiver.registry import Choice
from cellfree.results.records import Row
from cellfree.scenario.loading import Source

__all__ = ["CHECKS", "check_both_engines_agree", "check_receiver"]

_SMALL = {
    "aps": {"count": 4, "spacing_m": 60.0},
    "users": {"count": 3},
    "frame": {"pilots": 3, "data": 6},
}
_LONE = _SMALL | {"aps": {"count": 1, "spacing_m": 60.0, "antennas": 8}}
_OFDM = _LONE | {"frame": {"subcarriers": 12, "symbols": 3}, "channel": {"taps": 3}}
_DEFAULTS = _SMALL, _LONE, _OFDM
_FRAMES = 20


def check_it_beats_guessing(receiver: Choice, scenario: Source | None = None) -> None:
    """At high power it estimates something, and does so far better than by chance."""
    for row in api.run(
        scenario or _served(receiver), **_options(receiver, {"users.power_dbm": 20})
    ).rows:
        _require(row.ser is not None or row.nmse_db is not None, "it estimates nothing")
        _require((row.ser or 0) < 0.4, f"its SER is {row.ser} at 20 dBm; is LLR = ln P(0)/P(1)?")
        _require(row.nmse_db is None or row.nmse_db < -3, f"its NMSE is {row.nmse_db} dB at 20 dBm")


def check_it_repeats_itself(receiver: Choice, scenario: Source | None = None) -> None:
    """The same seed gives the same results: it keeps no state, and draws no numbers of its own."""
    first, second = (_rows(receiver, scenario, {"users.power_dbm": -5}) for _ in range(2))
    _require_same(first, second, "a second run")


def check_frames_are_independent(receiver: Choice, scenario: Source | None = None) -> None:
    """What it makes of a frame does not depend on the other frames in the batch."""
    changes = {"users.power_dbm": -5, "fronthaul.rate_mbps": 100, "fronthaul.loss": [0, 0.2]}
    whole = _rows(receiver, scenario, changes)
    with mock.patch.object(sizing, "batch_frames", return_value=7):
        _require_same(whole, _rows(receiver, scenario, changes), "batches of 7 frames")


def check_it_serves_any_size(receiver: Choice, scenario: Source | None = None) -> None:
    """It returns the right shapes on one AP or many, with 16-QAM, shared pilots, a code or aging.

    What a receiver cannot serve, it must refuse in `advise`.
    """
    lone = {"aps.count": 1, "aps.antennas": 1, "users.count": 1, "frame.pilots": 1, "frame.data": 1}
    ring = {"aps.count": 5, "users.count": 4, "frame.pilots": 2, "fronthaul.topology": "ring"}
    for changes in (
        lone,
        ring,
        {"frame.modulation": "16qam"},
        {"channel.model": "local-scattering"},
        {"frame.code": "ldpc", "aps.adc_bits": 3, "channel.cross_gain": 0.1},
        {"channel.doppler": 0.01, "channel.correlation": 0.5},
    ):
        _rows(receiver, scenario, changes)


def check_it_stays_finite(receiver: Choice, scenario: Source | None = None) -> None:
    """Far below the noise, far above it, and where gains are 0, it needs no rescue from NaN."""
    gain = 1e-9 * np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0]])
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "gains.npz"), gain=gain)
        rows = _rows(receiver, scenario, {"channel.file": Path(folder, "gains.npz")})
    for row in rows + _rows(receiver, scenario, {"users.power_dbm": [-60, 50]}):
        place = row.point or "gains of 0"
        _require(row.diverged_frames < row.frames / 2, f"most frames diverge with {place}")
        _require((row.nmse_db or 0) < 100, f"its NMSE is {row.nmse_db} dB with {place}")


def check_it_ends_when_messages_are_lost(receiver: Choice, scenario: Source | None = None) -> None:
    """It ends with all messages lost, and with an AP down."""
    for changes in ({"fronthaul.loss": 1}, {"fronthaul.down_aps": 3}):
        for row in _rows(receiver, scenario, changes):
            _require(row.diverged_frames < row.frames / 2, f"most frames diverge with {changes}")


def check_it_states_its_traffic(receiver: Choice, scenario: Source | None = None) -> None:
    """If it has `traffic`, the ledger agrees."""
    changes = {"fronthaul.topology": ["mesh", "chain"], "channel.model": "local-scattering"}
    if rows := _rows(receiver, scenario, changes):
        with _quiet():
            points = api.plan(scenario or _served(receiver), **_options(receiver, changes))
        for row, point in zip(rows, points, strict=True):
            stated = point["fronthaul_bits"][row.label]
            _require(
                stated in (None, row.fronthaul_bits),
                f"it states {stated} bits, and sends {row.fronthaul_bits}",
            )


def check_both_engines_agree(receiver: Choice, scenario: Source | None = None) -> None:
    """Its nodes share nothing but messages, and it can travel to another process."""
    local, ray = (_rows(receiver, scenario, {"users.power_dbm": -5}, e) for e in ("local", "ray"))
    _require_same(local, ray, "the ray engine")


CHECKS = (
    check_it_beats_guessing,
    check_it_repeats_itself,
    check_frames_are_independent,
    check_it_serves_any_size,
    check_it_stays_finite,
    check_it_ends_when_messages_are_lost,
    check_it_states_its_traffic,
)
"""The checks that need no Ray, for `pytest.mark.parametrize`."""


def check_receiver(receiver: Choice, scenario: Source | None = None, *, ray: bool = True) -> None:
    """Run all checks. `scenario` is a small one that it can serve; by default one of ours."""
    for check in (*CHECKS, check_both_engines_agree) if ray else CHECKS:
        try:
            check(receiver, scenario)
        except Exception as error:
            error.add_note(f"{check.__name__}: {check.__doc__}")
            raise


def _served(receiver: Choice) -> Source:
    """The first of our small scenarios that the receiver does not refuse."""
    for scenario in _DEFAULTS:
        with contextlib.suppress(InputError):
            api.plan(scenario, **_options(receiver, {}))
            return scenario
    return _SMALL


def _options(receiver: Choice, changes: dict[str, Any], engine: str = "local") -> dict[str, Any]:
    return {"engine": engine, "frames": _FRAMES, "receivers": [receiver], "set": changes}


def _rows(
    receiver: Choice, scenario: Source | None, changes: dict[str, Any], engine: str = "local"
) -> list[Row]:
    scenario = scenario or _served(receiver)
    try:
        with _quiet():
            return api.run(scenario, **_options(receiver, changes, engine)).rows
    except InputError:
        api.plan(scenario, **_options(receiver, {}))  # raises if the variation is not to blame
        return []


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    with mock.patch.object(logging.getLogger(api.__name__), "disabled", True):
        yield


def _require(condition: bool, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def _require_same(expected: Sequence[Row], found: Sequence[Row], under: str) -> None:
    for before, after in zip(expected, found, strict=True):
        for name, value in before.model_dump(exclude={"envelope_bits"}).items():
            other = getattr(after, name)
            is_close = (
                name.startswith("nmse_db") and value is not None and np.allclose(value, other)
            )
            _require(is_close or value == other, f"{name} is {value}, but {other} with {under}")
