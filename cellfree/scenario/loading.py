"""The first stage of a scenario: from its text to a validated `Scenario` and the sweep's points.

`load` reads a preset, a TOML file or a mapping, applies the user's changes, and expands the sweep.
It does not open the files that the scenario names; readers/ does that in the next stage. Arrays
that stand in for files become files here, so that no later stage needs to know of them.

In this module, `tables` is a scenario as nested dictionaries, and `place` is the name by which an
error message refers to the scenario.
"""

import itertools
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from cellfree.errors import InputError, suggest
from cellfree.scenario import limits, python_arrays, schema
from cellfree.scenario.dotted_keys import (
    check_exclusive_keys,
    check_key,
    is_option_key,
    keys_replaced_by,
    with_key,
)
from cellfree.scenario.schema import REPLACED_BY_FILE, SCHEME_TABLES, Scenario, Value, key_values
from cellfree.scenario.schema.section import NONE
from cellfree.scenario.text import read_text, without_code_fences
from cellfree.scenario.validation import check_depth, quote_value, too_deep, validate

Source = str | os.PathLike[str] | Mapping[str, Any]
"""A preset's name, the path of a TOML file, or the content of such a file as a mapping."""

Sweep = dict[str, list[Any]]
"""For each swept key, by its dotted name, the values that it takes."""

FILE_KEYS = [f"{section}.file" for section in REPLACED_BY_FILE]
"""The keys whose values are paths."""

# A sequence is copied only this far, so that a huge range meets the limit on a sweep's points
# before it fills the memory.
_LONGEST_LIST = 100 * limits.SWEEP_POINTS

# What word processors and web pages put in place of spaces, quotes and minus signs.
_TYPOGRAPHY = str.maketrans(
    "\u00a0\u2009\u202f\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '   """\'\'--', "\u200b"
)
# The parser's time grows with the square of the number of parts in a dotted key.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+[\w"'-]++[ \t]*+){200}""")


@dataclass(frozen=True)
class Point:
    """One point of a sweep.

    Attributes:
        values: The value of each swept key at this point. A list is given as its JSON text.
        scenario: The scenario with those values filled in, and with no sweep.
    """

    values: dict[str, Value]
    scenario: Scenario


def presets() -> dict[str, str]:
    """Return the TOML text of each built-in scenario, by its name."""
    files = sorted((resources.files(__package__) / "presets").iterdir(), key=str)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files}


def load(source: Source, changes: Mapping[str, Any]) -> tuple[Scenario, list[Point]]:
    """Read a scenario, apply the user's changes, and check the result.

    Args:
        source: A preset's name, the path of a TOML file, or the same content as a mapping.
        changes: By dotted key, one value that fixes the key, or a list of values that sweeps it.
            None removes the key, which then has its default.

    Returns:
        The whole scenario with its sweep, and the sweep's points. Without a sweep there is one
        point.

    Raises:
        InputError: If the scenario cannot be read, or a key or a value is wrong at any point.
    """
    python_arrays.free_disk_space()
    tables, place = _read_source(source)
    sweep = _read_sweep(tables.pop("sweep", {}), place)
    for kind in SCHEME_TABLES:
        if f"{kind}s" in tables and kind not in tables and isinstance(source, Mapping):
            tables[kind] = tables.pop(f"{kind}s")
        if not isinstance(tables.get(kind, []), list):  # [receiver] in place of [[receiver]]
            tables[kind] = [tables[kind]]
    validate(Scenario, tables, place)  # before the changes, so that an error names the right place
    if not isinstance(source, Mapping) and place not in presets():
        _resolve_paths(tables, sweep, Path(place).parent)

    tables, sweep = _apply_changes(tables, sweep, changes)
    check_exclusive_keys(tables, sweep, place)
    _check_sweep_size(sweep, place)
    sweep = {key: [_as_read(key, value) for value in values] for key, values in sweep.items()}
    points = _expand_sweep(tables, sweep, place)
    return validate(Scenario, tables | {"sweep": sweep}, place), points


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """Parse a user's TOML file.

    Raises:
        InputError: If the file is not valid TOML, or its key `format` is above `newest_format`.
    """
    text = read_text(path)
    if _ENDLESS_KEY.search(text):
        raise too_deep(str(path))
    try:
        tables = _parse_toml(text)
    except RecursionError:
        raise too_deep(str(path)) from None
    except ValueError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    check_depth(tables, str(path))
    if isinstance(tables.get("format"), int) and tables["format"] > newest_format:
        raise InputError(f"{path}: format {tables['format']} needs a newer version of cellfree")
    return tables


def _parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. If that fails, undo what copying from a web page does to it, and try again."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(without_code_fences(text.translate(_TYPOGRAPHY)))


def fixed_frame_count(frames: float | None) -> dict[str, Any]:
    """Return the changes that make each point run `frames` frames, with no stop rule.

    If `frames` is None, there are no changes.
    """
    if frames is None:
        return {}
    return {
        "frames": frames,
        "stop.frames_with_errors": None,
        "stop.precision": None,
        "stop.seconds": None,
    }


def _read_source(source: Source) -> tuple[dict[str, Any], str]:
    """Return the scenario's tables, and the name by which error messages refer to it."""
    if isinstance(source, Mapping):
        check_depth(source, "scenario")
        return _as_toml_types(_with_arrays_as_files(source)), "scenario"
    name = os.fspath(source)
    if name in presets():
        return {"name": name} | tomllib.loads(presets()[name]), name
    path = Path(name)
    if not path.suffix and not path.exists():
        choices = [f"{name}.toml"] if Path(f"{name}.toml").exists() else presets()
        hint = suggest(name, choices)
        raise InputError(f"there is no preset or file {quote_value(name)}; {hint}")
    return {"name": path.stem} | read_toml(path, schema.FORMAT), name


