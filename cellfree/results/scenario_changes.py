"""How the scenarios of two runs differ."""

from collections.abc import Iterator, Mapping
from typing import Any

from cellfree.results.records import RunRecord
from cellfree.scenario.schema import Scenario


def flat_scenario(results: RunRecord) -> dict[str, Any]:
    """By dotted key. Defaults stand in for keys newer than the run, and checksums for files."""
    defaults = dict(_flatten(Scenario().model_dump(exclude_none=True)))
    flat = defaults | dict(_flatten(results.scenario))
    for key, value in flat.items():
        if key.endswith(".file"):
            names: list[str] = value if isinstance(value, list) else [value]
            flat[key] = " ".join(f"sha256:{results.inputs.get(name, name)[:16]}" for name in names)
    flat["sweep"] = list(results.scenario.get("sweep", {}))  # their order is that of the points
    return flat


def changes(*runs: RunRecord) -> Iterator[tuple[str, list[Any]]]:
    """Each key that differs, with its value in each run; None where it has none."""
    flats = [flat_scenario(run) for run in runs]
    for key in dict.fromkeys(key for flat in flats for key in flat):
        values = [flat.get(f"sweep.{key}", flat.get(key)) for flat in flats]
        is_covered = key.startswith("sweep.") and any(key[6:] in flat for flat in flats)
        if not is_covered and any(value != values[0] for value in values):
            yield key, values


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif key == "receiver" and not prefix:
            for number, receiver in enumerate(value, 1):
                yield from _flatten(receiver, f"receiver[{number}].")
        else:
            yield f"{prefix}{key}", value
