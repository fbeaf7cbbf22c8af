"""The scenario inside a simulated capture, from which `detect` builds the run's own setting.

It is stored as the bytes of a TOML file, which every format of arrays can hold. So are the files of
sites, of links and of ray-traced paths, which shape the setting. Other files of channels, and those
of users, are not: the frames hold all that came of them. A file's name in a stored scenario is only
a name, and is never opened.
"""

import contextlib
import copy
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from cellfree.arrays import Array
from cellfree.errors import InputError
from cellfree.phy.air import Air
from cellfree.scenario import limits, schema
from cellfree.scenario.dotted_keys import with_key
from cellfree.scenario.loading import read_toml
from cellfree.scenario.readers.array_files import ArrayFile
from cellfree.scenario.text import read_bytes
from cellfree.scenario.validation import validate

_WITH_COPIES = ("aps", "fronthaul")  # the tables whose files are always stored
_OF_A_STUDY = ("receiver", "precoder", "sweep", "stop", "hosts")


def scenario_arrays(resolved: dict[str, Any], air: Air) -> dict[str, Array]:
    """Return the arrays that store a scenario, given its tables with all defaults and its air."""
    tables = copy.deepcopy({name: resolved[name] for name in resolved if name not in _OF_A_STUDY})
    has_paths = air.recording is not None and air.recording.paths is not None
    # The files that are not stored may have set these sizes.
    tables["users"]["count"] = air.uplink.users
    tables["aps"]["antennas"] = air.uplink.antennas
    if "file" not in tables["aps"] and not has_paths:
        tables["aps"]["count"] = len(air.sites)
    if air.recording:
        tables["channel"].pop("path_loss")  # Without the file, it would add a line of sight.
    contents = {}
    for section in schema.REPLACED_BY_FILE:
        if "file" in tables[section]:
            path = Path(tables[section]["file"])
            tables[section]["file"] = path.name
            if section in _WITH_COPIES or (section == "channel" and has_paths):
                contents[f"{section}_file"] = read_bytes(path, limits.ARRAY_BYTES)
    contents["scenario"] = tomli_w.dumps(tables).encode(errors="replace")
    return {name: np.frombuffer(content, np.uint8) for name, content in contents.items()}


@contextlib.contextmanager
def stored_scenario(file: ArrayFile, prefix: str) -> Iterator[dict[str, Any]]:
    """Yield the tables of a capture's scenario. The files that they name last as long as this.

    The scenario has the run's sizes, models and network. It does not draw the run's frames.

    Raises:
        InputError: If the scenario or one of its files is missing or wrong.
    """
    with tempfile.TemporaryDirectory(prefix="cellfree-capture-") as folder:

        def unpacked(name: str, suffix: str) -> Path:
            values = file.read([prefix + name])[prefix + name]
            if values.dtype != np.uint8:
                raise InputError(f"{name} must hold the bytes of a file, as uint8")
            path = Path(folder, name + suffix)
            path.write_bytes(values.tobytes())
            return path

        try:
            stored = read_toml(unpacked("scenario", ""), schema.FORMAT)
            tables = {name: stored[name] for name in stored if name not in _OF_A_STUDY}
            scenario = validate(schema.Scenario, tables, "scenario")
            tables = with_key(with_key(tables, "users.file", None), "channel.file", None)
            has_paths = file.find(f"{prefix}channel_file") is not None
            for section in (*_WITH_COPIES, "channel") if has_paths else _WITH_COPIES:
                if name := getattr(scenario, section).file:
                    suffix = re.search(r"\.[A-Za-z0-9]{1,10}$", name)
                    path = unpacked(f"{section}_file", suffix[0] if suffix else "")
                    tables = with_key(tables, f"{section}.file", str(path))
            yield tables
        except InputError as error:
            raise InputError(str(error).replace(folder + os.sep, "")) from None
