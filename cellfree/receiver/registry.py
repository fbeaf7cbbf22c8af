"""Finds receivers by name, among those that installed packages register."""

from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple

from cellfree.errors import InputError, suggest
from cellfree.receiver.base import Receiver
from cellfree.scenario.readers.text import typed_value
from cellfree.scenario.validation import shown, validate

GROUP = "cellfree.receivers"
CATALOGUE_GROUP = "cellfree.receiver_catalogues"

Choice = str | Mapping[str, Any] | Receiver | type[Receiver]
"""A receiver as "name:option=value,...", as a scenario's table, an object or a class."""


class Entry(NamedTuple):
    """A receiver in a study: its name, the options that were given, and the object."""

    name: str
    options: dict[str, Any]
    receiver: Receiver
    title: str = ""

    @property
    def label(self) -> str:
        """The user's own; or else the name with the options, as the command line takes them."""
        if self.title:
            return self.title
        options = ",".join(f"{key}={as_typed(value)}" for key, value in self.options.items())
        return f"{self.name}:{options}" if options else self.name


def as_typed(value: Any) -> str:
    """An option's value as the command line takes it."""
    return str(value).lower() if isinstance(value, bool | None) else str(value)


def _entry_points() -> list[metadata.EntryPoint]:
    """The receivers that packages register one by one, and those in their catalogues."""
    points = list(metadata.entry_points(group=GROUP))
    for catalogue in metadata.entry_points(group=CATALOGUE_GROUP):
        points += [metadata.EntryPoint(name, at, GROUP) for name, at in catalogue.load().items()]
    return points


def names() -> list[str]:
    """The registered receivers. Nothing is imported."""
    return sorted({point.name for point in _entry_points()})


def find(name: str) -> type[Receiver]:
    """Import a registered receiver's class."""
    points = [point for point in _entry_points() if point.name == name]
    if not points:
        own = "pass a class of your own to cellfree.run, or register it as an entry point"
        hint = own if name[:1].isupper() or name.endswith(".py") else suggest(name, names())
        raise InputError(f"there is no receiver {shown(name)}; {hint}")
    if len({point.value for point in points}) > 1:
        raise InputError(f"two packages register {name}: {points[0].value} and {points[1].value}")
    try:
        found = points[0].load()
    except Exception as error:  # whatever a package of the user's raises as it is imported
        raise InputError(f"receiver {name}: cannot import {points[0].value}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Receiver)):
        raise InputError(f"receiver {name}: {points[0].value} is no subclass of cellfree.Receiver")
    return found


def choose(choice: Choice) -> Entry:
    """Build a receiver, and check its options.

    >>> choose("decentralized-ep:iterations=5, schedule=sweep").label
    'decentralized-ep:iterations=5,schedule=sweep'
    """
    if isinstance(choice, type) and issubclass(choice, Receiver):
        choice = validate(choice, {}, f"receiver {choice.__name__}", "option")
    if not isinstance(choice, str | Mapping | Receiver):
        raise InputError(f"{shown(choice)} is no receiver; derive yours from cellfree.Receiver")
    if isinstance(choice, Receiver):
        path = f"{type(choice).__module__}:{type(choice).__qualname__}"
        known = [point.name for point in _entry_points() if point.value == path]
        name = known[0] if known else type(choice).__name__
        return Entry(name, choice.model_dump(exclude_unset=True), choice)
    name, options = _parse(choice) if isinstance(choice, str) else _split(choice)
    title = str(options.pop("label", ""))
    receiver = validate(find(name), options, f"receiver {name}", "option")
    return Entry(name, options, receiver, title)


def _parse(text: str) -> tuple[str, dict[str, Any]]:
    name, _, listed = text.partition(":")
    find(name.strip())  # a wrong name is the better thing to be told
    options = {}
    for option in listed.split(",") if listed.strip() else ():
        key, equals, value = option.partition("=")
        if not equals or key.strip() in options:
            raise InputError(f"receiver {shown(text)}: write each option once, as option=value")
        options[key.strip()] = typed_value(value)
    return name.strip(), options


def _split(table: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    options = dict(table)
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise InputError(f'a [[receiver]] needs name = "...", but has only {shown(dict(table))}')
    return name, options
