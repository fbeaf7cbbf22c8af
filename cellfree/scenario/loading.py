"""From a preset, a file or a mapping, with the user's changes, to the points of a study."""

import itertools
import math
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from cellfree.errors import InputError, suggest
from cellfree.scenario import limits, schema
from cellfree.scenario.readers.text import read_text
from cellfree.scenario.schema import REPLACED_BY_FILE, Scenario, Value
from cellfree.scenario.validation import shown, validate

Source = str | os.PathLike[str] | Mapping[str, Any]

FILE_KEYS = [f"{section}.file" for section in REPLACED_BY_FILE]


@dataclass(frozen=True)
class Point:
    """One point of a sweep: the swept keys' values, and the scenario that has them."""

    values: dict[str, Value]
    scenario: Scenario


def presets() -> dict[str, str]:
    """Each preset's name and text."""
    files = sorted((resources.files(__package__) / "presets").iterdir(), key=str)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}


def load(source: Source, changes: Mapping[str, Any]) -> tuple[Scenario, list[Point]]:
    """Read and check a scenario.

    Args:
        source: A preset's name, a TOML file's path, or the same content as a mapping.
        changes: By key, a value that fixes it or a list of values that sweeps it.
    """
    tables, place = _read(source)
    sweep = _sweep(tables.pop("sweep", {}), place)
    if "receivers" in tables and "receiver" not in tables and isinstance(source, Mapping):
        tables["receiver"] = tables.pop("receivers")
    if not isinstance(tables.get("receiver", []), list):  # [receiver], for [[receiver]]
        tables["receiver"] = [tables["receiver"]]
    validate(Scenario, tables, place)
    if not isinstance(source, Mapping) and place not in presets():
        _anchor_paths(tables, sweep, Path(place).parent)

    for key, change in changes.items():
        _check_key(key, "--set")
        values = _plain_values(change)
        for other in _displaced_by(key):
            if other not in changes:
                sweep.pop(other, None)
                tables = _with(tables, other, None)
        for value in values:
            validate(Scenario, _with(tables, key, value), "command line")
        if len(values) == 1:
            tables = _with(tables, key, values[0])
            sweep.pop(key, None)
        else:
            sweep[key] = values
    _check_rivals(tables, sweep, place)
    points = list(_points(tables, sweep, place))
    return validate(Scenario, tables | {"sweep": sweep}, place), points


def _read(source: Source) -> tuple[dict[str, Any], str]:
    if isinstance(source, Mapping):
        return _plain(source), "scenario"
    name = os.fspath(source)
    if name in presets():
        return {"name": name} | tomllib.loads(presets()[name]), name
    path = Path(name)
    if not path.suffix and not path.exists():
        nearby = [f"{name}.toml"] if Path(f"{name}.toml").exists() else presets()
        raise InputError(f"there is no preset or file {shown(name)}; {suggest(name, nearby)}")
    return {"name": path.stem} | read_toml(path, schema.FORMAT), name


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """A user's file, unless it comes from a later version."""
    try:
        tables = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    if isinstance(tables.get("format"), int) and tables["format"] > newest_format:
        raise InputError(f"{path}: format {tables['format']} needs a newer version of cellfree")
    return tables


def exactly(frames: int | None) -> dict[str, Any]:
    """The changes that give each point so many frames, with no stop rule. None gives none."""
    rules = dict.fromkeys(["stop.frames_with_errors", "stop.precision", "stop.seconds"])
    return {} if frames is None else {"frames": frames, **rules}


def _sweep(table: Any, place: str, prefix: str = "") -> dict[str, list[Any]]:
    """The [sweep] table by dotted key, whether or not its keys were written in quotes."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: sweep must be a table, not {shown(table)}")
    sweep: dict[str, list[Any]] = {}
    for name, values in table.items():
        if isinstance(values, Mapping):
            sweep |= _sweep(values, place, f"{prefix}{name}.")
        else:
            _check_key(f"{prefix}{name}", f"{place}: [sweep]")
            sweep[f"{prefix}{name}"] = _plain_values(values)
    return sweep


def _plain_values(given: Any) -> list[Any]:
    """One value or several, as a list."""
    values = _plain(given)
    return values if isinstance(values, list) else [values]


def _plain(given: Any) -> Any:
    """A copy in the types that TOML has, from NumPy's and from paths and ranges too."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, Mapping):
        return {key: _plain(value) for key, value in given.items()}
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [_plain(value) for value in given[: 100 * limits.SWEEP_POINTS]]
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _check_key(key: str, place: str) -> None:
    keys = schema.settable_keys()
    if key not in keys:
        section, _, last = key.rpartition(".")
        related = [known for known in keys if known.endswith(f".{last}")]
        related = related or [known for known in keys if known.startswith(f"{section}.")]
        hint = suggest(key, related or keys)
        if section.startswith("receiver"):
            hint = "to compare a receiver's options, list it once for each value"
        raise InputError(f"{place}: there is no key {shown(key)}; {hint}")


def _anchor_paths(tables: dict[str, Any], sweep: dict[str, list[Any]], folder: Path) -> None:
    """A path in a scenario file is relative to that file."""

    def anchored(path: Any) -> Any:
        if not isinstance(path, str):
            return path
        return str(folder / os.path.expanduser(path.replace("\\", "/")))  # noqa: PTH111

    for section, key in zip(REPLACED_BY_FILE, FILE_KEYS, strict=True):
        if "file" in tables.get(section, {}):
            tables[section]["file"] = anchored(tables[section]["file"])
        if key in sweep:
            sweep[key] = [anchored(path) for path in sweep[key]]


def _displaced_by(key: str) -> list[str]:
    """A change displaces its rivals. So do a file and the keys that it stands in for."""
    for rivals in schema.RIVALS:
        if key in rivals:
            return [other for other in rivals if other != key]
    section, _, name = key.partition(".")
    replaced = REPLACED_BY_FILE.get(section, ())
    if name == "file":
        return [f"{section}.{other}" for other in replaced]
    return [f"{section}.file"] if name in replaced[:1] else []


def _check_rivals(tables: Mapping[str, Any], sweep: Mapping[str, Any], place: str) -> None:
    for rivals in schema.RIVALS:
        section = rivals[0].partition(".")[0]
        given = {*sweep, *(f"{section}.{name}" for name in tables.get(section, {}))}
        if len(both := [key for key in rivals if key in given]) > 1:
            raise InputError(f"{place}: {both[0]} and {both[1]} rule each other out; give only one")


def _with(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy with a dotted key set, or removed if `value` is None."""
    name, _, rest = key.partition(".")
    if rest:
        value = _with(tables.get(name, {}), rest, value)
    return {k: v for k, v in {**tables, name: value}.items() if v is not None}


def _points(tables: dict[str, Any], sweep: dict[str, list[Any]], place: str) -> Iterator[Point]:
    for key, swept in sweep.items():
        if not swept:
            raise InputError(f"{place}: the sweep of {key} has no values")
    if (count := math.prod(map(len, sweep.values()))) > limits.SWEEP_POINTS:
        raise InputError(
            f"{place}: the sweep has {count} points; the limit is {limits.SWEEP_POINTS}"
        )
    for combination in itertools.product(*sweep.values()):
        values, changed = dict(zip(sweep, combination, strict=True)), tables
        for key, value in values.items():
            changed = _with(changed, key, value)
        values = {k: v if isinstance(v, Value) else shown(v, None) for k, v in values.items()}
        yield Point(values, validate(Scenario, changed, f"{place}: [sweep]"))
