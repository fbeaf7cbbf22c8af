"""Fills in the HTML templates. Every value is escaped, so a user's text never becomes markup."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import tomli_w

from cellfree.reporting import differences, tables
from cellfree.results.records import RunRecord

if TYPE_CHECKING:  # A notebook's table needs this module, but not matplotlib's slow import.
    from cellfree.reporting.figures.rendering import RenderedFigure

_MAX_DIFFERENCES = 5000  # lines, in all tables of a page together

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


class FigureTable(NamedTuple):
    """The numbers behind a figure: a `title`, and `lines` of cells that start with the header."""

    title: str
    lines: list[list[str]]


class PageFigure(NamedTuple):
    """A figure as a page shows it.

    Attributes:
        title: The heading above the figure.
        caption: The text below the figure.
        image: The figure itself.
        table: The numbers behind the figure, which the page folds away below it.
    """

    title: str
    caption: str
    image: "RenderedFigure"
    table: FigureTable | None = None


def fill_template(template: str, **values: Any) -> str:
    """Return the HTML of a file in templates/, with these values filled in."""
    return _TEMPLATES.get_template(template).render(values)


def report_html(
    results: RunRecord,
    figures: Sequence[PageFigure],
    against: str | None = None,
    notes: Sequence[str] = (),
) -> str:
    """Return the whole page of a run's report, with these figures embedded.

    The paired differences are against the receiver with the label `against`, or else the first.
    Those against each other receiver follow, folded away, unless they would swell the page.
    The `notes` stand below the last figure.
    """
    references = differences.references(results.differences)
    references.sort(key=lambda label: label != against)
    has_room = 2 * len(results.differences) <= _MAX_DIFFERENCES
    difference_tables = {
        label: tables.difference_cells(differences.against(results.differences, label))
        for label in (references if has_room else references[:1])
    }
    return fill_template(
        "report.html.jinja",
        **tables.template_values(results.rows),
        results=results,
        figures=figures,
        notes=notes,
        differences=list(difference_tables.items()),
        scenario=tomli_w.dumps(results.scenario),
    )
