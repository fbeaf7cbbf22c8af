"""Makes a run's report: its figures, and one HTML page that embeds them and needs no network.

This module lists the figures, in the page's order, with their titles and captions; those of time
are in `time_figures`, those of NR in `slot_figures`, and the maps in `map_figures`. `figures/`
draws them, and `pages` writes the HTML. A figure that has nothing to show is left out.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from cellfree.engine.cores import Cores
from cellfree.reporting import (
    crossover,
    crossover_words,
    differences,
    map_figures,
    pages,
    slot_figures,
    time_figures,
)
from cellfree.reporting.figures import curves, frontier, quantities, rendering, tradeoffs
from cellfree.reporting.figures.crossover_map import factor_map
from cellfree.reporting.planned import (
    ARROWS,
    BARS,
    PlannedFigure,
    direction_of,
    has_point_without_errors,
    marks_on_curves,
)
from cellfree.reporting.timeline_figure import timeline_figures
from cellfree.results.records import Row, RunRecord

_MARGINS = {"crossover": crossover.DEFAULT_MARGIN, "crossover-strict": 1.1}  # By figure.

_NMSE_DEFINITIONS = {  # By the scenario's key channel.nmse.
    "frame": (
        "The normalized mean squared error (NMSE) is the energy of the estimation error divided by"
        " the energy of the channel, averaged over frames."
    ),
    "expected": (
        "The normalized mean squared error (NMSE) is the mean energy of the estimation error"
        " divided by the expected energy of the channel."
    ),
    "link": (
        "The normalized mean squared error (NMSE) is the energy of the estimation error divided by"
        " the energy of the channel, averaged over frames, antennas and users."
    ),
}
_FRONTIER = {
    "uplink": (
        "A line joins one receiver's codecs or settings. Filled markers are centralized receivers,"
        " whose APs forward their samples to the CPU. Open markers are decentralized ones, whose"
        " APs process their samples, wherever the decision then falls. The grey band is the Pareto"
        " frontier: the fewest errors that any receiver in the panel reaches within each load, not"
        " counting genie-aided ones."
    ),
    "downlink": (
        "A line joins one precoder's codecs or settings. Filled markers are centralized precoders,"
        " whose beams the CPU computes. Open markers are decentralized ones, whose APs compute"
        " their own. The grey band is the Pareto frontier: the fewest errors that any precoder in"
        " the panel reaches within each load."
    ),
}
_EFFICIENCY = {
    "uplink": "It comes from a formula that only the linear receivers have",
    "downlink": "It is the hardening bound, for users who know only their mean effective channel",
}
_LIMITS_OF_COMPARISON = (
    "The figure holds for these schemes and codecs in this scenario, and leaves out the cost of"
    " computing. Which side needs fewer bits changes with the antennas, the users, the frame and"
    " the network."
)


def report_files(
    results: RunRecord, against: str | None = None, cores: Cores | None = None
) -> dict[str, bytes]:
    """Return the contents of report.html and of the figures, by their paths in the run's folder.

    Args:
        results: The run.
        against: The receiver against which the paired differences are taken. By default, the first.
        cores: The processes that draw the figures. With None, this one does.
    """
    reference = None if against is None else differences.find_reference(results, against)
    figures = _Figures(results)
    images = (cores or Cores()).map(figures, range(len(figures.planned)))
    files: dict[str, bytes] = {}
    page_figures = []
    for planned, image in zip(figures.planned, images, strict=True):
        if image:
            files |= image.files(planned.name)
            page_figures.append(
                pages.PageFigure(planned.title, planned.caption, image, planned.table)
            )
    page = pages.report_html(results, page_figures, reference, map_figures.notes(results))
    return files | {"report.html": page.encode()}


class _Figures:
    """A run's figures, in the page's order. It is called with a figure's number to render it."""

    def __init__(self, results: RunRecord) -> None:
        self._results = results
        self.planned = [
            *_crossover_figures(results),
            *_for_each_direction(results, _result_figures),
            *timeline_figures(results),
            slot_figures.grid_figure(results),
            *map_figures.cluster_figures(results),
            *_for_each_direction(results, map_figures.load_figures),
        ]

    def __reduce__(self) -> tuple[object, ...]:
        return _Figures, (self._results,)  # another process plans them anew

    def __call__(self, number: int) -> rendering.RenderedFigure | None:
        return rendering.render(self.planned[number].draw)


def _for_each_direction(
    results: RunRecord, plan: Callable[[RunRecord], Iterable[PlannedFigure]]
) -> Iterator[PlannedFigure]:
    """Plan figures of the receivers, and then of the precoders, since the two do not compete."""
    directions = sorted({row.direction for row in results.rows}, reverse=True)
    for direction in directions or ["uplink"]:
        rows = [row for row in results.rows if row.direction == direction]
        for figure in plan(results.model_copy(update={"rows": rows})):
            if direction == "downlink":
                figure = figure._replace(name=f"downlink-{figure.name}")
            if "downlink" in directions:
                figure = figure._replace(title=f"{direction.capitalize()}: {figure.title}")
            yield figure


def _result_figures(results: RunRecord) -> Iterator[PlannedFigure]:
    """Plan the figures of rows that all have the same direction."""
    rows, selection = time_figures.rows_for_other_figures(results.rows)
    other_figures = [
        *_error_rate_figures(rows),
        slot_figures.goodput_figure(rows),
        _nmse_figure(rows),
        *_load_figures(rows),
        *_frontier_figures(rows),
        *_iteration_figures(rows),
        *_efficiency_and_cost_figures(rows),
        time_figures.operations_figure(rows),
    ]
    yield from time_figures.deadline_figures(results)
    for each in other_figures:
        yield each._replace(caption=f"{each.caption} {selection}".rstrip())
    yield from time_figures.latency_figures(results.rows)


