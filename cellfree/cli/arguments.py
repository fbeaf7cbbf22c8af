"""Turns the values of command-line flags into arguments of the Python interface."""

import re
from pathlib import Path

from cellfree.errors import InputError
from cellfree.scenario.schema import Value
from cellfree.scenario.text import typed_value


def parse_settings(settings: list[str] | None) -> dict[str, list[Value]]:
    """Parse the texts of all `--set` flags into a list of values for each key.

    Values are separated by commas, and may stand in brackets. If a key is set twice, the last
    setting counts.

    Examples:
        >>> parse_settings(["users.power_dbm=[0, 10]", "fronthaul.topology=tree"])
        {'users.power_dbm': [0, 10], 'fronthaul.topology': ['tree']}
    """
    parsed: dict[str, list[Value]] = {}
    for setting in settings or ():
        key, _, text = (part.strip() for part in setting.partition("="))
        if not text:
            raise InputError(f'--set "{setting}": write it as KEY=VALUE, as in aps.antennas=4')
        if key.endswith(".file"):
            paths = [text] if _exists(text) else text.split(",")  # a file's name may hold a comma
            parsed[key] = [str(Path(path.strip()).expanduser()) for path in paths]
        else:
            without_brackets = re.sub(r"^\[(.*)\]$", r"\1", text)
            parsed[key] = [typed_value(value) for value in without_brackets.split(",")]
    return parsed


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # for example, a list of paths that is too long to be one path
        return False
