"""The subcommands, each run in a process of its own."""

import json
import re

import numpy as np
import pytest

from cellfree.receiver import registry
from tests.helpers import DATA, save

FIELDS = """receiver label point frames symbols symbol_errors ser ser_interval ber bler nmse_db
fronthaul_bits busiest_link_bits latency_s diverged_frames"""


def imports_and_messages(finished):
    """Split the standard error of `python -X importtime` into modules and our own lines."""
    lines = finished.stderr.splitlines()
    imported = {re.split(r"[| ]+", line)[-1] for line in lines if line.startswith("import time:")}
    return imported, [line for line in lines if not line.startswith("import time:")]


def test_a_scenario_from_init_runs_and_its_report_can_be_written_again(command, tmp_path):
    (tmp_path / "mine.toml").write_text(command("init", "grid-16").stdout)
    receivers = ["--receiver", "perfect-csi", "--receiver", "decentralized-ep:iterations=7"]
    options = ["--engine", "local", "--frames", 9, "--set", "users.power_dbm=-5,2.5", "--json"]
    finished = command("run", "mine.toml", *options, *receivers, python=["-X", "importtime"])
    assert "ray" not in imports_and_messages(finished)[0]
    output = json.loads(finished.stdout)
    assert output["format"] == 1
    assert [(row["label"], row["point"], row["frames"]) for row in output["rows"]] == [
        (label, {"users.power_dbm": power}, 9) for power in (-5, 2.5) for label in receivers[1::2]
    ]
    assert set(FIELDS.split()) <= set(output["rows"][0])

    (report,) = tmp_path.glob("runs/mine-*/report.html")
    written = report.read_text("utf-8")
    report.unlink()
    assert command("report", report.parent).returncode == 0
    assert report.read_text("utf-8") == written


def test_plan_states_actors_memory_and_traffic_and_runs_nothing(command, tmp_path):
    finished = command("plan", "grid-16", python=["-X", "importtime"])
    assert re.search(r"(?s)Actors +17.*Memory +about.*decentralized-ep +4,915,200", finished.stdout)
    assert not {"ray", "numba"} & imports_and_messages(finished)[0]
    assert not list(tmp_path.iterdir())


def test_detect_writes_estimates_and_prints_the_load(command, tmp_path):
    options = ["--receiver", "decentralized-ep", "--engine", "local", "--out", "found.npz"]
    assert "4,915,200" in command("detect", DATA / "capture.npz", *options).stdout
    shapes = {name: array.shape for name, array in np.load(tmp_path / "found.npz").items()}
    assert shapes == {"h_hat": (6, 16, 2, 8), "x_hat": (6, 8, 10), "llr": (6, 8, 10, 2)}


@pytest.mark.parametrize(
    ("argument", "words"),
    [("--help", ["detect"]), ("list", [*registry.names(), "fetch=all", "fetch_rounds=8"])],
)
def test_help_and_list_import_neither_ray_nor_numba(command, argument, words):
    finished = command(argument, python=["-X", "importtime"])
    assert all(word in finished.stdout for word in words)
    assert not {"ray", "numba"} & imports_and_messages(finished)[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run grid-61", 'did you mean "grid-16"'),
        ("run grid-16 --set aps.antenas=4", 'did you mean "aps.antennas"'),
        ("run grid-16 --receiver decentralised-ep", "decentralized-ep"),
        ("run grid-16 --receiver genie-ep:iteration=3", 'no option "iteration"'),
        ("run grid-16 --set fronthaul.topology=range --set fronthaul.range_m=9", "not connected"),
        ("run grid-16 --frames 0", "frames must be at least 1"),
        ("run grid-16 --engine rai", "no engine"),
        ("detect nan.npz --receiver centralized-ep --out out.npz", "is NaN"),
        ("run grid-16 --resume", "needs --out"),
        ("compare a b", "no results.json"),
        ("plan grid-16 --set aps.count=4000 --set fronthaul.topology=mesh", "7,998,000 links"),
        ("report .", "no results.json"),
    ],
)
def test_bad_input_gives_one_message_before_ray_starts(command, tmp_path, golden, line, message):
    save(tmp_path / "nan.npz", **golden | {"gain": np.nan * golden["gain"]})
    finished = command(*line.split(), python=["-X", "importtime"])
    imported, messages = imports_and_messages(finished)
    assert (finished.returncode, finished.stdout, len(messages)) == (2, "", 1)
    assert message in messages[0]
    assert "ray" not in imported
    assert [path.name for path in tmp_path.iterdir()] == ["nan.npz"]


def test_list_calls_only_those_genie_aided_that_are():
    from cellfree.cli.catalogue import _schemes

    summaries = dict(_schemes("uplink"))
    assert "Genie-aided" in summaries["perfect-csi"]
    assert "Genie-aided" not in summaries["vb"]  # it is so only with csir=perfect
