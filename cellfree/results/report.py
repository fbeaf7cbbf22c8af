"""The figures of a run, and one HTML page that holds them and needs no network."""

import base64
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from cellfree.results import curves, maps, pages, plotting, tables, tradeoffs
from cellfree.results.records import Results, Row, SiteMap

_MOST_MAPS = 6
_MOST_LISTED_LINKS = 2000


class _Plate(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure | None
    links: list[list[str]] | None = None


def report_files(results: Results) -> dict[str, bytes]:
    """report.html and the figures, by their paths in the run's folder."""
    files, shown = {}, []
    with plotting.styled():
        for plate in _plates(results):
            if plate.figure:
                for kind in ("png", "pdf"):
                    files[f"figures/{plate.name}.{kind}"] = plotting.render(plate.figure, kind)
                image = base64.b64encode(files[f"figures/{plate.name}.png"]).decode()
                width = round(105 * plate.figure.get_figwidth())
                shown.append(plate._asdict() | {"image": image, "width": width})
    return files | {"report.html": pages.report_html(results, shown).encode()}


def _plates(results: Results) -> Iterator[_Plate]:
    rows, bars = results.rows, "Bars are 95% intervals, with the frame as the sample."
    arrows = " An arrow is the upper bound of a point with no errors." * any(
        r.ser == 0 for r in rows
    )
    yield _Plate("ser", "Symbol errors", bars + arrows, curves.against_sweep(rows, curves.SER))
    yield _Plate("nmse", "Channel error", bars, curves.against_sweep(rows, curves.NMSE))
    caption = "Circled: the frontier, which no other receiver beats in both errors and bits. "
    yield _Plate(
        "frontier", "Errors against fronthaul load", caption + bars, tradeoffs.frontier(rows)
    )
    caption = "The decisions as they stand after each iteration, on the same frames."
    yield _Plate("iterations", "Errors against the iteration", caption, tradeoffs.iterations(rows))
    caption = "From each linear receiver's formula, on the first drops, net of the pilots' time."
    yield _Plate("efficiency", "Spectral efficiency", caption, tradeoffs.efficiency(rows))
    caption = "Mean virtual link time from the end of a frame to its last decision."
    yield _Plate("latency", "Latency", caption, tradeoffs.latency(rows))
    yield _Plate("links", "Load of each link", "Payload only.", tradeoffs.link_loads(rows))
    for number, site_map in enumerate(results.maps[:_MOST_MAPS], 1):
        point = site_map.points[len(site_map.points) // 2]
        here = [row for row in rows if row.point == point]
        caption = "To scale. Dotted links carry nothing."
        caption += " Crosses mark what is down." * bool(site_map.down_links)
        caption += f" Loads at {tables.describe(point)}." if point else ""
        name = "map" if number == 1 else f"map-{number}"
        figure = maps.load_map(site_map, here)
        yield _Plate(name, "Deployment and link load", caption, figure, _link_table(site_map, here))


def _link_table(site_map: SiteMap, rows: list[Row]) -> list[list[str]] | None:
    groups = maps.by_traffic(rows)
    loads = [{(a, b): bits for a, b, bits in group[0].link_bits} for group in groups]
    links = sorted({link for load in loads for link in load})
    if not 0 < len(links) <= _MOST_LISTED_LINKS:
        return None
    names = site_map.names or [""] * len(site_map.sites)
    ends = [f"{ap} ({name})" if name else str(ap) for ap, name in enumerate(names)]
    header = ["From AP", "To AP", *(", ".join(row.label for row in group) for group in groups)]
    cells = [
        [ends[a], ends[b], *(f"{load.get((a, b), 0):,.0f}" for load in loads)] for a, b in links
    ]
    return [header, *cells]
