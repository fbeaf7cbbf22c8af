"""From flags to the arguments of the Python interface."""

import re
from pathlib import Path
from typing import Any

from cellfree.errors import InputError
from cellfree.scenario.readers.text import typed_value
from cellfree.scenario.schema import Value


def study(
    engine: str,
    frames: float | None,
    seed: int | None,
    receivers: list[str] | None,
    settings: list[str] | None,
    aps_per_actor: int | None,
    replicas: int,
) -> dict[str, Any]:
    """What `run` and `plan` share."""
    chosen = {"engine": engine, "frames": frames, "seed": seed, "receivers": receivers}
    return chosen | {"set": changes(settings), "aps_per_actor": aps_per_actor, "replicas": replicas}


def changes(settings: list[str] | None) -> dict[str, list[Value]]:
    """Each key with its values. The last mention of a key wins.

    >>> changes(["users.power_dbm=[0, 10]", "fronthaul.topology=tree"])
    {'users.power_dbm': [0, 10], 'fronthaul.topology': ['tree']}
    """
    parsed: dict[str, list[Value]] = {}
    for setting in settings or ():
        key, _, text = (part.strip() for part in setting.partition("="))
        if not text:
            raise InputError(f'--set "{setting}": write it as KEY=VALUE, as in aps.antennas=4')
        if key.endswith(".file"):
            paths = [text] if _exists(text) else text.split(",")
            parsed[key] = [str(Path(path.strip()).expanduser()) for path in paths]
        else:
            parsed[key] = [typed_value(v) for v in re.sub(r"^\[(.*)\]$", r"\1", text).split(",")]
    return parsed


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:
        return False
