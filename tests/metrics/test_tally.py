"""The running sums give honest intervals, for one receiver and for a pair."""

import json

import numpy as np
import pytest
from scipy import stats

import cellfree
from cellfree.engine.launch import LocalEngine
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics.base import Conditions
from cellfree.metrics.definitions.channel_nmse import Energies
from cellfree.metrics.scores import Score
from cellfree.metrics.scoring import combine
from cellfree.metrics.tally import Tally
from tests.helpers import job


def outcomes(receivers, frames, size):
    batches = (range(start, start + size) for start in range(0, frames, size))
    return LocalEngine().run(job(receivers=receivers), batches)


def test_the_interval_of_a_short_run_covers_the_rate_of_a_long_one():
    runs = [
        Tally().plus(combine(outcome.scores), outcome.ledger)
        for (outcome,) in outcomes(["decentralized-ep"], 32_000, 400)
    ]
    rate = sum(run.symbol_errors for run in runs) / sum(run.symbols for run in runs)
    intervals = np.array([run.symbol_counts.interval(users=8) for run in runs])
    assert np.mean((intervals[:, 0] <= rate) & (rate <= intervals[:, 1])) >= 0.9
    assert np.median(np.ptp(intervals, axis=1)) < 0.6 * rate  # and not by being wide


def test_a_paired_difference_is_students_on_each_frames_rates():
    receivers = ["gram-ep", "centralized-lmmse"]
    scores = [combine(outcome.scores) for outcome in next(outcomes(receivers, 200, 200))]
    counts = [score.measurements["symbol_errors"].counts for score in scores]
    expected = stats.ttest_rel(*(errors / symbols for symbols, errors, *_ in counts))
    (found,) = cellfree.run(
        {}, engine="local", frames=200, receivers=[*receivers, "genie-mmse"]
    ).differences
    assert (found.first, found.second) == tuple(receivers)
    assert found.ser_interval == pytest.approx(tuple(expected.confidence_interval()))


def test_a_tally_that_has_missed_nothing_is_stored_without_a_note_of_it():
    assert "frames_missed" not in json.loads(Tally().model_dump_json())


def test_an_nmse_by_iteration_that_an_early_folder_lacks_is_not_begun_midway():
    stored = Tally.model_validate({"frames": 9, "nmse_frames": 9, "nmse": 0.9})
    energies = Energies(final=np.array([[1.0], [0.1]]), by_iteration=np.array([[0.5], [0.1]]))
    resumed = stored.plus(Score(1, {"channel_nmse": energies}), Ledger())
    fields = resumed.row_fields(Conditions(users=1, data_slots=1, bits_per_symbol=2))
    assert fields["nmse_db"] == pytest.approx(-10)
    assert fields["nmse_db_by_iteration"] == []
