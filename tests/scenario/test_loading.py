import typing

import numpy as np
import pytest

import cellfree
from cellfree import InputError
from cellfree.phy.waveform.constellation import BITS_PER_SYMBOL
from cellfree.scenario import schema
from cellfree.scenario.loading import load, presets
from cellfree.study.plan import plan_study
from topologies.graphs import TOPOLOGIES
from topologies.layouts import LAYOUTS

RECEIVER = '\n[[receiver]]\nname = "genie-mmse"\n'


def swept(changes):
    return [point.values for point in load("grid-16", changes)[1]]


def test_several_values_sweep_a_key_and_one_fixes_it():
    assert swept({}) == [{"users.power_dbm": power} for power in (0, 10, 20)]
    assert swept({"users.power_dbm": np.array([1, 2])}) == [{"users.power_dbm": p} for p in (1, 2)]
    assert swept({"users.power_dbm": 5}) == [{}]
    assert len(swept({"aps.antennas": [1, 2]})) == 6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_loads_and_its_paths_are_relative_to_it(tmp_path, encoding):
    text = (
        "# étude\r\nframes = 1e3\r\n[aps]\r\nfile = 'in\\s.csv'\r\n[sweep]\r\nusers.count = [1, 2]"
    )
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    scenario, points = load(tmp_path / "a.toml", {})
    assert (scenario.frames, scenario.aps.file) == (1000, str(tmp_path / "in/s.csv"))
    assert [point.scenario.users.count for point in points] == [1, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[aps]\nantenas = 2", r'a\.toml: \[aps\] has no key "antenas"; did you mean "antennas"\?'),
        ("[aps]\nsnr_db = 2", r"it belongs in \[users\]"),
        ("[aps]\nseed = 2", "it belongs above the first table"),
        ("[user]\ncount = 2", 'did you mean "users"'),
        ("[aps]\ncount = 0", "aps.count must be at least 1, not 0"),
        ("[aps]\ncount = 2.5", "must be a whole number"),
        ("[aps]\ncount = true", "must be a whole number"),
        ("[aps]\ncount = 100000", "at most 4,096"),
        ("[users]\npower_dbm = nan", "finite"),
        ("[users]\npower_dbm = 100", "166 dB at 1 m; the limit is ±140"),
        ("[fronthaul]\ntopology = 'tre'", 'did you mean "tree"'),
        ("[fronthaul]\ntopology = 'range'", "needs range_m; 134 would"),
        ("[fronthaul]\ntopology = 'range'\nrange_m = 100", "not connected.*raise range_m to 134"),
        ("[fronthaul]\ncpu_at = 16", "from 0 to 15, not 16"),
        ("[sweep]\n'users.power' = [1]", 'did you mean "users.power_dbm"'),
        ("[sweep]\n'users.count' = []", "has no values"),
        ("[sweep]\n'users.count' = [1, 'x']", r"\[sweep\]: users.count must be a whole number"),
        ("[aps\n", "not valid TOML.*line 1"),
        ("[users]\npower_dbm = [0, 5]", r"put several under \[sweep\]"),
        ("[[receiver]]\nname = 'genie-ep'\niterations = [2, 5]", "once for each"),
        ("format = 3", "newer version"),
        ("[[receiver]]\niterations = 2", "needs name"),
        ("[[receiver]]\nname = 'genie-pe'", 'did you mean "genie-ep"'),
        ("[[receiver]]\nname = 'genie-ep'\ndamping = 2", "damping must be at most 1"),
        ("[aps]\ncount = 4000\nantennas = 1000\n[frame]\ndata = 99999", "GiB of memory"),
    ],
)
def test_the_error_message_names_the_mistake(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text + RECEIVER)
    with pytest.raises(InputError, match=message):
        cellfree.plan(tmp_path / "a.toml")


def test_the_first_line_of_each_preset_is_whole_sentences_for_the_list():
    assert [name for name, text in presets().items() if not text.split("\n")[0].endswith(".")] == []


