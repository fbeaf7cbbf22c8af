"""Finds the keys in which the scenarios of several runs differ, for `--resume` and `compare`."""

from collections.abc import Iterator, Mapping
from typing import Any

from cellfree.results.records import RunRecord
from cellfree.scenario.schema import SCHEME_TABLES, Scenario


def flat_scenario(record: RunRecord) -> dict[str, Any]:
    """Return a run's scenario by dotted key, in a form that can be compared with another run's.

    A key that is newer than the run gets its default in the run's format. The format itself is left
    out, since it only chooses defaults. An input file is represented by its checksum, so a file
    that has moved is still equal, and one that has changed is not. A run without a folder has only
    the file's path. The key "sweep" lists the swept keys, since their order determines the order of
    the points.
    """
    blank = Scenario(format=1) if record.scenario.get("format") == 1 else Scenario()
    flat = dict(_flatten(blank.model_dump(exclude_none=True))) | dict(_flatten(record.scenario))
    del flat["format"]
    for key, value in flat.items():
        if key.endswith(".file"):
            names: list[str] = value if isinstance(value, list) else [value]
            flat[key] = " ".join(
                f"sha256:{record.inputs[name][:16]}" if name in record.inputs else name
                for name in names
            )
    flat["sweep"] = list(record.scenario.get("sweep", {}))
    return flat


def changes(*runs: RunRecord) -> Iterator[tuple[str, list[Any]]]:
    """Yield each key in which the runs differ, with its value in each run.

    The value of a swept key is its list of values. The value is None in a run that lacks the key.
    """
    scenarios = [flat_scenario(run) for run in runs]
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    for key in keys:
        if key.startswith("sweep.") and key.removeprefix("sweep.") in keys:
            continue  # the same key without the prefix stands for it
        values = [scenario.get(f"sweep.{key}", scenario.get(key)) for scenario in scenarios]
        if any(value != values[0] for value in values):
            yield key, values


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value by its dotted key. The receivers' keys start with receiver[1], and so on."""
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif key in SCHEME_TABLES and not prefix:
            for number, receiver in enumerate(value, 1):
                yield from _flatten(receiver, f"{key}[{number}].")
        else:
            yield f"{prefix}{key}", value
