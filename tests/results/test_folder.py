"""What a run folder holds, and how it is read back."""

import csv
import json
import re

import pytest
from scipy.io import loadmat

import cellfree
from tests.helpers import SMALL

HOSTILE = "=<b>x</b> $a_{"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "sites.csv").write_text(f"name,x,y\n{HOSTILE},0,0\nb,100,0\nc,0,100\n")
    scenario = {"name": HOSTILE, "aps": {"file": str(folder / "sites.csv")}}
    scenario["sweep"] = {"users.power_dbm": [0, 40], "fronthaul.cpu_at": [HOSTILE, "b"]}
    receivers = ["decentralized-ep:iterations=4", "perfect-csi", "genie-mmse"]
    found = cellfree.run(
        scenario, engine="local", frames=20, receivers=receivers, out=folder / "run"
    )
    (folder / "sites.csv").unlink()
    return found


def test_the_folder_opens_as_the_results_that_were_returned(results):
    assert cellfree.load(results.folder) == results
    assert json.loads((results.folder / "versions.json").read_text())["numpy"]


def test_the_stored_scenario_gives_the_same_numbers_without_the_original_files(results):
    again = cellfree.run(results.folder / "scenario.toml", engine="local")
    assert [row.model_dump(exclude={"label"}) for row in again.rows] == [
        row.model_dump(exclude={"label"}) for row in results.rows
    ]
    assert again.warnings == results.warnings


def test_the_csv_has_each_row_in_full_and_no_formula(results):
    with (results.folder / "results.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert [float(line["ser"]) if line["ser"] else None for line in lines] == [
        r.ser for r in results.rows
    ]
    assert lines[0]["fronthaul.cpu_at"] == f"'{HOSTILE}"


def test_matlab_pandas_and_a_notebook_get_the_same_rows(results):
    columns, frame = loadmat(results.folder / "results.mat"), results.to_pandas()
    errors = [row.symbol_errors for row in results.rows]
    assert columns["symbol_errors"][:, 0].tolist() == frame["symbol_errors"].tolist() == errors
    assert columns["users_power_dbm"][:, 0].tolist() == frame["users.power_dbm"].tolist()
    assert columns["label"][1, 0][0] == "perfect-csi"
    assert (
        results._repr_html_().count("<td>genie-mmse *</td>")
        == str(results).count("genie-mmse")
        == 4
    )
    assert "<b>" not in results._repr_html_()


def test_compare_lines_up_the_points_and_names_what_differs(results, tmp_path):
    changes = {"users.power_dbm": 40, "fronthaul.cpu_at": 1, "aps.antennas": 1}
    other = cellfree.run(
        {"name": "other"}, engine="local", frames=5, set=changes, receivers="small-cell"
    )
    both = cellfree.compare(results.folder, other, out=tmp_path)
    assert len(both.rows) == len(results.rows) + 1
    assert both.rows[-1].label == "other: small-cell"
    assert both.rows[-1].point == {"users.power_dbm": 40, "fronthaul.cpu_at": 1}
    assert "aps.antennas differs: 2 in run, 1 in other" in both.warnings
    assert (tmp_path / "figures/ser.pdf").read_bytes().startswith(b"%PDF")


def test_the_report_holds_its_figures_and_keeps_names_as_text(results):
    page = (results.folder / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;x" in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    figures = {path.name for path in (results.folder / "figures").glob("*.png")}
    assert {
        "ser.png",
        "nmse.png",
        "map.png",
        "map-2.png",
        "frontier.png",
        "iterations.png",
    } <= figures
    assert page.count("<img") == len(figures)


def test_a_folder_in_use_is_never_overwritten(results):
    with pytest.raises(cellfree.InputError, match="is not empty"):
        cellfree.run("grid-16", set=SMALL, out=results.folder)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"format": 1, "ro', "damaged"),
        ('{"format": 99}', "newer version"),
        ('{"format": 1}', "rows"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(tmp_path, content, cause):
    (tmp_path / "results.json").write_text(content)
    with pytest.raises(cellfree.InputError, match=cause):
        cellfree.load(tmp_path)


def test_compare_tells_apart_two_runs_without_folders_and_their_files(tmp_path):
    runs = []
    for name, spacing_m in (("near.csv", 50), ("far.csv", 500)):
        (tmp_path / name).write_text(f"x_m,y_m\n0,0\n{spacing_m},{spacing_m}\n")
        scenario = {"name": "mine", "aps": {"file": tmp_path / name}}
        runs.append(cellfree.run(scenario, engine="local", frames=1, receivers="small-cell"))
    both = cellfree.compare(*runs)
    assert [row.label for row in both.rows] == ["mine 1: small-cell", "mine 2: small-cell"]
    assert any(warning.startswith("aps.file differs") for warning in both.warnings)