@pytest.mark.parametrize("name", presets())
def test_a_preset_warns_only_of_the_receivers_that_ignore_its_channel_model(name):
    expected = {"aging-64x8": ["sb-em", "r-als"], "stripe-24": ["gram-ep", "lean-ep"]}
    warnings = plan_study(name, {}, None).warnings
    assert [text.partition(": it takes the")[0] for text in warnings] == expected.get(name, [])


def test_a_receiver_may_have_a_label_of_its_own():
    plan = plan_study({}, {}, ["lean-ep:label=Ours,iterations=7"])
    assert (plan.entries[0].label, plan.entries[0].receiver.iterations) == ("Ours", 7)
    assert plan_study(plan.resolved(), {}, None).entries[0].label == "Ours"


def test_the_schema_offers_what_can_be_built():
    def choices(section, key):
        return set(typing.get_args(section.model_fields[key].annotation))

    assert choices(schema.Aps, "layout") == set(LAYOUTS)
    assert choices(schema.Fronthaul, "topology") == set(TOPOLOGIES)
    assert choices(schema.Frame, "modulation") == set(BITS_PER_SYMBOL)


def test_users_with_the_same_pilot_and_gains_cause_a_warning(tmp_path):
    (tmp_path / "users.csv").write_text("x,y\n10,30\n50,5\n10,-30\n")
    changes = {"aps.layout": "line", "users.file": tmp_path / "users.csv", "frame.pilots": 2}
    (warning,) = plan_study("grid-16", changes, "centralized-lmmse").warnings
    assert "users 0 and 2 share a pilot" in warning


def test_every_named_choice_may_be_written_in_capitals():
    tried = 0
    for name, section in schema.Scenario():
        for key, field in getattr(type(section), "model_fields", {}).items():
            kinds = [field.annotation, *typing.get_args(field.annotation)]
            literals = [kind for kind in kinds if typing.get_origin(kind) is typing.Literal]
            for choice in (each for kind in literals for each in typing.get_args(kind)):
                scenario, _ = load({name: {key: str(choice).upper()}}, {})
                assert getattr(getattr(scenario, name), key) == choice
                tried += 1
    assert tried > 30
    assert swept({"users.power_dbm": "5", "aps.layout": ["LINE", "Grid"]}) == [
        {"aps.layout": "line"},
        {"aps.layout": "grid"},
    ]
    plan = plan_study({}, {}, "decentralized-ep:schedule=Flood")
    assert plan.entries[0].receiver.schedule == "flood"


@pytest.mark.parametrize(
    "text",
    [
        "[aps]\nlayout = 'line'\ncount = '4'\n[sweep]\n'users.power_dbm' = ['-5', '2.5']",
        "```toml\n[aps]\nlayout = 'line'\ncount = 4\n[sweep]\nusers.power_dbm = [-5, 2.5]\n```",
        "[aps]\n\xa0layout\xa0= “line”\ncount = 4\n[sweep]\nusers.power_dbm = [\u22125, 2.5]",
    ],
)
def test_a_scenario_that_was_copied_from_a_page_loads_as_the_clean_one(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    scenario, points = load(tmp_path / "a.toml", {})
    assert (scenario.aps.layout, scenario.aps.count) == ("line", 4)
    assert [point.values for point in points] == [{"users.power_dbm": p} for p in (-5, 2.5)]


@pytest.mark.parametrize(
    "text",
    [
        "[sweep]\n" + "a." * 3000 + "a = [1]",
        "[sweep]\n" + "'a b'." * 1200 + "a = [1]",
        "seed = " + "[" * 3000 + "]" * 3000,
        "[[receiver]]\nname = " + "[" * 100 + "]" * 100,
    ],
    ids=["key", "quoted key", "list", "option"],
)
def test_a_file_that_is_nested_too_deeply_is_refused(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=r"a\.toml: .* nested more than 32 levels"):
        cellfree.plan(tmp_path / "a.toml")


def test_a_mapping_that_holds_itself_is_refused():
    endless = {}
    endless["sweep"] = endless["aps"] = endless
    for source, changes in ((endless, {}), ({}, {"seed": endless})):
        with pytest.raises(InputError, match="nested more than 32 levels"):
            cellfree.plan(source, set=changes)
