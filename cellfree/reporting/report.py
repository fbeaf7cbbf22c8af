"""The figures of a run, and one HTML page that holds them and needs no network."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from cellfree.reporting import pages, tables
from cellfree.reporting.figures import curves, maps, plotting, tradeoffs
from cellfree.results.records import Row, RunRecord, SiteMap

_MOST_MAPS = 6
_MOST_LISTED_LINKS = 2000
_NMSE_MEANINGS = {
    "frame": "The mean over frames of the error's energy over the channel's.",
    "expected": "The error's mean energy over the channel's expected energy.",
    "link": "The mean over frames, antennas and users of the error's energy over the channel's.",
}


class _Plate(NamedTuple):
    name: str
    title: str
    caption: str
    drawing: plotting.Drawing
    links: list[list[str]] | None = None


def report_files(results: RunRecord) -> dict[str, bytes]:
    """report.html and the figures, by their paths in the run's folder."""
    files, plates = dict[str, bytes](), list(_plates(results))
    pictures = plotting.publish({plate.name: plate.drawing for plate in plates}, files)
    shown = [
        plate._asdict() | {"picture": pictures[plate.name]}
        for plate in plates
        if plate.name in pictures
    ]
    return files | {"report.html": pages.report_html(results, shown).encode()}


def _plates(results: RunRecord) -> Iterator[_Plate]:
    rows, bars = results.rows, "Bars are 95% intervals, with the frame as the sample."
    rates = {"Symbol errors": curves.SER}
    if any(row.blocks for row in rows):
        rates = {"Bit errors after decoding": curves.BER, "Block errors": curves.BLER} | rates
    for title, rate in rates.items():
        arrows = " A point with no errors is an arrow from its upper bound, if that is of any use."
        caption = bars + arrows * any(rate.read(row)[0] == 0 for row in rows)
        yield _Plate(rate.field, title, caption, partial(curves.against_sweep, rows, rate))
    meaning = " ".join(dict.fromkeys(_NMSE_MEANINGS[row.nmse_over] for row in rows))
    drawing = partial(curves.against_sweep, rows, curves.NMSE)
    yield _Plate("nmse", "Channel error", f"{meaning} {bars}", drawing)
    is_told = any(any(curves.decisive(rows).by_iteration(row)) for row in rows)
    by_iteration = partial(tradeoffs.iterations, rows)
    yield _Plate(
        "frontier",
        "Errors against fronthaul load",
        f"Circled: the frontier, which no other receiver beats in both errors and bits. {bars}",
        partial(tradeoffs.frontier, rows),
    )
    yield _Plate(
        "iterations",
        "Errors against the iteration",
        "The decisions as they stand after each iteration, on the same frames.",
        partial(by_iteration, curves.decisive(rows) if is_told else curves.SER),
    )
    title = "Channel error against the iteration"
    yield _Plate("nmse-iterations", title, meaning, partial(by_iteration, curves.NMSE))
    caption = "From each linear receiver's formula, on the first drops, net of the pilots' time."
    yield _Plate("efficiency", "Spectral efficiency", caption, partial(tradeoffs.efficiency, rows))
    caption = "Mean virtual link time from the end of a frame to its last decision."
    yield _Plate("latency", "Latency", caption, partial(tradeoffs.latency, rows))
    yield _Plate("links", "Load of each link", "Payload only.", partial(tradeoffs.link_loads, rows))
    for number, site_map in enumerate(results.maps[:_MOST_MAPS], 1):
        point = site_map.points[len(site_map.points) // 2]
        here = [row for row in rows if row.point == point]
        caption = "To scale. Dotted links carry nothing."
        caption += " Crosses mark what is down." * bool(site_map.down_links)
        caption += f" Loads at {tables.describe(point)}." if point else ""
        name = "map" if number == 1 else f"map-{number}"
        load_map, links = partial(maps.load_map, site_map, here), _link_table(site_map, here)
        yield _Plate(name, "Deployment and link load", caption, load_map, links)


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
