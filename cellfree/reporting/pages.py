"""Results as HTML. Everything is escaped, so users' text stays text."""

from typing import Any

import jinja2
import tomli_w

from cellfree.reporting import tables
from cellfree.results.records import RunRecord

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True
)


def render(template: str, **values: Any) -> str:
    """Fill in one of the files in templates/."""
    return _TEMPLATES.get_template(template).render(values)


def table_html(results: RunRecord) -> str:
    """The table alone, for a notebook."""
    return render("table.html.jinja", **_table(results))


def report_html(results: RunRecord, plates: list[dict[str, Any]]) -> str:
    """The whole page, with these figures."""
    return render(
        "report.html.jinja",
        **_table(results),
        results=results,
        plates=plates,
        differences=tables.difference_cells(results.differences),
        scenario=tomli_w.dumps(results.scenario),
    )


def _table(results: RunRecord) -> dict[str, Any]:
    return {
        "columns": tables.columns(results.rows),
        "points": tables.by_point(results.rows),
        "bound_note": tables.BOUND_NOTE * any(row.bound for row in results.rows),
    }
