"""The rules that end a point."""

import pytest

import cellfree
from cellfree.engine import sizing
from tests.helpers import SMALL, rows

RECEIVERS = ["small-cell", "centralized-lmmse", "perfect-csi"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(sizing, "batch_frames", lambda *_: 64)


def run(changes, **options):
    changes = {"frames": 10**6} | SMALL | changes
    return cellfree.run({}, receivers=RECEIVERS, set=changes, **{"engine": "local"} | options).rows


def test_a_point_ends_at_the_first_batch_with_enough_errors_for_every_receiver():
    small, central, genie_aided = run({"stop.frames_with_errors": 60})
    assert (central.stopped_by, small.frames) == ("errors", central.frames)
    assert genie_aided.frames_with_errors < 60 <= central.frames_with_errors
    assert rows(RECEIVERS, central.frames - 64, SMALL)[1].frames_with_errors < 60


def test_a_point_ends_when_precise_enough_on_both_engines_alike(shared_ray):
    changes = {"stop.precision": 0.2, "users.power_dbm": [-5, 0], "aps.count": 2}
    found = run(changes)
    low, high = found[1].ser_interval
    assert found[1].stopped_by == "precision"
    assert 0.1 < (high - low) / 2 / found[1].ser <= 0.2
    assert run(changes, engine="ray") == found


def test_an_error_free_point_ends_at_its_limit_with_an_upper_limit_on_its_rate():
    clean = {"users.count": 1, "users.power_dbm": 40, "stop.precision": 0.5}
    by_frames, by_time = run(clean | {"frames": 100})[1], run(clean | {"stop.seconds": 0.05})[1]
    assert (by_frames.frames, by_frames.stopped_by, by_time.stopped_by) == (100, "frames", "time")
    assert by_frames.ser == 0 < by_frames.ser_interval[1]


def test_frames_as_an_argument_is_exact():
    assert run({"stop.frames_with_errors": 1}, frames=200)[0].frames == 200
