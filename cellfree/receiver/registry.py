"""Finds a receiver or a precoder by its name, and builds it with its options.

The emulator knows no receiver by name. Installed packages declare theirs as entry points:

- In the group "cellfree.receivers", an entry point is one receiver: `name = "module:Class"`.
- In the group "cellfree.receiver_catalogues", an entry point is a catalogue: a dict from names to
  such "module:Class" paths. A receiver that is added to a catalogue needs no new installation.
  `apnode` and `cpu` declare their receivers in this way.

Beside a catalogue, its module may have a dict `PLACES`, from an ending such as "@cpu" to the class
that makes the twin NAME@cpu of any receiver NAME.

Precoders have names of their own. They are the entry points of the group "cellfree.precoders", and
the entries of a dict `PRECODERS` beside a catalogue.

A receiver's module is imported only when the receiver is asked for.
"""

import functools
import logging
import sys
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from cellfree.errors import InputError, suggest
from cellfree.receiver.base import Direction, Receiver, Scheme, original_of
from cellfree.receiver.options import build_twin, changed, owners
from cellfree.receiver.precoder import Precoder
from cellfree.scenario.text import typed_value
from cellfree.scenario.validation import quote_value, validate

GROUP = "cellfree.receivers"
PRECODER_GROUP = "cellfree.precoders"
CATALOGUE_GROUP = "cellfree.receiver_catalogues"

Choice = str | Mapping[str, Any] | Scheme | type[Scheme]
"""The ways to give a receiver: "name:option=value,...", a scenario's table, an object, a class."""

DOWNLINK_MARK = " (downlink)"
"""The end of a precoder's label."""

KINDS: dict[Direction, str] = {"uplink": "receiver", "downlink": "precoder"}
"""What a scheme of each direction is called, in messages, flags and tables."""

_BASES: dict[Direction, Any] = {"uplink": Receiver, "downlink": Precoder}

_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """One receiver or precoder of a study.

    Attributes:
        name: The registered name, or the name of the class if the class is not registered. A
            twin's name ends in "@cpu".
        options: The options that the user gave, without the defaults.
        receiver: The receiver, built with those options.
        own_label: The label that the user gave with the option `label`, if any.
    """

    name: str
    options: dict[str, Any]
    receiver: Scheme
    own_label: str = ""

    @property
    def kind(self) -> str:
        """The word "receiver" or "precoder"."""
        return KINDS[self.receiver.direction]

    @property
    def label(self) -> str:
        """The user's own label, or else "name:option=value,...", with " (downlink)" if it is."""
        if self.own_label:
            return self.own_label
        options = ",".join(f"{key}={as_typed(value)}" for key, value in self.options.items())
        label = f"{self.name}:{options}" if options else self.name
        return label + DOWNLINK_MARK if self.receiver.direction == "downlink" else label

    def has_default(self, option: str) -> bool:
        """Return whether the receiver has this option, at the value that it has if left out.

        That value may depend on the other options, as `iterations` does on `feedback`.
        """
        if option not in self.option_names():
            return False
        owner, field = owners(self.receiver)[option]
        others = {name: getattr(owner, name) for name in owner.model_fields_set - {field}}
        try:
            without = validate(type(owner), others, f"{self.kind} {self.name}", "option")
        except InputError:  # the option is required, or another one needs it
            return False
        return bool(getattr(owner, field) == getattr(without, field))

    def option_names(self) -> list[str]:
        """Return the names of all the receiver's options. A twin has its original's too."""
        return list(owners(self.receiver))

    def with_options(self, options: Mapping[str, Any]) -> "Entry":
        """Return the same receiver with these options changed. Its own label stays.

        Raises:
            InputError: If an option is unknown or has a wrong value.

        Examples:
            >>> choose("gram-ep@cpu:steps=2").with_options({"codec": "bfp9"}).label
            'gram-ep@cpu:steps=2,codec=bfp9'
        """
        receiver = changed(self.receiver, options, f"{self.kind} {self.name}")
        return self._replace(options=self.options | dict(options), receiver=receiver)

    def without_defaults(self) -> "Entry":
        """Return the same receiver, with a label that leaves out the options at their defaults."""
        options = {key: value for key, value in self.options.items() if not self.has_default(key)}
        return self._replace(options=options)


def as_typed(value: Any) -> str:
    """Return an option's value as a user would type it on the command line."""
    return str(value).lower() if isinstance(value, bool | None) else str(value)


