"""One page for all the papers, with their figures and verdicts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from cellfree.reporting import pages
from cellfree.reporting.figures import plotting
from cellfree.reproduction import figures, wording
from cellfree.reproduction.measurements import Readings
from cellfree.reproduction.paper import Paper
from cellfree.reproduction.verdicts import OUTCOMES, Verdict, as_json
from cellfree.results import folder
from cellfree.results.records import RunRecord


def report_files(
    papers: Sequence[Paper],
    results: Mapping[str, Mapping[str, RunRecord]],
    verdicts: Sequence[Verdict],
    quick: bool,
) -> dict[str, bytes]:
    """The page, the figures and claims.json, by their paths in the folder."""
    files, sections = {"claims.json": as_json(verdicts, quick).encode()}, []
    for paper in papers:
        name, wanted = paper.contents.name, paper.contents.figure
        draw = partial(figures.draw, known=paper.cases, readings=Readings(results[name]))
        drawings = {f"{name}-{each.number}": partial(draw, each) for each in wanted}
        pictures = plotting.publish(drawings, files)
        plates = [
            {"title": f"Figure {each.number}", "caption": each.caption, "picture": pictures[stem]}
            for stem, each in zip(drawings, wanted, strict=True)
        ]
        own = [verdict for verdict in verdicts if verdict.paper == name]
        counts = Counter(verdict.verdict for verdict in own)
        section: dict[str, Any] = {"plates": plates, "verdicts": own, "counts": counts}
        sections.append(section | {"contents": paper.contents, "runs": results[name]})
    page = pages.render(
        "reproduction.html.jinja",
        papers=sections,
        quick=quick,
        outcomes=OUTCOMES[::-1],
        wording=wording,
        versions=folder.versions(),
    )
    return files | {"report.html": page.encode()}
