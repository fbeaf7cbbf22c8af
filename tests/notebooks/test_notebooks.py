"""The notebooks run, and the manual shows them as they are."""

import re
import runpy
import tomllib

import pytest

import cellfree
from tests.helpers import ROOT
from tests.notebooks import store

FEW_FRAMES = {"should_i_centralize": 32, "slot_under_a_deadline": 1}
# Where a point is slow, fewer points, of sizes whose kernels tests/curves compiles too.
SHORT_SWEEPS = {
    "crossover": {"aps.antennas": [2], "fronthaul.topology": ["grid"]},
    "nr-16": {"compute.cpu_gflops": [500], "fronthaul.deadline_us": [100, 2000]},
}


@pytest.mark.parametrize("name", store.NAMES)
def test_a_notebook_runs_as_a_script_and_prints_its_answer(name, tmp_path, monkeypatch, capsys):
    run = cellfree.run

    def run_briefly(scenario, **options):
        if isinstance(scenario, str) and (sweep := SHORT_SWEEPS.get(scenario)):
            preset = (ROOT / f"cellfree/scenario/presets/{scenario}.toml").read_text("utf-8")
            scenario = tomllib.loads(preset) | {"sweep": sweep}
            options["set"] = {key: v for key, v in options["set"].items() if key not in sweep}
        return run(scenario, **options | {"frames": FEW_FRAMES.get(name, 8)})

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cellfree, "run", run_briefly)
    runpy.run_path(str(ROOT / f"notebooks/{name}.py"), run_name="__main__")
    printed = capsys.readouterr()
    assert re.search(r"\([\d.%]+ to [\d.%]+\)", printed.out)
    assert "frames" not in printed.err  # a script shows no progress


@pytest.mark.parametrize("name", store.NAMES)
def test_the_stored_page_is_that_of_the_notebook(name):
    stored = (store.PAGES / f"{name}.md").read_text("utf-8")
    without_outputs, _ = store.page(name, store.read(name))
    assert store.OUTPUT.sub("", stored) == without_outputs, "run: make notebooks"

    outputs = "".join(store.OUTPUT.findall(stored))
    figures = re.findall(r'<img [^>]*src="(.*?)"', outputs)
    assert figures == sorted(path.name for path in store.PAGES.glob(f"{name}-*.png")) != []
    assert "<table" in outputs
    assert not re.search(r"""[\s"'>:]/[\w.-]+/""", outputs), "it has an absolute path"
