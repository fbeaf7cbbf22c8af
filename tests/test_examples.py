"""The scripts in examples/ run as a user would run them, with the same numbers on both engines."""

import runpy
import sys

import pytest

import cellfree
from tests.helpers import ROOT, SMALL

SPARSE = SMALL | {"aps.spacing_m": 250}  # so that some users are weak at some APs
SCRIPTS = sorted(ROOT.glob("examples/*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_an_example_gives_the_same_rows_on_both_engines(script, shared_ray, monkeypatch):
    """Its classes live in __main__, so the actors cannot import them, and must be sent them."""
    run, found = cellfree.run, {}

    def run_smaller(scenario, *, engine, **options):
        found[engine] = run(scenario, engine=engine, **options | {"out": None, "set": SPARSE})
        return found[engine]

    monkeypatch.setattr(cellfree, "run", run_smaller)
    for engine in ("local", "ray"):
        monkeypatch.setattr(sys, "argv", [str(script), engine])
        runpy.run_path(str(script), run_name="__main__")
    assert str(found["local"]) == str(found["ray"])

    own, *_, built_in = [row for row in found["ray"].rows if row.point["users.power_dbm"] == 10]
    assert own.ser < 0.4  # guessing gives 0.75
    assert (own.symbol_errors, own.fronthaul_bits) != (
        built_in.symbol_errors,
        built_in.fronthaul_bits,
    )
