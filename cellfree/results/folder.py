"""The run folder: what goes into it, and how it is read back."""

import copy
import itertools
import json
import platform
import re
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from cellfree.errors import InputError
from cellfree.results import exports, records
from cellfree.results.files import replacing, write_files
from cellfree.results.records import RunRecord
from cellfree.scenario import limits
from cellfree.scenario.loading import FILE_KEYS
from cellfree.scenario.readers.array_files import write_arrays
from cellfree.scenario.readers.text import read_bytes
from cellfree.scenario.validation import validate

_PACKAGES = ("cellfree-emulator", "numpy", "scipy", "numba", "ray", "pyzmq", "msgpack")


def versions() -> dict[str, str]:
    """What a result may depend on, besides its scenario."""
    found = {name: metadata.version(name) for name in _PACKAGES}
    return found | {"python": platform.python_version(), "platform": platform.platform()}


def fresh_path(name: str) -> Path:
    """A folder under runs/ that does not exist yet."""
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[:60] or 'study'}"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    paths = (Path("runs", stem + f"-{n}" * (n > 1)) for n in itertools.count(1))
    return next(path for path in paths if not path.exists())


def with_inputs(scenario: dict[str, Any]) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The scenario as it reads inside a run folder, and copies of the files that it names."""
    scenario, files = copy.deepcopy(scenario), dict[str, bytes]()

    def stored(path: str) -> str:
        content = read_bytes(Path(path), limits.ARRAY_BYTES)
        names = (f"inputs/{f'{n}-' * (n > 1)}{Path(path).name}" for n in itertools.count(1))
        name = next(name for name in names if files.get(name, content) == content)
        files[name] = content
        return name

    for key in FILE_KEYS:
        section = scenario[key.removesuffix(".file")]
        if "file" in section:
            section["file"] = stored(section["file"])
        if key in scenario["sweep"]:
            scenario["sweep"][key] = [stored(path) for path in scenario["sweep"][key]]
    return scenario, files


def description(results: RunRecord) -> dict[str, bytes]:
    """The files that say how the run is made."""
    return {
        "scenario.toml": tomli_w.dumps(results.scenario).encode(),
        "versions.json": json.dumps(results.versions, indent=1).encode(),
    }


def save_numbers(results: RunRecord, folder: Path, with_exports: bool = True) -> None:
    """Write results.json, from which all else can be made again."""
    write_files(folder, {"results.json": results.model_dump_json().encode()})
    if with_exports and results.rows:
        save_exports(results, folder)


def save_exports(results: RunRecord, folder: Path) -> None:
    """Write the rows for spreadsheets and for MATLAB."""
    write_files(folder, {"results.csv": exports.as_csv(results.rows).encode()})
    with replacing(folder / "results.mat") as file:
        write_arrays(file, exports.as_columns(results.rows), ".mat")


def read(folder: Path) -> RunRecord:
    """The results that a run stored."""
    path = folder / "results.json"
    if not path.is_file():
        raise InputError(f"{folder} is no run's folder: it has no results.json")
    try:
        stored = json.loads(read_bytes(path, limits.ARRAY_BYTES))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path}: the file is damaged: {error}") from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: these are not the results of a run: there is no format")
    if version > records.FORMAT:
        raise InputError(f"{path}: format {version} needs a newer version of cellfree")
    return validate(RunRecord, stored | {"folder": folder}, str(path))
