"""Checks and sets a scenario's keys by their dotted names, such as "users.power_dbm".

`--set` and [sweep] name keys in this way. These functions work on a scenario's tables, which are
the nested dictionaries that TOML gives, before the tables become a `Scenario`.

A key such as "receiver.iterations" is an option of the receivers. They are chosen after the
scenario is loaded, so `cellfree.study.receiver_options` checks and sets such a key.
"""

from collections.abc import Collection, Mapping
from typing import Any

from cellfree.errors import InputError, suggest
from cellfree.scenario import schema
from cellfree.scenario.validation import quote_value

OPTION_PREFIX = "receiver."
"""The start of each key that stands for an option of the receivers."""


def is_option_key(key: str) -> bool:
    """Return whether a key is an option of receivers or precoders, as "receiver.damping" is."""
    kind, dot, _ = key.partition(".")
    return bool(dot) and kind in schema.SCHEME_TABLES


def check_key(key: str, place: str) -> None:
    """Raise an `InputError` that starts with `place`, unless the key can be set and swept."""
    keys = schema.settable_keys()
    if key in keys or is_option_key(key):
        return
    section, _, name = key.rpartition(".")
    kind = "precoder" if key.startswith("precoder") else "receiver"
    if section.startswith(kind):
        hint = f"write {kind}.{name}, which is that option of each {kind} that has it"
    elif key in (kind, f"{kind}s"):
        hint = f"list {kind}s with --{kind}, and set their options as {kind}.OPTION"
    else:
        same_name = [known for known in keys if known.endswith(f".{name}")]
        same_section = [known for known in keys if known.startswith(f"{section}.")]
        hint = suggest(key, same_name or same_section or keys)
    raise InputError(f"{place}: there is no key {quote_value(key)}; {hint}")


def with_key(tables: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """Return a copy of the tables in which a key is set, or is removed if `value` is None.

    An option of the receivers has no place in the tables, and leaves them as they are.

    Examples:
        >>> with_key({"aps": {"count": 4}}, "aps.antennas", 8)
        {'aps': {'count': 4, 'antennas': 8}}
    """
    if is_option_key(key):
        return dict(tables)
    name, _, rest = key.partition(".")
    if rest:
        value = with_key(tables.get(name, {}), rest, value)
    changed = {**tables, name: value}
    return {field: entry for field, entry in changed.items() if entry is not None}


def keys_replaced_by(key: str) -> list[str]:
    """Return the keys that are dropped from a scenario when the user sets `key`.

    A key replaces the keys that state the same quantity in another way. A section's file replaces
    the keys for which it stands in, and the first of those keys replaces the file.

    Examples:
        >>> keys_replaced_by("users.snr_db")
        ['users.power_dbm', 'users.ebn0_db']
        >>> keys_replaced_by("aps.file"), keys_replaced_by("aps.layout")
        (['aps.layout', 'aps.count'], ['aps.file'])
    """
    for alternatives in schema.ALTERNATIVE_KEYS:
        if key in alternatives:
            return [other for other in alternatives if other != key]
    section, _, name = key.partition(".")
    replaced_by_file = schema.REPLACED_BY_FILE.get(section, ())
    if name == "file":
        return [f"{section}.{other}" for other in replaced_by_file]
    if replaced_by_file and name == replaced_by_file[0]:
        return [f"{section}.file"]
    return []


def check_exclusive_keys(tables: Mapping[str, Any], swept: Collection[str], place: str) -> None:
    """Raise an `InputError` if two keys that are set or swept state the same quantity."""
    for alternatives in schema.ALTERNATIVE_KEYS:
        sections = {key.partition(".")[0] for key in alternatives}
        fixed = [f"{section}.{name}" for section in sections for name in tables.get(section, {})]
        given = [key for key in alternatives if key in fixed or key in swept]
        if len(given) > 1:
            cause = f"{given[0]} and {given[1]} rule each other out"
            raise InputError(f"{place}: {cause}; give only one")