def names(direction: Direction = "uplink") -> list[str]:
    """Return the names of all registered receivers or precoders, without importing them."""
    points = _entry_points(direction)
    return sorted({point.name for point in points if not point.name.startswith("@")})


def places() -> list[str]:
    """Return the registered endings of twins' names, such as "@cpu"."""
    return sorted({point.name for point in _entry_points() if point.name.startswith("@")})


def find(name: str, direction: Direction = "uplink") -> type[Scheme]:
    """Import and return the class of a registered receiver, or in the downlink of a precoder.

    Raises:
        InputError: If no package or two packages register the name, or its class is not usable.
    """
    kind, base = KINDS[direction], _BASES[direction]
    points = {point.value: point for point in _entry_points(direction) if point.name == name}
    if not points:
        if name[:1].isupper() or name.endswith(".py"):
            hint = "pass a class of your own to cellfree.run, or register it as an entry point"
        else:
            hint = suggest(name, names(direction))
        raise InputError(f"there is no {kind} {quote_value(name)}; {hint}")
    path, *other_paths = points
    if other_paths:
        raise InputError(f"two packages register {name}: {path} and {other_paths[0]}")
    try:
        found = points[path].load()
    except Exception as error:  # a user's package may raise anything while it is imported
        raise InputError(f"{kind} {name}: cannot import {path}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{kind} {name}: {path} is not a subclass of cellfree.{base.__name__}")
    return found


def choose(choice: Choice, direction: Direction = "uplink") -> Entry:
    """Build the receiver or the precoder that a user chose, and check its options.

    Raises:
        InputError: If there is no such receiver, or an option is unknown or has a wrong value.

    Examples:
        >>> choose("decentralized-ep:iterations=5, schedule=sweep").label
        'decentralized-ep:iterations=5,schedule=sweep'
    """
    kind, base = KINDS[direction], _BASES[direction]
    if isinstance(choice, type) and issubclass(choice, Scheme):
        choice = validate(choice, {}, f"{KINDS[choice.direction]} {choice.__name__}", "option")
    if isinstance(choice, Scheme):
        entry = Entry(_name_of(choice), choice.model_dump(exclude_unset=True), choice)
        if entry.kind != kind:
            raise InputError(f"{entry.name} is no {kind}; list it among the {entry.kind}s")
        return entry
    if not isinstance(choice, str | Mapping):
        raise InputError(
            f"{quote_value(choice)} is no {kind}; derive yours from cellfree.{base.__name__}"
        )
    name, options = (
        _parse_text(choice, direction) if isinstance(choice, str) else _parse_table(choice, kind)
    )
    own_label = str(options.pop("label", ""))
    original, twin = _find_with_twin(name, direction)
    if twin is None:
        receiver = validate(original, options, f"{kind} {name}", "option")
    else:
        receiver = build_twin(twin, original, options, f"receiver {name}")
    return Entry(name, options, receiver, own_label)


def at_cpu(receiver: Choice, codec: str | None = None) -> Receiver:
    """Return a receiver's twin at the CPU: what the name `NAME@cpu` stands for.

    The APs forward their samples and gains. The CPU runs the receiver's unchanged programs, those
    of all APs and its own, over virtual links that lose nothing and cost neither bits nor time. So
    with exact samples the twin makes the same errors, and only the fronthaul differs.

    Args:
        receiver: A class, an object, or a name with options. It keeps its options, its own `codec`
            included, which then acts on the virtual links and is called `inner_codec`.
        codec: The name of the codec for the forwarded samples. By default it is `float32`.

    Raises:
        InputError: If the receiver is not usable or is a twin already, or the codec is wrong.

    Examples:
        >>> import apnode, cellfree
        >>> gram = apnode.GramEP(iterations=2)
        >>> receivers = [gram, cellfree.at_cpu(gram), cellfree.at_cpu(gram, codec="bfp9")]
        >>> rows = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> rows[0].ser == rows[1].ser
        True
        >>> rows[2].label, rows[2].fronthaul_bits
        ('gram-ep@cpu:codec=bfp9,iterations=2', 21760)
    """
    entry = choose(receiver)
    if original_of(entry.receiver) is not entry.receiver:
        raise InputError(f"at_cpu: {entry.name} is at the CPU already; give at_cpu its original")
    if entry.own_label:
        raise InputError('at_cpu: an object has no label; write "NAME@cpu:label=..." instead')
    options = {} if codec is None else {"codec": codec}
    twin = build_twin(find("@cpu"), entry.receiver, options, f"receiver {entry.name}@cpu")
    assert isinstance(twin, Receiver)
    return twin


