"""Gives the receivers the options that are set or swept as keys, such as "receiver.iterations".

Such a key applies to each receiver that has the option, and replaces a value that the receiver was
listed with. A fixed value shows in the label. A swept value shows in the point and not in the
label, so that a receiver is one curve along the sweep.
"""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellfree.errors import InputError, suggest
from cellfree.receiver.registry import Entry, as_typed
from cellfree.scenario.loading import Point, Sweep
from cellfree.scenario.schema import Scenario, Value
from cellfree.scenario.validation import quote_value

_NONE_AS_TEXT = "null"  # TOML has no None, and a point has only numbers, booleans and text


class ReceiverOptions:
    """The receivers of a study, with the options that its keys fix and sweep.

    Another such object holds the precoders, whose keys start with "precoder.".

    Args:
        listed: The receivers as the user listed them.
        changes: By dotted key, what `--set` gives. `load` has accepted it.
        sweep: The scenario's sweep, with those changes made.
        kind: "receiver" or "precoder".

    Raises:
        InputError: If no receiver has an option, or a receiver refuses a value.
    """

    def __init__(
        self,
        listed: Sequence[Entry],
        changes: Mapping[str, Any],
        sweep: Sweep,
        kind: str = "receiver",
    ) -> None:
        self._listed = listed
        self._kind, self._prefix = kind, f"{kind}."
        self._fixed = _fixed_options(changes, sweep, self._prefix)
        self._swept = {
            key.removeprefix(self._prefix): values
            for key, values in sweep.items()
            if key.startswith(self._prefix)
        }
        for option in [*self._fixed, *self._swept]:
            _check_is_an_option(option, listed, kind)

        # Points that differ only in other keys share their receivers.
        self._entries: dict[tuple[str, ...], list[Entry]] = {}
        spelt: dict[tuple[str, str], Any] = {}
        for values in itertools.product(*self._swept.values()):
            swept = dict(zip(self._swept, values, strict=True))
            entries = self._all_configured(swept)
            read = {option: _as_read(option, value, entries) for option, value in swept.items()}
            self._entries[_identity(list(read.values()))] = entries
            spelt |= {(option, repr(swept[option])): read[option] for option in swept}
        self._swept = {
            option: [spelt[option, repr(value)] for value in values]
            for option, values in self._swept.items()
        }

    def entries_at(self, point: Point) -> list[Entry]:
        """Return the receivers at one of the points that `as_read` has returned."""
        return self._entries[_identity([point.values[self._prefix + o] for o in self._swept])]

    def as_read(self, scenario: Scenario, points: Sequence[Point]) -> tuple[Scenario, list[Point]]:
        """Return a study with its swept options as the receivers read them: "Flood" is "flood"."""
        sweep = scenario.sweep | {self._prefix + o: values for o, values in self._swept.items()}
        respelt = []
        for point, values in zip(points, itertools.product(*sweep.values()), strict=True):
            options = {
                key: _in_a_point(value)
                for key, value in zip(sweep, values, strict=True)
                if key.startswith(self._prefix)
            }
            respelt.append(replace(point, values=point.values | options))
        return scenario.model_copy(update={"sweep": sweep}), respelt

    def warnings(self, is_stored: bool) -> Iterator[str]:
        """Warn where a key replaces a receiver's own value, or makes it genie-aided at some points.

        Args:
            is_stored: Whether the receivers come from a run's scenario.toml. That file gives a
                swept option its first value, which the user never chose for that receiver.
        """
        by_receiver = zip(*self._entries.values(), strict=True)
        for listed, variants in zip(self._listed, by_receiver, strict=True):
            for option in [*self._fixed, *self._swept]:
                if option not in listed.options:
                    continue
                own = _value_of(listed, option)
                compared = variants[:1] if is_stored else variants
                if any(_value_of(variant, option) != own for variant in compared):
                    yield (
                        f"{listed.label}: {self._prefix}{option} replaces its own "
                        f"{option}={as_typed(own)}; its rows have the label {variants[0].label}"
                    )
            if len({variant.receiver.genie is None for variant in variants}) > 1:
                yield (
                    f"{variants[0].label}: it is genie-aided at only some points of the sweep; "
                    "tables mark those rows, but a figure draws all of them as one curve"
                )

    def summary(self) -> Iterator[str]:
        """Yield a line for each option, which says to which receivers it applies."""
        for option in [*self._fixed, *self._swept]:
            having = [entry for entry in self._listed if option in entry.option_names()]
            others = [entry for entry in self._listed if option not in entry.option_names()]
            line = f"Option: {self._prefix}{option} applies to {_names(having)}"
            yield f"{line}; it does not apply to {_names(others)}" if others else line

    def _all_configured(self, swept: Mapping[str, Any]) -> list[Entry]:
        """Return the receivers for one combination of the swept options' values."""
        entries = []
        refusals = []
        is_accepted = False  # by any receiver that has one of the options
        for listed in self._listed:
            try:
                entries.append(self._configured(listed, swept))
                is_accepted |= entries[-1] is not listed
            except InputError as error:
                refusals.append((listed.name, str(error)))
        if not refusals:
            return entries
        name, message = refusals[0]
        if is_accepted:
            message += (
                f". A key applies to every {self._kind} that has the option, so run {name} "
                "separately, or drop the key and list the others once for each value"
            )
        raise InputError(message)

    def _configured(self, entry: Entry, swept: Mapping[str, Any]) -> Entry:
        """Return a receiver with those of the fixed and the swept options that it has."""
        names = entry.option_names()
        given = {name: value for name, value in {**self._fixed, **swept}.items() if name in names}
        if not given:
            return entry
        changed = _with_options(entry, given)
        own_label = entry.own_label
        for option in given if own_label else ():
            # The label of a stored scenario may already show this option.
            own_label = own_label.replace(_label_suffix(entry, option), "")
            if option in self._fixed:
                own_label += _label_suffix(changed, option)
        in_label = {name: value for name, value in changed.options.items() if name not in swept}
        return changed._replace(options=in_label, own_label=own_label)


