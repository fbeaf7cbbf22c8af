"""The metrics measure what their equations say, and a new one needs no change elsewhere."""

import csv
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pydantic import BaseModel

from cellfree import Estimate, Row
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics.base import Conditions, merge_fields
from cellfree.metrics.definitions import METRICS
from cellfree.metrics.scoring import combine, score
from cellfree.metrics.tally import Tally
from tests.helpers import DATA, ROOT, SMALL, batch, gaussian, job

FRAMES = 6


def row_fields(estimates, nmse="frame"):
    """Score each AP's estimate of the small scenario's first frames."""
    setting, drawn = job(SMALL).setting, batch(FRAMES, SMALL)
    scores = {ap: score(ap, each, drawn, setting, nmse) for ap, each in enumerate(estimates)}
    tally = Tally().plus(combine(scores), Ledger())
    return tally.row_fields(Conditions.of(setting, 1000.0, nmse))


def estimate(**arrays):
    return Estimate(diverged=np.zeros(FRAMES, bool), **arrays)


@pytest.mark.parametrize("nmse", ["frame", "expected", "link"])
def test_each_nmse_is_the_mean_of_the_ratio_that_the_manual_gives(nmse, rng):
    drawn = batch(FRAMES, SMALL)
    true = np.array([drawn.channels[ap] for ap in range(4)])  # [APs, frames, antennas, users]
    gains = np.array([drawn.gains[ap] for ap in range(4)])
    errors = gaussian(rng, *true.shape)
    error_energy, energy = abs(errors) ** 2, abs(true) ** 2
    ratios = {
        "frame": error_energy.sum((0, 2, 3)) / energy.sum((0, 2, 3)),
        "expected": error_energy.sum((0, 2, 3)) / (true.shape[2] * gains.sum((0, 2))),
        "link": (error_energy / energy).mean((0, 2, 3)),
    }
    found = row_fields([estimate(channel=channel) for channel in true + errors], nmse)
    assert found["nmse_db"] == pytest.approx(10 * np.log10(ratios[nmse].mean()), abs=1e-4)


def test_every_ap_counts_without_claims_and_only_the_highest_claim_with_them():
    sent = batch(FRAMES, SMALL).symbols
    decisions = [sent, sent ^ 1, sent ^ 3, sent]  # AP 1 has one of two bits wrong, and AP 2 both
    everyone = row_fields([estimate(symbols=symbols) for symbols in decisions])
    assert (everyone["deciders"], everyone["ser"], everyone["ber"]) == (4, 2 / 4, 3 / 8)

    claims = [np.tile(np.arange(3) == ap, (FRAMES, 1)) * 1.0 for ap in range(4)]  # AP k: user k
    pairs = zip(decisions, claims, strict=True)
    claimed = row_fields([estimate(symbols=symbols, claim=claim) for symbols, claim in pairs])
    assert (claimed["deciders"], claimed["ser"], claimed["ber"]) == (1, 2 / 3, 3 / 6)


def test_a_new_metric_reaches_every_output_and_covers_only_the_frames_that_it_saw(tmp_path):
    stored = DATA / "run-format-1-coded"
    folder = shutil.copytree(stored, tmp_path / "run")
    script = ROOT / "tests/metrics/with_new_metric.py"
    finished = subprocess.run(
        [sys.executable, script, stored / "scenario.toml", folder],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONUTF8": "1"},
    )
    assert finished.returncode == 0, finished.stderr
    assert "began without the metric nodes" in finished.stderr

    # The three points had run 48, 16 and 0 of their 48 frames. One receiver also uses the CPU.
    expected = [None, None, None, 4, 5, 4, 4, 5, 4]
    rows = json.loads((folder / "results.json").read_text("utf-8"))["rows"]
    assert [row["nodes"] for row in rows] == expected
    with (folder / "results.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert list(lines[0])[-4:] == ["nodes", "nodes_low", "nodes_high", "direction"]
    assert [float(line["nodes"]) if line["nodes"] else None for line in lines] == expected
    assert finished.stdout.count("Nodes") == 3
    assert finished.stdout.splitlines()[-2].split()[-1] == "5.00"


@pytest.mark.parametrize("metric", METRICS, ids=lambda metric: metric.name)
def test_a_released_folder_has_all_of_a_metrics_sums_or_none(metric):
    """A sum that is added without a migration would be divided by frames that it never saw."""
    stored = json.loads((DATA / "run-format-1-coded/results.json").read_text("utf-8"))
    sums = metric.sums.model_fields.keys()
    tally = stored["progress"][0]["tallies"][0]
    missing = sums - tally.keys() - metric.migrate(tally).keys()
    assert missing in (set(), sums), f"migrate {missing}, or put them into a new metric"


def test_every_value_that_a_metric_gives_is_a_declared_field_of_a_row():
    stored = json.loads((DATA / "run-format-1-coded/results.json").read_text("utf-8"))
    tally = Tally.model_validate(stored["progress"][0]["tallies"][0])
    every_metric = tally.model_copy(update={"frames_missed": {}})
    assert every_metric.row_fields(Conditions(3, 60, 2)).keys() <= Row.model_fields.keys()


def test_two_metrics_cannot_share_the_name_of_a_sum():
    class Clashing(BaseModel):
        latency_s: float = 0.0

    with pytest.raises(TypeError, match="latency_s exists already"):
        merge_fields("Both", BaseModel, [*(metric.sums for metric in METRICS), Clashing])


def test_scoring_imports_no_scipy_since_every_actor_would_pay_for_it():
    code = "import sys, cellfree.metrics.scoring; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
