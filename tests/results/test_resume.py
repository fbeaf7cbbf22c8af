"""A run can be interrupted, resumed and extended, and ends with an unbroken run's counts."""

import errno
import json
import os
import shlex
import signal
import subprocess
import sys
import time

import pytest

import cellfree
from cellfree import InputError, RunError, api
from tests.helpers import SMALL

RUN = "run grid-16 --engine local --frames 15000 --set users.power_dbm=0,10 --set aps.count=4"
RUN += " --receiver centralized-lmmse --receiver small-cell --set fronthaul.loss=0.1 --json"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(api, "write_report", lambda *_: None)


def run(out, frames=40, changes=(), receivers=("centralized-lmmse", "small-cell"), **options):
    changes = SMALL | {"users.power_dbm": [0, 10]} | dict(changes)
    return cellfree.run(
        {}, engine="local", frames=frames, set=changes, receivers=receivers, out=out, **options
    )


def counts(results):
    return [row.model_dump(exclude={"envelope_bits"}) for row in results.rows], results.differences


def started(line, folder, past):
    """Start the command, and return its process and folder once that holds over `past` frames."""
    process = subprocess.Popen(
        [sys.executable, "-m", "cellfree", *line], cwd=folder, text=True, stdout=-1, stderr=-1
    )
    while process.poll() is None:
        for path in folder.rglob("results.json"):
            if sum(row.frames for row in cellfree.load(path.parent).rows) > past:
                return process, path.parent
        time.sleep(0.05)
    pytest.fail(process.communicate()[1])


def test_a_run_that_is_killed_and_interrupted_ends_with_the_rows_of_an_unbroken_one(
    tmp_path, command
):
    process, folder = started(RUN.split(), tmp_path, past=0)
    with pytest.raises(InputError, match="another run is writing"):
        run(folder, resume=True)
    process.send_signal(signal.SIGINT)
    so_far, errors = process.communicate()
    assert process.returncode == 130
    assert 0 < json.loads(so_far)["rows"][0]["frames"] == cellfree.load(folder).rows[0].frames

    again = shlex.split(errors.splitlines()[-1])[1:]
    process, _ = started(again, tmp_path, sum(row.frames for row in cellfree.load(folder).rows))
    process.kill()
    process.communicate()
    assert json.loads(command(*again).stdout) == json.loads(command(*RUN.split()).stdout)
    assert (folder / "report.html").exists()


def test_an_extended_run_equals_a_longer_one_and_a_finished_one_stays(tmp_path):
    run(tmp_path, resume=True)
    extended = run(tmp_path, 90, resume=True)
    assert counts(extended) == counts(run(None, 90))
    assert run(tmp_path, 90, resume=True) == extended == cellfree.load(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"changes": {"aps.antennas": 3}}, "aps.antennas was 2 and is now 3"),
        (
            {"changes": {"users.power_dbm": [0, 5]}},
            r"users.power_dbm was \[0, 10\] and is now \[0, 5\]",
        ),
        ({"changes": {"fronthaul.rate_mbps": 3}}, "fronthaul.rate_mbps was null"),
        ({"seed": 1}, "seed was 0"),
        ({"receivers": ["centralized-lmmse:codec=bfp9", "small-cell"]}, r"receiver\[1\].codec"),
        ({"receivers": ["centralized-lmmse"]}, r"receiver\[2\].name"),
        ({"frames": 30}, "already has 40 frames"),
    ],
)
def test_a_changed_scenario_is_refused_by_its_key(tmp_path, options, message):
    before = run(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, resume=True, **options)
    assert cellfree.load(tmp_path) == before


def test_a_changed_file_is_refused_and_a_moved_one_is_not(tmp_path):
    for name, east in (("a", 1), ("b", 1), ("c", 2)):
        (tmp_path / f"{name}.csv").write_text(f"x,y\n{east},5\n")
    run(tmp_path / "run", changes={"users.file": tmp_path / "a.csv"})
    assert run(tmp_path / "run", 41, {"users.file": tmp_path / "b.csv"}, resume=True).finished
    with pytest.raises(InputError, match=r"users\.file was"):
        run(tmp_path / "run", 42, {"users.file": tmp_path / "c.csv"}, resume=True)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds no run"):
        run(tmp_path, resume=True)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_full_disk_gives_a_clear_error_and_keeps_what_was_written(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = run(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(RunError, match=r"results\.json: cannot write it: No space left"):
            run(tmp_path, 90, resume=True)
    assert cellfree.load(tmp_path) == before
    assert not list(tmp_path.glob("*.part"))


def test_ctrl_c_while_the_report_is_drawn_hands_over_the_saved_results(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(api, "write_report", interrupt)
    with pytest.raises(cellfree.Interrupted) as caught:
        run(tmp_path)
    assert caught.value.results.finished
    assert caught.value.results == cellfree.load(tmp_path)
