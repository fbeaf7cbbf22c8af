"""A reproduction folder of format 1 still resumes.

Version 0.1.0 wrote the sample, as a quick run of `small_paper`. Its figures, pages and exports were
removed, and its platform was shortened to "Linux". Never regenerate it.
"""

import json
import shutil

import pytest

import cellfree
from tests.helpers import DATA

SAMPLE = DATA / "reproduction-format-1"


def resume_a_copy(tmp_path, quick):
    out = shutil.copytree(SAMPLE, tmp_path / "out")
    return cellfree.reproduce(out / "papers/small", quick=quick, out=out, resume=True)


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def test_a_stored_reproduction_gives_the_same_claims_from_its_stored_frames(tmp_path):
    folder = resume_a_copy(tmp_path, quick=True).folder
    stored, written = read_json(SAMPLE / "claims.json"), read_json(folder / "claims.json")
    assert (written["format"], written["quick"]) == (stored["format"], stored["quick"])
    for old, new in zip(stored["claims"], written["claims"], strict=True):
        assert new.keys() == old.keys()
        for key in ("paper", "claim", "unit", "accepted", "verdict"):  # `measured` is our prose.
            assert new[key] == old[key]
        assert new["value"] == pytest.approx(old["value"])
        assert new["interval"] == pytest.approx(old["interval"])

    def run_times(home):
        """Simulating the frames again would give the same counts, but not the same times."""
        return [p["seconds"] for p in read_json(home / "runs/small/power/results.json")["progress"]]

    assert run_times(folder) == run_times(SAMPLE)


def test_a_stored_quick_reproduction_extends_to_the_claims_of_its_own_version(tmp_path):
    claims = resume_a_copy(tmp_path, quick=False).claims
    assert [claim.verdict for claim in claims] == ["holds", "does not hold", "undecided"]
    # From version 0.1.0, as it printed them. Another processor may round a few decisions otherwise.
    expected = [(0.401, 0.371, 0.433), (5.97, 5.43, 6.55), (0, -0.48, 0.48)]
    for claim, numbers in zip(claims, expected, strict=True):
        assert (claim.value, *claim.interval) == pytest.approx(numbers, rel=0.01)