def _fixed_options(changes: Mapping[str, Any], sweep: Sweep, prefix: str) -> dict[str, Any]:
    """Return the options to which `--set` gives one value. None gives none, and ends a sweep."""
    fixed = {}
    for key, change in changes.items():
        if key.startswith(prefix) and key not in sweep:
            value = _without_numpy(change)
            if isinstance(value, Sequence) and not isinstance(value, str):
                value = _without_numpy(value[0])
            if value is not None:
                fixed[key.removeprefix(prefix)] = value
    return fixed


def _without_numpy(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _check_is_an_option(option: str, entries: Sequence[Entry], kind: str) -> None:
    """Raise an `InputError` unless at least one receiver has this option."""
    known = list(dict.fromkeys(name for entry in entries for name in entry.option_names()))
    if option in known:
        return
    if not entries:
        raise InputError(f"{kind}.{option}: the study has no {kind}s; add one with --{kind}")
    if option == "name":
        hint = f"to compare {kind}s, list them with --{kind} or in [[{kind}]] tables"
    elif option == "label":
        hint = f"a label belongs to one {kind}, as in --{kind} {entries[0].name}:label=Ours"
    elif option.rpartition(".")[2] in known:
        hint = f"to give an option to one {kind}, write --{kind} NAME:OPTION=VALUE"
    else:
        hint = suggest(option, known) if known else "they have no options at all"
    cause = f"none of the {kind}s ({_names(entries)}) has an option {quote_value(option)}"
    raise InputError(f"{kind}.{option}: {cause}; {hint}")


def _names(entries: Sequence[Entry]) -> str:
    return ", ".join(dict.fromkeys(entry.name for entry in entries))


def _with_options(entry: Entry, options: Mapping[str, Any]) -> Entry:
    """Return a receiver with other options. The text "null" is None, if it is refused as text."""
    try:
        return entry.with_options(options)
    except InputError as error:
        cause = str(error)
    if _NONE_AS_TEXT in options.values():
        with contextlib.suppress(InputError):
            return entry.with_options(
                {name: None if value == _NONE_AS_TEXT else value for name, value in options.items()}
            )
    keys = ", ".join(f"{entry.kind}.{name} = {quote_value(options[name])}" for name in options)
    raise InputError(f"{keys}: {cause}")


def _value_of(entry: Entry, option: str) -> Any:
    return entry.receiver.model_dump(mode="json").get(option)


def _label_suffix(entry: Entry, option: str) -> str:
    """Return what a fixed option adds to a label that the user gave, as in "Ours (steps=2)"."""
    return f" ({option}={as_typed(_value_of(entry, option))})"


def _as_read(option: str, value: Any, entries: Sequence[Entry]) -> Any:
    """Return a swept value as it is stored: text as the receivers read it, if they all agree."""
    if value is None:
        return _NONE_AS_TEXT
    if not isinstance(value, str):
        return value
    first, *others = [_value_of(each, option) for each in entries if option in each.option_names()]
    return first if isinstance(first, Value) and all(each == first for each in others) else value


def _in_a_point(value: Any) -> Value:
    return value if isinstance(value, Value) else quote_value(value, most=None)


def _identity(values: Sequence[Any]) -> tuple[str, ...]:
    """Return a dictionary key for some swept values, which tells 1 from True."""
    return tuple(repr(_in_a_point(value)) for value in values)