def _crossover_figures(results: RunRecord) -> Iterator[PlannedFigure]:
    """Plan the maps of which side needs fewer bits, if a sweep has a point that can be judged."""
    if crossover.obstacle(results) or len(results.progress) < 2:
        return
    for name, margin in _MARGINS.items():
        found = crossover.crossovers(results, margin)
        if all(each.factor is None for each in found):
            return
        yield PlannedFigure(
            name=name,
            title=f"Centralized or decentralized, with {margin - 1:.0%} more errors allowed",
            caption=crossover_words.caption(results.rows, found, margin),
            draw=partial(factor_map, found, crossover_words.title(results.rows, margin)),
            table=pages.FigureTable(
                "The receivers and bits in each cell", crossover_words.table(found)
            ),
        )


def _error_rate_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    metrics = {"Symbol errors": curves.SER}
    if any(row.blocks for row in rows):
        metrics = {"Bit errors after decoding": curves.BER, "Block errors": curves.BLER} | metrics
    for title, metric in metrics.items():
        caption = marks_on_curves(rows, metric)
        if metric is curves.SER and len({row.ser_stage for row in rows} - {None}) > 1:
            caption += " Rates before and after the decoder cannot be compared, and stand apart."
        yield PlannedFigure(
            name=metric.name,
            title=title,
            caption=caption,
            draw=partial(curves.against_sweep, rows, metric),
        )


def _nmse_figure(rows: Sequence[Row]) -> PlannedFigure:
    return PlannedFigure(
        name="nmse",
        title="Channel estimation error",
        caption=f"{_nmse_definition(rows)} {BARS}",
        draw=partial(curves.against_sweep, rows, curves.NMSE),
    )


def _load_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    """Plan the load against the swept key. With nothing swept, the frontier shows the loads."""
    total, busiest = quantities.loads(rows)
    if not (any(total.value(row) for row in rows) and curves.varied_keys(rows)):
        return
    counted = f"{_what_a_load_counts(rows)} Receivers with equal loads cover each other."
    yield PlannedFigure(
        name="load",
        title="Fronthaul load",
        caption=f"The mean bits per frame, summed over all links and both directions. {counted}",
        draw=partial(curves.against_sweep, rows, total),
    )
    yield PlannedFigure(
        name="busiest-link",
        title="Load of the busiest link",
        caption=f"The mean bits per frame on the busiest link, in one direction. {counted}",
        draw=partial(curves.against_sweep, rows, busiest),
    )


def _frontier_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    sentences = [
        _FRONTIER[direction_of(rows)],
        _what_a_load_counts(rows),
        BARS,
    ]
    if has_point_without_errors(rows, curves.main_error_rate(rows)):
        sentences.append(f"{ARROWS} The frontier counts it there.")
    if any(row.deadline_s is not None for row in rows):
        sentences.append(
            "The errors are those at the deadline, but the load is that of the whole program."
        )
    if any(row.point != rows[0].point for row in rows):
        sentences.append("Each panel has its own scales.")
    yield PlannedFigure(
        name="frontier",
        title="Errors against fronthaul load",
        caption=" ".join([*sentences, _LIMITS_OF_COMPARISON]),
        draw=partial(frontier.errors_against_load, rows),
    )
    yield PlannedFigure(
        name="frontier-detail",
        title="Errors against fronthaul load, in detail",
        caption=(
            f"The corner of the figure above: the receivers with at most {frontier.DETAIL_FACTOR}"
            f" times the lowest error rate, and at most {frontier.DETAIL_FACTOR} times the load of"
            " the cheapest of those. Genie-aided receivers and those that send nothing are left"
            " out."
        ),
        draw=partial(frontier.errors_against_load, rows, detail=True),
    )


def _what_a_load_counts(rows: Sequence[Row]) -> str:
    total, _ = quantities.loads(rows)
    if total.name == "wire_bits":
        return "The load is that on the wire: payload, packet headers and padding."
    return "The load is the payload, without packet headers."


def _iteration_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    # A receiver that decodes once, at the end, reports only symbols.
    error_rate = curves.BER if any(any(row.ber_by_iteration) for row in rows) else curves.SER
    yield PlannedFigure(
        name="iterations",
        title="Errors after each iteration",
        caption=(
            "The error rate of the decisions as they stand after each iteration, on the same"
            " frames. A rate of 0 is not drawn."
        ),
        draw=partial(tradeoffs.against_iteration, rows, error_rate),
    )
    yield PlannedFigure(
        name="nmse-iterations",
        title="Channel estimation error after each iteration",
        caption=_nmse_definition(rows),
        draw=partial(tradeoffs.against_iteration, rows, curves.NMSE),
    )


def _efficiency_and_cost_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    yield PlannedFigure(
        name="efficiency",
        title="Spectral efficiency",
        caption=(
            "The cumulative distribution (CDF) of a user's spectral efficiency, over all users in"
            f" the run's first drops (placements of the users). {_EFFICIENCY[direction_of(rows)]},"
            " and counts the time of the pilots as lost."
        ),
        draw=partial(tradeoffs.spectral_efficiency, rows),
    )
    yield PlannedFigure(
        name="links",
        title="Load of each link",
        caption=(
            "Each direction of a link counts on its own, and idle links are left out. The bits are"
            " payload, without packet headers. Receivers with equal loads cover each other."
        ),
        draw=partial(tradeoffs.sorted_link_loads, rows),
    )


def _nmse_definition(rows: Sequence[Row]) -> str:
    """Return the definition of the rows' NMSE. Compared runs may have several."""
    return " ".join(dict.fromkeys(_NMSE_DEFINITIONS[row.nmse_over] for row in rows))
