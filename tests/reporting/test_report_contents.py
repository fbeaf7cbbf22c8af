"""What a report holds. Its figures are drawn as far as a test needs them, and never rendered."""

import re

import pytest

from cellfree.reporting import map_figures
from cellfree.reporting.figures import frontier


def test_the_load_is_drawn_against_the_swept_key_in_wire_bits_if_they_differ(swept, contents):
    page, draw = contents(swept)
    row = swept.rows[0]
    assert row.wire_bits > row.fronthaul_bits
    for name, bits in {"load": row.wire_bits, "busiest-link": row.busiest_link_wire_bits}.items():
        axes = draw[name]().axes[0]
        assert "on the wire" in axes.get_ylabel()
        assert axes.lines[0].get_xydata().tolist() == [[-10, bits], [0, bits], [10, bits]]
    assert "payload, packet headers and padding" in page
    bare = [each.model_copy(update={"wire_bits": each.fronthaul_bits}) for each in swept.rows]
    _, draw = contents(swept.model_copy(update={"rows": bare}))
    assert "payload" in draw["load"]().axes[0].get_ylabel()


def test_all_load_maps_share_one_scale(swept, contents):
    _, draw = contents(swept)
    colour_bars = [axes for name in ("map", "map-2") for axes in draw[name]().axes[2:]]
    assert len(colour_bars) == 4
    ((_, top),) = {axes.get_ylim() for axes in colour_bars}
    assert top == pytest.approx(max(row.busiest_link_bits for row in swept.rows))


def test_the_report_says_which_maps_and_panels_it_leaves_out(swept, contents, monkeypatch):
    monkeypatch.setattr(map_figures, "_MAX_MAPS", 1)
    monkeypatch.setattr(map_figures.maps, "MAX_PANELS", 1)
    page, draw = contents(swept)
    assert "Only the first 1 of 2 deployments have a map." in page
    assert "These receivers have no panel: _a $x^$." in page
    assert draw["map"]().get_suptitle() == "Only the first 1 of 2 panels are shown"


@pytest.mark.parametrize(
    ("against", "first"), [(None, "centralized-lmmse"), ("small-cell", "small-cell")]
)
def test_the_report_has_the_differences_against_every_receiver(swept, contents, against, first):
    page, _ = contents(swept, against)
    references = re.findall(r"<td>([^<]*)</td><td>SER</td>", page)
    assert references[:12] == [first] * 12
    assert sorted(references) == sorted([row.label for row in swept.rows] * 2)


def test_the_frontier_joins_families_and_tells_the_sides_apart_in_a_boxed_legend(swept):
    loads = {
        "gram-ep@cpu:codec=ecq13": 800,
        "gram-ep@cpu:codec=bfp9": 2000,
        "gram-ep@cpu:codec=ecq4": 500,
        "gram-ep@cpu:codec=bfp4": 1000,
        "lean-ep": 900,
        "lean-ep:iterations=3": 400,
        "Mine": 700,
    }
    rows = [
        swept.rows[0].model_copy(
            update={"label": label, "receiver": label.partition(":")[0], "wire_bits": bits}
            | {"side": None}
        )
        for label, bits in loads.items()
    ]
    figure = frontier.errors_against_load(rows)
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert list(lines["gram-ep@cpu:codec=ecqN"].get_xdata()) == [500, 800]
    assert list(lines["lean-ep"].get_xdata()) == [400, 900]
    assert lines["lean-ep"].get_markerfacecolor() == "white"
    (legend,) = figure.legends
    assert legend.get_frame_on()
    assert [text.get_text() for text in legend.texts] == [
        "Pareto frontier",
        "Centralized:",
        "gram-ep@cpu:codec=ecqN",
        "gram-ep@cpu:codec=bfpN",
        "Decentralized:",
        "lean-ep",
        "Other receivers:",
        "Mine",
    ]
    assert legend.legend_handles[0].get_marker() == "None"
