"""Finds out why a key has no effect, by looking for a switch: a key that would give it one."""

from collections.abc import Mapping, Sequence
from typing import Any

from cellfree.scenario.build.nr import REASON_OF_MCS, SET_BY_MCS
from cellfree.scenario.schema import key_values
from cellfree.scenario.schema.channel_file import ChannelFile
from cellfree.scenario.schema.other_values import (
    DEFAULTS,
    SOME_NUMBERS,
    choices,
    is_default,
    is_valid,
    other_values,
)
from cellfree.scenario.validation import quote_value
from cellfree.study.equivalence import Models
from cellfree.study.processors import aps_compute, cpu_computes
from cellfree.study.trials import Trials

READING_KEYS = [f"channel.{name}" for name in ChannelFile.model_fields if name != "file"]
"""The keys that say how channel.file is read."""

_AP_SPEED_KEYS = ("compute.ap_gflops", "compute.slow_aps", "compute.slowdown", "aps.gflops_column")
_MANY_APS = 128  # to wire more APs again for every trial would take seconds


def reason_ignored(key: str, points: Sequence[Models], trials: Trials) -> str:
    """Say why a key is ignored at all these points, in words that follow "because"."""
    by_point = [key_values(point.scenario) for point in points]
    index = next((i for i, each in enumerate(by_point) if not is_default(key, each[key])), 0)
    point, values = points[index], by_point[index]
    if key in READING_KEYS and not point.air.recording:
        return "channel.file is not set"  # no trial can make up a file
    if reason := _reason_out_of_reach(key, points):
        return reason
    if len(point.air.sites) > _MANY_APS and not point.scenario.aps.file:
        point = trials.vary(point, {"aps.count": None, "users.count": None}) or point

    for switch in _switches(key, values):
        if len(point.air.sites) > _MANY_APS and switch.startswith("fronthaul."):
            continue
        wakes = {}
        for position in _positions(switch, values[switch]):
            if (matters := _matters_with(key, {switch: position}, point, trials)) is not None:
                wakes[position] = matters
        if any(wakes.values()):
            is_fixed = all(each[switch] == values[switch] for each in by_point)
            return _describe(switch, values[switch], is_fixed, wakes)
    file = f"{key.partition('.')[0]}.file"
    needs = f"; it may need {file}" if values.get(file, "") is None else ""
    return f"nothing in this scenario depends on it{needs}"


def _reason_out_of_reach(key: str, points: Sequence[Models]) -> str | None:
    """Return a reason that no switch shows, such as one that lies in the receivers."""
    receivers = [receiver for point in points for receiver in point.job.receivers]
    tables = [point.scenario.compute for point in points]
    if key in SET_BY_MCS and all(point.scenario.frame.waveform == "nr" for point in points):
        return REASON_OF_MCS
    if key in ("aps.power_dbm", "aps.phase_error_deg") and not points[0].job.setting.downlink:
        return "it is for the downlink, and the study has no precoder"
    if key == "compute.cpu_gflops" and not cpu_computes(receivers):
        return "no receiver runs at the CPU"
    if key in _AP_SPEED_KEYS and not aps_compute(receivers):
        return "the receivers' APs only forward their samples"
    if key == "compute.slowdown" and not any(table.slow_aps for table in tables):
        return "compute.slow_aps is not set"
    if key == "compute.slow_aps" and all(table.slowdown == 1 for table in tables):
        return "compute.slowdown is 1"
    return None


def _switches(key: str, values: Mapping[str, Any]) -> list[str]:
    """Return the other keys that could switch a key on, the likeliest first."""
    section = key.partition(".")[0]

    def rank(switch: str) -> tuple[bool, bool]:
        can_be_removed = DEFAULTS[switch] is None and values[switch] is not None
        return not can_be_removed, section not in switch.split(".")

    others = [other for other in values if other != key and other not in ("seed", "frames")]
    return sorted(others, key=rank)


def _positions(switch: str, value: Any) -> list[Any]:
    """Return the values to try for a key that may be a switch: off if it is on, and else on."""
    if DEFAULTS[switch] is None and value is not None:
        return [None]
    if choices(switch) and value in (None, *choices(switch)):
        return [choice for choice in choices(switch) if choice != value]
    if value in (None, 0) or (isinstance(value, int) and value == 1):
        return [number for number in SOME_NUMBERS if is_valid(switch, number)][:1]
    return []


def _matters_with(
    key: str, switched: Mapping[str, Any], point: Models, trials: Trials
) -> bool | None:
    """Return whether a key matters once another is switched, or None if that cannot be built."""
    value = key_values(point.scenario)[key]
    given = trials.vary(point, switched)
    others = [other for other in other_values(key, value) if is_valid(key, other)]
    if given is None:  # the switch may be refused only together with this value, so try another
        if not others or trials.vary(point, {**switched, key: None}) is None:
            return None
        given = trials.vary(point, {**switched, key: others[-1]})
        others = [None]
    elif not is_default(key, value):
        others = [None]
    if given is None or not others:
        return None
    return not trials.is_harmless(given, {key: others[0]})


def _describe(switch: str, value: Any, is_fixed: bool, wakes: Mapping[Any, bool]) -> str:
    """Word the state of a switch, given which of its other values make the ignored key matter."""
    if value is None:
        return f"{switch} is not set"
    if None in wakes:
        return f"{switch} is set"
    if is_fixed and all(wakes.values()):
        return f"{switch} is {quote_value(int(value) if isinstance(value, float) else value)}"
    waking = [quote_value(other) for other in wakes if wakes[other]]
    return f"{switch} is not {' or '.join(waking)}"
