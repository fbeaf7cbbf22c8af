"""Prints all that a scenario can choose from."""

import inspect
from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cellfree.errors import InputError
from cellfree.fronthaul.codecs import FAMILIES
from cellfree.receiver import registry
from cellfree.reproduction import paper
from cellfree.scenario.loading import presets
from topologies.graphs import TOPOLOGIES
from topologies.layouts import LAYOUTS


def show_catalogue() -> None:
    """Presets, papers, receivers with their options, layouts, topologies and codecs."""
    console = Console(highlight=False)
    sections: dict[str, Iterable[tuple[str, str]]] = {
        "Presets": ((name, text.splitlines()[0].strip("# ")) for name, text in presets().items()),
        "Papers, for reproduce": (
            (name, paper.read_contents(paper.locate(name)).title) for name in paper.NAMES
        ),
        "Receivers, with their options and defaults": _receivers(),
        "Layouts (aps.layout)": LAYOUTS.items(),
        "Topologies (fronthaul.topology)": TOPOLOGIES.items(),
        "Codecs": ((family.names(), _summary(family)) for family in FAMILIES),
    }
    for title, entries in sections.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(min_width=22, no_wrap=True)
        for name, description in entries:
            table.add_row(Text(f"  {name}"), Text(description))
        console.print(Text(title, "bold"), table, "")


def _receivers() -> Iterator[tuple[str, str]]:
    for name in registry.names():
        try:
            receiver = registry.find(name)
        except InputError as error:
            yield name, f"Not usable: {error}"
            continue
        yield name, _summary(receiver) + " A bound." * isinstance(receiver.genie, str)
        for option, field in receiver.model_fields.items():
            default = "..." if field.is_required() else registry.as_typed(field.default)
            yield f"  {option}={default}", field.description or ""


def _summary(documented: object) -> str:
    return " ".join(inspect.cleandoc(documented.__doc__ or "").split("\n\n")[0].split())
