"""Groups receivers into families, and tells centralized receivers from decentralized ones.

A family is one receiver at several settings of its codec or of its numeric options, such as
`centralized-ep:codec=bfp4` and `centralized-ep:codec=bfp9`. Any other option, such as a schedule,
makes another family. A receiver with a label of the user's own is a family by itself.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cellfree.errors import InputError
from cellfree.receiver import registry
from cellfree.reporting.figures.style import CurveStyle
from cellfree.reporting.key_names import name_and_unit
from cellfree.results.records import Row

CENTRALIZED = "Centralized"
DECENTRALIZED = "Decentralized"
OTHER = "Other receivers"
GENIE_AIDED = "Genie-aided"
SIDES = (CENTRALIZED, DECENTRALIZED, OTHER, GENIE_AIDED)
STYLE_BY_SIDE: dict[str, CurveStyle] = {
    CENTRALIZED: {"linestyle": "-"},
    DECENTRALIZED: {"linestyle": "--", "markerfacecolor": "white"},
    OTHER: {"linestyle": "-.", "fillstyle": "left"},
    GENIE_AIDED: {"linestyle": ":", "color": "#888888"},
}

_LABEL = re.compile(r"(.*?):(\w+=[^,]*(?:,\w+=[^,]*)*)")
_NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")


class Member(NamedTuple):
    """The name of a receiver's family, and the options that set it apart within the family."""

    family: str
    note: str


def members(labels: Sequence[str]) -> dict[str, Member]:
    """Return each label's place in a family.

    >>> members(["ep:iterations=5,codec=bfp4", "ep:iterations=5,codec=bfp9"]).popitem()[1]
    Member(family='ep:iterations=5', note='bfp9')
    """
    groups: dict[tuple[str, ...], dict[str, dict[str, str]]] = {}
    for label in labels:
        name, options = _parse(label)
        variant = sorted(
            f"{key}={value}" for key, value in options.items() if _is_variant(key, value)
        )
        groups.setdefault((name, *variant), {})[label] = options
    found = {}
    for (name, *_), group in groups.items():
        for codecs, family in _split_by_codec(group).items():
            first, *others = family.values()
            shared = {k: v for k, v in first.items() if all(each.get(k) == v for each in others)}
            title = [f"{key}={value}" for key, value in shared.items()]
            if codecs:
                title.append(f"codec={codecs}")
            for label, options in family.items():
                note = [option_note(k, v) for k, v in options.items() if k not in shared]
                found[label] = Member(
                    family=f"{name}:{','.join(title)}" if title else name,
                    note=", ".join(note) or ("default" if others else ""),
                )
    return {label: found[label] for label in labels}


def option_note(key: str, value: object) -> str:
    """Write an option or a swept key briefly. A codec, or a value with a unit, speaks for itself.

    >>> option_note("receiver.iterations", 5), option_note("users.power_dbm", 10)
    ('iterations=5', '10 dBm')
    """
    key = key.removeprefix("receiver.").removeprefix("precoder.")
    unit = "" if value == "none" else name_and_unit(key)[1]
    return f"{value} {unit}".strip() if unit or key == "codec" else f"{key}={value}"


def side(row: Row) -> str:
    """Return the row's entry of `SIDES`. `Row.side` says what makes a receiver centralized."""
    if row.bound:
        return GENIE_AIDED
    if row.side:
        return CENTRALIZED if row.side == "centralized" else DECENTRALIZED
    # The row was stored without a side. The names below are those of receivers.
    if row.direction == "downlink":
        return OTHER
    if row.receiver.endswith("@cpu"):
        return CENTRALIZED
    try:
        package = registry.find(row.receiver).__module__.partition(".")[0]
    except InputError:
        return OTHER
    if package not in ("apnode", "cpu"):  # A row does not say what a user's receiver sends.
        return OTHER
    return CENTRALIZED if row.receiver.startswith("centralized-") else DECENTRALIZED


def _parse(label: str) -> tuple[str, dict[str, str]]:
    """Split a label into what stands before its options, and the options."""
    bare = label.removesuffix(registry.DOWNLINK_MARK)
    match = _LABEL.fullmatch(bare)
    if not match:
        return label, {}
    pairs = (option.partition("=") for option in match[2].split(","))
    return match[1] + label.removeprefix(bare), {key: value for key, _, value in pairs}


def _is_variant(key: str, value: str) -> bool:
    return key not in ("codec", "sum_codec") and not _NUMBER.fullmatch(value)


def _split_by_codec(group: dict[str, dict[str, str]]) -> dict[str, dict[str, dict[str, str]]]:
    """If a receiver has several series of codecs, such as bfpN and ecqN, give each its own family.

    One line through both series would zigzag. The labels outside any series have the key "".
    """
    series = {label: re.sub(r"\d+$", "N", each.get("codec", "")) for label, each in group.items()}
    codecs = {(series[label], each.get("codec")) for label, each in group.items()}
    long_series = [name for name, size in Counter(name for name, _ in codecs).items() if size > 1]
    families: dict[str, dict[str, dict[str, str]]] = {}
    for label, options in group.items():
        stands_apart = len(long_series) > 1 and series[label] in long_series
        families.setdefault(series[label] if stands_apart else "", {})[label] = options
    return families
