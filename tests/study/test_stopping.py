import numpy as np
import pytest
from scipy import stats

import cellfree
from cellfree.engine import sizing
from cellfree.engine.launch import LocalEngine
from cellfree.metrics.scores import combine
from cellfree.metrics.tally import Tally
from tests.helpers import SMALL, job, rows

RECEIVERS = ["small-cell", "centralized-lmmse", "perfect-csi"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(sizing, "batch_frames", lambda *_: 64)


def run(changes, **options):
    changes = {"frames": 10**6} | SMALL | changes
    return cellfree.run({}, receivers=RECEIVERS, set=changes, **{"engine": "local"} | options).rows


def test_a_point_ends_at_the_first_batch_with_enough_errors_for_every_receiver():
    small, central, bound = run({"stop.frames_with_errors": 60})
    assert (central.stopped_by, small.frames) == ("errors", central.frames)
    assert bound.frames_with_errors < 60 <= central.frames_with_errors
    assert rows(RECEIVERS, central.frames - 64, SMALL)[1].frames_with_errors < 60


def test_a_point_ends_when_precise_enough_on_both_engines_alike(shared_ray):
    changes = {"stop.precision": 0.2, "users.power_dbm": [-5, 0], "aps.count": 2}
    found = run(changes)
    low, high = found[1].ser_interval
    assert found[1].stopped_by == "precision"
    assert 0.1 < (high - low) / 2 / found[1].ser <= 0.2
    assert run(changes, engine="ray") == found


def test_an_error_free_point_ends_at_its_limit_as_an_upper_bound():
    clean = {"users.count": 1, "users.power_dbm": 40, "stop.precision": 0.5}
    by_frames, by_time = run(clean | {"frames": 100})[1], run(clean | {"stop.seconds": 0.05})[1]
    assert (by_frames.frames, by_frames.stopped_by, by_time.stopped_by) == (100, "frames", "time")
    assert by_frames.ser == 0 < by_frames.ser_interval[1]


def test_frames_as_an_argument_is_exact():
    assert run({"stop.frames_with_errors": 1}, frames=200)[0].frames == 200


def outcomes(receivers, frames, size):
    batches = (range(start, start + size) for start in range(0, frames, size))
    return LocalEngine().run(job(receivers=receivers), batches)


def test_the_interval_of_a_short_run_covers_the_rate_of_a_long_one():
    runs = [
        Tally().plus(combine(o.scores), o.ledger)
        for (o,) in outcomes(["decentralized-ep"], 32_000, 400)
    ]
    rate = sum(run.symbol_errors for run in runs) / sum(run.symbols for run in runs)
    intervals = np.array([run.symbol_counts.interval(users=8) for run in runs])
    assert np.mean((intervals[:, 0] <= rate) & (rate <= intervals[:, 1])) >= 0.9
    assert np.median(np.ptp(intervals, axis=1)) < 0.6 * rate  # and not by being wide


def test_a_paired_difference_is_students_on_each_frames_rates():
    receivers = ["gram-ep", "centralized-lmmse"]
    counts = [combine(outcome.scores).decisions for outcome in next(outcomes(receivers, 200, 200))]
    expected = stats.ttest_rel(*(errors / symbols for symbols, errors, *_ in counts))
    (found,) = cellfree.run(
        {}, engine="local", frames=200, receivers=[*receivers, "genie-mmse"]
    ).differences
    assert (found.first, found.second) == tuple(receivers)
    assert found.ser_interval == pytest.approx(tuple(expected.confidence_interval()))
