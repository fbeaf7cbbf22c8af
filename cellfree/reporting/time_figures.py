"""Lists the report's figures of time, with their titles and captions. `report` places them."""

from collections.abc import Iterator, Sequence
from functools import partial

from cellfree.metrics.definitions.latency_distribution import varies
from cellfree.reporting import deadline_words, deadlines
from cellfree.reporting.deadlines import AP_SPEED, CPU_SPEED, DEADLINE
from cellfree.reporting.figures import curves, timing
from cellfree.reporting.figures.deadline_map import verdict_map
from cellfree.reporting.pages import FigureTable
from cellfree.reporting.planned import PlannedFigure, direction_of, marks_on_curves
from cellfree.reporting.tables import describe_point
from cellfree.results.records import Row, RunRecord

_SIDES = "Centralized receivers have filled markers, and decentralized ones have open markers."
_LATENCY = {
    "uplink": "time from the end of a frame to its last decision",
    "downlink": "time from the end of the pilots until the last AP has its signal",
}
_LATE = {
    "uplink": "any deciding node has no decisions at the deadline",
    "downlink": "any AP does not have its signal at the deadline, and so stays silent",
}


def deadline_figures(results: RunRecord) -> Iterator[PlannedFigure]:
    """Plan the errors and the late frames against the deadline, and the map of the two sides."""
    rows = results.rows
    if all(row.deadline_s is None for row in rows):
        return
    is_swept = deadlines.is_swept(DEADLINE, rows)
    if is_swept:
        yield from _error_figures(rows)
    if deadlines.is_swept(CPU_SPEED, rows) and (found := deadlines.races(results)):
        yield PlannedFigure(
            name="deadline-sides",
            title="Centralized or decentralized, by deadline and CPU speed",
            caption=deadline_words.caption(rows, found) + _ap_speed(results),
            draw=partial(verdict_map, found),
            table=FigureTable("The receivers and rates in each cell", deadline_words.table(found)),
        )
    yield PlannedFigure(
        name="late",
        title="Late frames",
        caption=(
            f"A frame is late if {_LATE[direction_of(rows)]}. Bars are 95%"
            " confidence intervals. Receivers with equal shares cover each other."
            + (f" {_SIDES}" if is_swept else "")
        ),
        draw=partial(timing.late_share, rows),
    )


def _error_figures(rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    figures = {"deadline": ("Symbol errors", curves.SER)}
    if any(row.blocks for row in rows):
        figures = {
            "deadline": ("Bit errors", curves.BER),
            "deadline-bler": ("Block errors", curves.BLER),
        }
    scoring = "An AP that does not have its signal at the deadline stays silent."
    if direction_of(rows) == "uplink":
        scoring = (
            "Each receiver is scored on the newest decisions that stood at the deadline. If a"
            " deciding node has none, all of its bits count as wrong, so a rate of 1 means that"
            " every frame was late."
        )
    for name, (errors, rate) in figures.items():
        yield PlannedFigure(
            name=name,
            title=f"{errors} against the deadline",
            caption=(
                f"{scoring} Lines only join the points, and the rate may fall in one"
                f" step between two of them. {_SIDES} {marks_on_curves(rows, rate)}"
            ),
            draw=partial(timing.against_deadline, rows, rate),
        )


def _ap_speed(results: RunRecord) -> str:
    """Say what the APs' speed is, since the map holds only for that."""
    if AP_SPEED in results.rows[0].point:
        return ""
    if speed := results.scenario.get("compute", {}).get("ap_gflops"):
        return f" The map holds for {AP_SPEED} = {deadline_words.limit_text(speed)}."
    return (
        f" {AP_SPEED} is not set. An AP that has no speed from a file of sites therefore computes"
        " in no time, which favours the decentralized side."
    )


def latency_figures(all_rows: Sequence[Row]) -> Iterator[PlannedFigure]:
    """Plan the latency's mean and its distribution, at the longest of any swept deadlines."""
    rows = deadlines.at_highest(all_rows, [DEADLINE])
    counted = "This is the emulated time on the fronthaul links, and leaves out computing."
    if any(row.computing for row in rows):
        counted = "This is the emulated time on the links, and at the nodes that have a speed."
    latency = _LATENCY[direction_of(rows)]
    if any(row.deadline_s is not None and row.direction == "uplink" for row in rows):
        counted += (
            " Under a deadline, the decisions are those that are scored, or the first ones of a"
            " late frame."
        )
    hint = ""
    if len(rows) < len(all_rows):
        counted += " Only the longest deadline is shown."
    else:
        hint = f" To get the error rate against the deadline, sweep {DEADLINE}."
    yield PlannedFigure(
        name="latency",
        title="Latency",
        caption=f"The mean {latency}. {counted}{hint}",
        draw=partial(timing.mean_latency, rows),
    )
    if any(map(varies, rows)):
        yield PlannedFigure(
            name="latency-ccdf",
            title="Distribution of the latency",
            caption=(
                f"The complementary CDF of the {latency}."
                f" {counted} Markers stand at the shortest and the longest latency, and a vertical"
                " curve means that the latency is constant. The lowest decade rests on fewer than"
                " ten frames. A receiver whose latency is 0 is left out."
            ),
            draw=partial(timing.latency_distribution, rows),
        )


def operations_figure(rows: Sequence[Row]) -> PlannedFigure:
    """Plan the operations per frame, at the highest of any swept speeds."""
    fastest = deadlines.at_highest(rows, [CPU_SPEED, AP_SPEED])
    return PlannedFigure(
        name="operations",
        title="Operations",
        caption=(
            "The floating-point operations that each receiver declares for its whole program, as a"
            " mean over the frames. The left end of a line is the busiest node, an AP or the CPU,"
            " and the right end is the sum of all nodes."
        ),
        draw=partial(timing.operations, fastest),
    )


def rows_for_other_figures(rows: Sequence[Row]) -> tuple[list[Row], str]:
    """Return the rows for the figures that are not about time, and a sentence if those are fewer.

    In a sweep of the deadline, those figures would repeat themselves in dozens of panels.
    """
    if not deadlines.is_swept(DEADLINE, rows):
        return list(rows), ""
    keys = [key for key in (DEADLINE, CPU_SPEED, AP_SPEED) if deadlines.is_swept(key, rows)]
    kept = deadlines.at_highest(rows, keys)
    points = dict.fromkeys(describe_point({key: row.point[key] for key in keys}) for row in kept)
    return kept, f"The figure is of the most relaxed timing in the sweep: {'; '.join(points)}."
