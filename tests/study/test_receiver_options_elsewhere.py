"""Swept options of receivers in a forecast, in a comparison of runs, and in a paper."""

import pytest

import cellfree
from cellfree.reproduction import cases
from cellfree.reproduction.paper import read_paper
from tests.helpers import SMALL, rows

PAPER = """
format = 2
name = "codecs"
authors = "Us"
title = "Codecs"
quick_frames = { swept = 8, fixed = 8 }

[[figure]]
number = "1"
caption = "Symbol errors."
quantity = "ser"
x = "receiver.iterations"
"""


def test_the_forecast_has_each_points_traffic():
    changes = SMALL | {"receiver.codec": ["bfp3", "bfp9"]}
    points = cellfree.plan({}, receivers="centralized-lmmse", set=changes)
    counted = [row.fronthaul_bits for row in rows("centralized-lmmse", 1, changes)]
    assert [point["fronthaul_bits"]["centralized-lmmse"] for point in points] == counted
    assert counted[0] < counted[1]


def test_compare_places_a_run_that_does_not_sweep_at_its_receivers_values(tmp_path, monkeypatch):
    monkeypatch.setattr("cellfree.api.write_report", lambda *_: None)
    for name, receivers, changes in (
        ("a", ["centralized-lmmse"], {"receiver.codec": ["bfp3", "bfp9"]}),
        ("b", ["genie-mmse", "centralized-lmmse:codec=bfp3"], {}),
    ):
        options = {"receivers": receivers, "set": SMALL | changes, "out": tmp_path / name}
        cellfree.run({}, engine="local", frames=4, **options)
    both = cellfree.compare(tmp_path / "a", tmp_path / "b")
    assert [row.point["receiver.codec"] for row in both.rows] == ["bfp3", "bfp3", "bfp9", "none"]
    assert both.rows[0].nmse_db == pytest.approx(both.rows[1].nmse_db)
    assert both.warnings == []


def test_a_papers_figure_may_run_along_an_option(tmp_path):
    (tmp_path / "paper.toml").write_text(PAPER)
    (tmp_path / "fixed.toml").write_text("[[receiver]]\nname = 'lean-ep'")
    swept = "sweep.receiver.iterations = [2, 4]\n[[receiver]]\nname = 'lean-ep'"
    (tmp_path / "swept.toml").write_text(swept)
    paper = read_paper(tmp_path, quick=True)
    curve = cases.curves(paper.contents.figure[0], paper.cases)[None]["lean-ep",]
    found = {x: (case["experiment"], case["row"]) for x, (case,) in curve.items()}
    assert found == {2: ("swept", 0), 4: ("swept", 1), 10: ("fixed", 0)}
