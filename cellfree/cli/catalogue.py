"""The command `cellfree list`, which prints everything that a scenario can choose from."""

import inspect
from collections.abc import Iterable, Iterator, Mapping

from pydantic.fields import FieldInfo
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellfree.errors import InputError
from cellfree.fronthaul.codecs import registry as codec_registry
from cellfree.receiver import registry as receiver_registry
from cellfree.receiver.base import Direction
from cellfree.reproduction import paper
from cellfree.scenario.loading import presets
from topologies.graphs import TOPOLOGIES
from topologies.layouts import LAYOUTS


def show_catalogue() -> None:
    """Print the presets, papers, receivers, precoders, layouts, topologies and codecs."""
    console = Console(highlight=False)
    sections: dict[str, Iterable[tuple[str, str]]] = {
        "Presets": ((name, text.splitlines()[0].strip("# ")) for name, text in presets().items()),
        "Papers, for reproduce": (
            (name, paper.read_contents(paper.locate(name)).title) for name in paper.NAMES
        ),
        "Receivers, with their options and defaults": _schemes("uplink"),
        "Precoders, with their options and defaults": _schemes("downlink"),
        "Layouts (aps.layout)": LAYOUTS.items(),
        "Topologies (fronthaul.topology)": TOPOLOGIES.items(),
        "Codecs": _codecs(),
    }
    for title, entries in sections.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(min_width=22, no_wrap=True)
        for name, description in entries:
            table.add_row(Text(f"  {name}"), Text(description))
        console.print(Text(title, "bold"), table, "")


def _schemes(direction: Direction) -> Iterator[tuple[str, str]]:
    """Yield the name and summary of each receiver or precoder, and a line for each option."""
    for name in receiver_registry.names(direction):
        try:
            receiver = receiver_registry.find(name, direction)
        except InputError as error:
            yield name, f"Not usable: {error}"
            continue
        summary = _summary(receiver)
        # `genie` is a property where the options decide, and their descriptions then say so.
        if isinstance(receiver.genie, str) and "genie-aided" not in summary.lower():
            summary += " Genie-aided."
        yield name, summary
        yield from _options(receiver.model_fields)
    for place in receiver_registry.places() if direction == "uplink" else ():
        twin = receiver_registry.find(place)
        yield f"NAME{place}", _summary(twin)
        yield from _options({k: v for k, v in twin.model_fields.items() if k != "receiver"})
        yield "  inner_codec=...", "NAME's own option codec, which acts on the virtual links."


def _options(fields: Mapping[str, FieldInfo]) -> Iterator[tuple[str, str]]:
    """Yield each option with its default, and its description."""
    for option, field in fields.items():
        default = "..." if field.is_required() else receiver_registry.as_typed(field.default)
        yield f"  {option}={default}", field.description or ""


def _codecs() -> Iterator[tuple[str, str]]:
    """Yield the names and summary of each built-in family, and then of each installed one."""
    for family in codec_registry.BUILT_IN:
        yield family.names(), _summary(family)
    for name in codec_registry.installed_families():
        try:
            family = codec_registry.load_installed(name)
        except InputError as error:
            yield name, f"Not usable: {error}"
        else:
            yield family.names(), _summary(family)


def _summary(documented: object) -> str:
    """Return the first paragraph of a docstring, on one line."""
    first_paragraph = inspect.cleandoc(documented.__doc__ or "").split("\n\n")[0]
    return " ".join(first_paragraph.split())