def lineage(receiver: Scheme) -> set[str]:
    """Return the registered names of a receiver's class and of its base classes.

    A twin has those of its original too, since it changes whenever the original does.
    """
    classes = {*type(receiver).__mro__, *type(original_of(receiver)).__mro__}
    paths = {f"{each.__module__}:{each.__qualname__}" for each in classes}
    return {point.name for point in _entry_points(receiver.direction) if point.value in paths}


def _find_with_twin(name: str, direction: Direction) -> tuple[type[Scheme], type[Scheme] | None]:
    """Return the class of NAME, and for NAME@place the class of the twin too."""
    original, at, place = name.partition("@")
    if not at or direction == "downlink":
        return find(name, direction), None
    if not original or at + place not in places():
        forms = " or ".join(f"{original or 'NAME'}{each}" for each in ["", *places()])
        raise InputError(f"there is no receiver {quote_value(name)}; write {forms}")
    return find(original), find(at + place)


def _entry_points(direction: Direction = "uplink") -> list[metadata.EntryPoint]:
    """Return an entry point for each receiver and place, or each precoder, however declared."""
    installed = _installed(tuple((folder, _changed_at(folder)) for folder in sys.path))
    points = list(installed.select(group=GROUP if direction == "uplink" else PRECODER_GROUP))
    for catalogue in installed.select(group=CATALOGUE_GROUP):
        try:
            paths, module = dict(catalogue.load()), sys.modules[catalogue.module]
            if direction == "uplink":
                paths |= getattr(module, "PLACES", {})
            else:
                paths = dict(getattr(module, "PRECODERS", {}))
        except Exception as error:  # one broken package must not take all other receivers with it
            _warn_once(f"cannot read the catalogue of receivers {catalogue.value}: {error}")
            continue
        points += [metadata.EntryPoint(name, path, GROUP) for name, path in paths.items()]
    return points


@functools.lru_cache(maxsize=1)
def _installed(search_path: tuple[tuple[str, int | None], ...]) -> metadata.EntryPoints:
    """Read all packages' entry points, which is slow. An installation changes `search_path`."""
    groups = GROUP, PRECODER_GROUP, CATALOGUE_GROUP
    return metadata.EntryPoints(
        point for group in groups for point in metadata.entry_points(group=group)
    )


def _changed_at(folder: str) -> int | None:
    try:
        return Path(folder).stat().st_mtime_ns
    except OSError:
        return None


@functools.cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def _name_of(receiver: Scheme) -> str:
    """Return the name under which its very class is registered, or else the class's own name.

    A subclass does not inherit the registered name, so its results cannot pass for its parent's.
    """
    kind, original = type(receiver), original_of(receiver)
    path = f"{kind.__module__}:{kind.__qualname__}"
    points = _entry_points(receiver.direction)
    name = next((point.name for point in points if point.value == path), kind.__name__)
    return name if original is receiver else _name_of(original) + name


def _parse_text(text: str, direction: Direction) -> tuple[str, dict[str, Any]]:
    """Split "name:option=value,..." into the name and the options."""
    name, _, listed = text.partition(":")
    name = name.strip()
    _find_with_twin(name, direction)  # report a wrong name before any mistake in the options
    for place in places() if direction == "uplink" else ():
        if listed.endswith(place) and "label=" not in listed and "@" not in name:
            meant = f"{name}{place}:{listed.removesuffix(place)}"
            raise InputError(f"receiver {quote_value(text)}: the options go last; write {meant}")
    options: dict[str, Any] = {}
    if not listed.strip():
        return name, options
    for option in listed.split(","):
        key, equals, value = option.partition("=")
        if not equals or key.strip() in options:
            raise InputError(
                f"{KINDS[direction]} {quote_value(text)}: write each option once, as option=value"
            )
        options[key.strip()] = typed_value(value)
    return name, options


def _parse_table(table: Mapping[str, Any], kind: str) -> tuple[str, dict[str, Any]]:
    """Split a scenario's [[receiver]] or [[precoder]] table into the name and the options."""
    options = dict(table)
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise InputError(
            f'a [[{kind}]] needs name = "...", but has only {quote_value(dict(table))}'
        )
    return name, options
