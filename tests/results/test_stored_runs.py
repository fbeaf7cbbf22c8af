"""Run folders that earlier versions wrote still open and resume. tests/data/README.md has them."""

import json
import shutil

import pytest

import cellfree
from cellfree import api
from tests.helpers import DATA

RELEASED = ["run-format-1-unfinished", "run-format-1-coded"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(api, "write_report", lambda *_: None)


def read(path):
    return json.loads(path.read_text("utf-8"))


def resume(name, tmp_path, scenario="scenario.toml", **options):
    folder = shutil.copytree(DATA / name, tmp_path / name)
    return cellfree.run(DATA / name / scenario, engine="local", out=folder, resume=True, **options)


def assert_same(found, expected, place):
    """Counts and texts must be equal, and real numbers equal to within rounding.

    `found` may have more keys, since later versions add fields.
    """
    if isinstance(expected, dict):
        for key in expected.keys() - {"envelope_bits"}:  # it depends on the size of the batches
            assert_same(found[key], expected[key], f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(expected, float):
        rounding = 1.5e-4 if "se_by_user" in place else 1e-12  # those are stored to four decimals
        assert found == pytest.approx(expected, rel=1e-4, abs=rounding), place
    else:
        assert found == expected, place


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_folder_opens_with_all_that_it_stored(name):
    stored = cellfree.load(DATA / name)
    assert not stored.finished
    assert [point.frames for point in stored.progress] == [48, 16]
    assert_same(json.loads(stored.model_dump_json()), read(DATA / name / "results.json"), name)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_folder_resumes_to_the_rows_of_the_released_codes_unbroken_run(name, tmp_path):
    results = resume(name, tmp_path, "as-given.toml")
    assert results.finished
    assert str(results).count("small-cell") == 3  # every column copes with the old point's rows
    released = read(DATA / name / "whole-run.json")
    for row in released["rows"]:  # leave out what later versions have corrected or added
        del row["se_mean"], row["se_5th_percentile"], row["se_by_user"]
        if not row["symbols"]:
            row["latency_s"] = None
        if not row["blocks"]:
            del row["ber_interval"]
    # In a block that fails on overconfident LLRs, the decoder oscillates, and rounding decides
    # which bits end up wrong. The failed blocks, and the other receivers' bits, must be the same.
    for row, old in zip(results.rows, released["rows"], strict=True):
        if row.blocks and row.receiver == "decentralized-ep":
            assert row.bit_errors == pytest.approx(old.pop("bit_errors"), rel=0.1)
            del old["ber"], old["ber_interval"]
    for pair in released["differences"]:
        if pair["ber"] is not None and pair["first"].startswith("decentralized-ep"):
            del pair["ber"], pair["ber_interval"]
    assert_same(read(results.folder / "results.json"), released, name)


def test_the_rows_fields_and_the_csvs_columns_begin_in_the_released_order(tmp_path):
    name = "run-format-1-coded"
    released_fields = list(read(DATA / name / "results.json")["rows"][0])
    assert list(cellfree.Row.model_fields)[: len(released_fields)] == released_fields
    released, resumed = (
        (folder / "results.csv").read_text("utf-8").splitlines()[0]
        for folder in (DATA / name, resume(name, tmp_path).folder)
    )
    assert resumed.startswith(released)


def test_a_folder_from_before_channel_codes_opens_and_is_extended(tmp_path):
    stored = cellfree.load(DATA / "run-format-1")
    extended = resume("run-format-1", tmp_path, frames=24)
    assert [row.frames for row in stored.rows + extended.rows] == [16, 16, 24, 24]
    assert extended.rows[0].fronthaul_bits == stored.rows[0].fronthaul_bits > 0
    assert extended.rows[0].symbols == 24 * 3 * 2 * 10  # frames, APs, users and data slots