def _with_arrays_as_files(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return a copy of the tables in which each array under a key of files has become a path."""
    copy = {}
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if key.removeprefix("sweep.") in FILE_KEYS:
            copy[name] = python_arrays.as_paths(key.removeprefix("sweep."), value)
        elif isinstance(value, Mapping):
            copy[name] = _with_arrays_as_files(value, f"{key}.")
        else:
            copy[name] = value
    return copy


def _read_sweep(table: Any, place: str, prefix: str = "") -> Sweep:
    """Flatten the [sweep] table. TOML nests a dotted key that is written without quotes."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: sweep must be a table, not {quote_value(table)}")
    sweep: Sweep = {}
    for name, values in table.items():
        key = f"{prefix}{name}"
        if isinstance(values, Mapping):
            sweep |= _read_sweep(values, place, prefix=f"{key}.")
        else:
            check_key(key, f"{place}: [sweep]")
            sweep[key] = _as_list(key, values)
    return sweep


def _as_list(key: str, given: Any) -> list[Any]:
    """Return a key's one value, or its sequence of values, as a list in TOML's types."""
    values = _as_toml_types(given)
    if not isinstance(values, list):
        return [values]
    # A number is no pilot assignment by itself, so a list with numbers is one value and no sweep.
    has_numbers = any(isinstance(value, int | float) for value in values)
    return [values] if key == "frame.pilot_assignment" and has_numbers else values


def _as_toml_types(given: Any) -> Any:
    """Return a deep copy with NumPy's types, ranges and paths turned into TOML's types."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    if isinstance(given, Mapping):
        return {key: _as_toml_types(value) for key, value in given.items()}
    if isinstance(given, Sequence) and not isinstance(given, str):
        return [_as_toml_types(value) for value in given[:_LONGEST_LIST]]
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    return given


def _resolve_paths(tables: dict[str, Any], sweep: Sweep, folder: Path) -> None:
    """Rewrite the paths in `tables` and `sweep`, which are relative to the scenario's `folder`."""

    def resolved(path: Any) -> Any:
        if not isinstance(path, str):
            return path  # The check of the sweep's points reports it.
        # Path.expanduser would raise an exception if the name after "~" is not a user's.
        return str(folder / os.path.expanduser(path.replace("\\", "/")))  # noqa: PTH111

    for section, key in zip(REPLACED_BY_FILE, FILE_KEYS, strict=True):
        if "file" in tables.get(section, {}):
            tables[section]["file"] = resolved(tables[section]["file"])
        if key in sweep:
            sweep[key] = [resolved(path) for path in sweep[key]]


def _apply_changes(
    tables: dict[str, Any], sweep: Sweep, changes: Mapping[str, Any]
) -> tuple[dict[str, Any], Sweep]:
    """Return the tables and the sweep with the user's changes, each of which is checked."""
    sweep = dict(sweep)
    for key, change in changes.items():
        check_key(key, "--set")
        check_depth(change, f"--set {key}")
        values = _as_list(key, python_arrays.as_paths(key, change) if key in FILE_KEYS else change)
        for replaced in keys_replaced_by(key):
            if replaced not in changes:
                sweep.pop(replaced, None)
                tables = with_key(tables, replaced, None)
        for value in values:
            validate(Scenario, with_key(tables, key, value), "command line")
        if len(values) == 1:
            tables = with_key(tables, key, values[0])
            sweep.pop(key, None)
        else:
            sweep[key] = values
    return tables, sweep


def _check_sweep_size(sweep: Sweep, place: str) -> None:
    for key, swept_values in sweep.items():
        if not swept_values:
            raise InputError(f"{place}: the sweep of {key} has no values")
    count = math.prod(len(swept_values) for swept_values in sweep.values())
    if count > limits.SWEEP_POINTS:
        cause = f"the sweep has {count} points"
        raise InputError(f"{place}: {cause}; the limit is {limits.SWEEP_POINTS}")


def _as_read(key: str, value: Any) -> Any:
    """Return a swept text as the schema reads it, so that "LINE" is line and "5" is 5.

    For a key that "none" leaves unset, Python's None becomes that word, which a file can hold.
    """
    text = NONE if value is None else value
    if not isinstance(text, str) or is_option_key(key):
        return value
    try:
        read = key_values(validate(Scenario, with_key({}, key, text), key))[key]
    except InputError:
        return value  # The check of the sweep's points reports it.
    if read is None:
        return NONE
    return read if isinstance(read, Value) and value is not None else value


def _expand_sweep(tables: dict[str, Any], sweep: Sweep, place: str) -> list[Point]:
    """Return a point for each combination of the swept values. The last key changes fastest."""
    points = []
    for combination in itertools.product(*sweep.values()):
        point_tables = tables
        values: dict[str, Value] = {}
        for key, value in zip(sweep, combination, strict=True):
            point_tables = with_key(point_tables, key, value)
            values[key] = value if isinstance(value, Value) else quote_value(value, most=None)
            if key in FILE_KEYS and isinstance(value, str) and python_arrays.key_of(Path(value)):
                values[key] = Path(value).name  # Its folder differs from process to process.
        points.append(Point(values, validate(Scenario, point_tables, f"{place}: [sweep]")))
    return points
