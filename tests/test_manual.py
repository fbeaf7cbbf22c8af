"""The manual's examples run, and its tables name all that there is."""

import json
import re
import runpy
import shlex
import subprocess
import sys

import numpy as np
import pytest
import typer.main
from typer.testing import CliRunner

import cellfree.api
from cellfree.cli.main import app
from cellfree.fronthaul.codecs import registry as codecs
from cellfree.receiver import registry
from cellfree.scenario import schema
from cellfree.study.plan import plan_study
from tests.helpers import ROOT

PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
PAPERS = "receivers baselines low-res-adc aging ep-qa bp-mf-ep"


def examples(language, pages=PAGES):
    pattern = rf"(?s)```{language}\n(.*?)```"
    return [code for page in sorted(pages) for code in re.findall(pattern, PAGES[page])]


def commands():
    lines = "".join(examples("sh")).replace("\\\n", " ").splitlines()
    wanted = [line for line in lines if line.startswith(("cellfree run", "cellfree plan"))]
    return list(dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in wanted))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory. Codecs that an example registers are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(codecs, "_own_families", dict(codecs._own_families))
    monkeypatch.setattr(codecs, "_codecs", dict(codecs._codecs))
    # Drawing a report takes longer than any of these runs, and tests/reporting covers it.
    monkeypatch.setattr(cellfree.api, "write_report", lambda *_: None)
    return tmp_path


@pytest.mark.parametrize("code", examples("python"), ids=lambda code: str(len(code)))
def test_a_python_example_runs(code, folder, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    (folder / "example.py").write_text(code, "utf-8")
    runpy.run_path("example.py", run_name="__main__")


@pytest.mark.parametrize("name", ["own_receiver", "own_local_step", "subclass", "own_precoder"])
def test_the_manual_shows_an_example_as_it_is(name):
    script = (ROOT / f"examples/{name}.py").read_text("utf-8")
    classes = script[script.index("\nclass ") : script.index("\n\nif __name__")]
    assert classes in PAGES["own-receiver.md"] + PAGES["downlink.md"]


def test_a_scripts_class_runs_on_a_ray_that_the_script_starts(tmp_path):
    script = (ROOT / "examples/own_receiver.py").read_text("utf-8")
    (tmp_path / "mine.py").write_text(script.replace("out=True", "set={'aps.count': 2}"), "utf-8")
    local, ray = (
        subprocess.check_output([sys.executable, "mine.py", engine], cwd=tmp_path, text=True)
        for engine in ("local", "ray")
    )
    assert "MatchedFilter:codec=bfp6" in local == ray


@pytest.mark.parametrize("words", commands(), ids=lambda words: words[2])
def test_a_command_runs(words, folder):
    """Every point of its sweep runs with every receiver, for one frame. Large ones are planned."""
    if words[2] in ("crossover", "deadline", "nr-100mhz"):  # tests/curves runs their receivers
        assert plan_study(words[2], {}, None).stages
        return
    (folder / "sites.csv").write_text("lat,lon\n48.10,11.50\n48.101,11.50\n48.10,11.501\n")
    np.savez(folder / "channels.npz", gain=np.full((2, 3, 2), 1e-9))
    np.savez(folder / "paths.npz", a=np.full((3, 2, 9, 1), 1e-5j), tau=np.full((3, 9, 1), 1e-7))
    for name in ("mine.toml", "line.toml"):
        (folder / name).write_text(examples("toml", ["tutorial.md"])[0])
    arguments = [*words[1:], "--frames", "1", "--engine", "local", "--json"]
    finished = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert finished.exit_code == 0, finished.output
    printed = json.loads(next(line for line in finished.stdout.splitlines() if line[:1] == "{"))
    assert {each["frames"] for each in printed["rows" if words[1] == "run" else "points"]} == {1}


@pytest.mark.parametrize("text", examples("toml"), ids=lambda text: str(len(text)))
def test_a_scenario_is_valid(text, tmp_path):
    (tmp_path / "example.toml").write_text(text, "utf-8")
    assert plan_study(tmp_path / "example.toml", {}, None).stages


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("scenarios codes site-files channel-files", schema.settable_keys()),
        ("results", list(cellfree.Row.model_fields)),
        ("receivers", registry.names()),
        (PAPERS, [key for n in registry.names() for key in registry.find(n).model_fields]),
    ],
)
def test_a_page_names_everything(page, names):
    text = "".join(PAGES[f"{name}.md"] for name in page.split())
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_command_and_flag_is_in_the_manual():
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        assert [w for w in (f"`cellfree {name}", *flags) if w not in PAGES["commands.md"]] == []


def test_each_listed_equation_is_found_in_its_file_by_its_number():
    rows = re.findall(r"(?m)^\| (.*) \| .* \| `(.*)` \|$", PAGES["equations.md"])
    assert len(rows) == PAGES["equations.md"].count(".py`")
    missing = [
        (number, path)
        for numbers, path in rows
        for number in re.findall(r"\(\d+\)|Table I+", numbers)
        if number not in equation_numbers((ROOT / path).read_text("utf-8"))
    ]
    assert missing == []


def equation_numbers(text):
    """A file may write "(13)", "eq. 13", "eqs. 13 and 14" or "eqs. 13 to 15"."""
    found = re.findall(r"\(\d+\)|Table I+", text)
    for listed in re.findall(r"[Ee]qs?\.\s+(\d+(?:(?:,|\s+and|\s+to)\s+\d+)*)", text):
        found += [f"({number})" for number in re.findall(r"\d+", listed)]
    return found
