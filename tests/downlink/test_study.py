"""Precoders in a study: how they are chosen, stored, resumed, traced, refused and checked."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import cellfree
from cellfree import api
from cellfree.cli.main import app
from cellfree.testing import check_precoder
from cpu import catalogue
from tests.downlink.plain import MaximumRatio, StatedMaximumRatio, downlink_rows
from tests.helpers import DATA, SMALL

BOTH = {"receiver": ["small-cell", "lsfd"], "precoder": [{"name": "plain"}, "plain:power=0.5"]}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(catalogue.PRECODERS, "plain", "tests.downlink.plain:StatedMaximumRatio")
    monkeypatch.setattr(api, "write_report", lambda *_: None)


def run(scenario=BOTH, changes=(), frames=8, **options):
    changes = SMALL | dict(changes)
    return cellfree.run(scenario, engine="local", frames=frames, set=changes, **options)


def test_both_directions_run_side_by_side_and_are_compared_apart():
    results = run()
    assert [(row.label, row.direction) for row in results.rows] == [
        ("small-cell", "uplink"),
        ("lsfd", "uplink"),
        ("plain (downlink)", "downlink"),
        ("plain:power=0.5 (downlink)", "downlink"),
    ]
    assert [(pair.first, pair.second) for pair in results.differences] == [
        ("small-cell", "lsfd"),
        ("plain (downlink)", "plain:power=0.5 (downlink)"),
    ]
    assert run(receivers="lsfd").rows == [results.rows[1]]
    assert run(precoders="plain").rows == [results.rows[2]]
    assert "Receiver or precoder" in str(results)


def test_a_run_with_a_swept_option_resumes_repeats_and_keeps_its_frames(tmp_path):
    scenario = {"receiver": ["lsfd"], "precoder": ["plain"], "sweep": {"precoder.power": [0.25, 1]}}
    whole = run(scenario, frames=32)
    run(scenario, frames=16, out=tmp_path, keep_frames=True)
    resumed = run(scenario, frames=32, out=tmp_path, resume=True)
    again = cellfree.run(tmp_path / "scenario.toml", engine="local")
    for other in (resumed, again, cellfree.load(tmp_path)):
        assert [row.model_dump(exclude={"envelope_bits"}) for row in other.rows] == [
            row.model_dump(exclude={"envelope_bits"}) for row in whole.rows
        ]
    weak, strong = whole.rows[1::2]
    assert strong.ap_power == pytest.approx(4 * weak.ap_power)
    assert resumed.frames_of(resumed.rows[1])["symbol_errors"].sum() == weak.symbol_errors
    assert (tmp_path / "results.csv").read_text().splitlines()[2].endswith(",downlink")
    with pytest.raises(cellfree.InputError, match=r"aps\.power_dbm"):
        run(scenario, {"aps.power_dbm": 0}, frames=48, out=tmp_path, resume=True)


def test_the_rows_of_an_older_folder_are_of_the_uplink():
    assert {row.direction for row in cellfree.load(DATA / "run-format-1").rows} == {"uplink"}


def test_the_commands_take_precoders(tmp_path):
    def invoke(*words):
        finished = CliRunner().invoke(app, [*words, "--precoder", "plain", "--json"])
        return json.loads(next(line for line in finished.stdout.splitlines() if line[0] == "{"))

    planned = invoke("plan", "grid-16", "--engine", "local", "--set", "fronthaul.deliver_to=all")
    assert planned["points"][0]["fronthaul_bits"] == {"plain (downlink)": 15 * 8 * 10 * 2}
    (row,) = invoke("trace", "grid-16", "--out", str(tmp_path / "trace.json"))["rows"]
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    bits = [event["args"]["payload_bits"] for event in events if event.get("cat") == "message"]
    assert sum(bits) == row["fronthaul_bits"] == 2400
    assert row["symbols"] == 80
    assert "plain" in CliRunner().invoke(app, ["list"]).stdout.partition("Precoders")[2]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"frame.waveform": "nr"}, "flat frames only"),
        ({"channel.doppler": 0.01}, "remove channel.doppler"),
        ({"users.ebn0_db": 5}, "give users.snr_db"),
        ({"channel.file": np.full((2, 4, 2, 3), 1e-5j)}, "a file with only gain"),
        ({"frame.code": "rsc", "code.length": 30}, "span two users"),
        ({"precoder.speed": 1}, "none of the precoders"),
        ({"receiver.codec": "bfp9"}, "no receivers"),
    ],
)
def test_what_the_downlink_cannot_serve_is_refused(changes, reason):
    with pytest.raises(cellfree.InputError, match=reason):
        cellfree.plan({}, engine="local", precoders="plain", set=changes)


def test_a_scheme_of_the_other_direction_is_refused():
    with pytest.raises(cellfree.InputError, match="list it among the precoders"):
        run(receivers=MaximumRatio)
    with pytest.raises(cellfree.InputError, match="there is no precoder"):
        run(precoders="lsfd")


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"precoders": "plain:power=3"}, "times its power limit"),
        ({"receivers": "lsfd", "changes": {"aps.power_dbm": 0}}, "the study has no precoder"),
        ({"changes": {"aps.power_dbm": 0, "users.snr_db": 3}}, "aps.power_dbm is ignored"),
        ({"precoders": "plain", "changes": {"users.power_rule": "sum-se"}}, "only the uplink"),
    ],
)
def test_a_run_warns(options, warning):
    assert [each for each in run(frames=32, **options).warnings if warning in each]


def test_a_precoder_that_forgets_to_return_its_signal_is_warned_of():
    class Forgetful(cellfree.Precoder):
        async def run(self, node):
            await self.receive_symbols(node)

    (warning,) = run({}, frames=1, precoders=[Forgetful, "plain"]).warnings
    assert warning.startswith("Forgetful (downlink): no AP has sent anything")


def test_aps_that_a_deadline_silences_are_credited_with_no_spectral_efficiency():
    changes = {"fronthaul.delay_us": 5, "fronthaul.deadline_us": 1}
    (row,) = run({}, changes, frames=1, precoders="plain").rows
    assert (row.late_share, row.se_mean) == (1, None)


def test_a_run_that_uses_the_downlinks_keys_has_no_warnings():
    assert run(changes={"aps.power_dbm": [0, 9], "aps.phase_error_deg": 5}).warnings == []


@pytest.mark.parametrize(
    ("signal", "stated", "cause"),
    [
        (np.zeros((2, 10)), None, r"at AP 0: the signal .* must have \(2, 2, 10\)"),
        (cellfree.Estimate(), None, "an array of numbers, not Estimate"),
        (None, cellfree.EffectiveChannel(*np.zeros((2, 2, 3))), "at the CPU: .* at least 1"),
    ],
)
def test_a_wrong_result_names_its_node(signal, stated, cause):
    class Wrong(cellfree.Precoder):
        async def run(self, node):
            return signal

        async def run_cpu(self, cpu):
            return stated

    with pytest.raises(cellfree.RunError, match=cause):
        downlink_rows(Wrong, 2, SMALL)


def test_what_the_cpu_states_reaches_the_users():
    class Inverted(StatedMaximumRatio):
        async def run_cpu(self, cpu):
            await super().run_cpu(cpu)
            ones = np.ones(cpu.symbols.shape[:2])
            return cellfree.EffectiveChannel(-ones, ones)

    right, inverted = downlink_rows([StatedMaximumRatio, Inverted], 8, SMALL)
    assert inverted.ber == pytest.approx(1 - right.ber)


def test_a_signal_that_is_not_finite_silences_only_its_ap_and_frame():
    class Broken(StatedMaximumRatio):
        async def run(self, node):
            signal = await super().run(node)
            if node.index == 1:
                signal[0, 0, 0] = np.nan
            return signal

    sound, broken = downlink_rows([StatedMaximumRatio, Broken], 4, SMALL)
    assert broken.diverged_frames == 1
    assert np.sign(np.subtract(sound.ap_power_by_ap, broken.ap_power_by_ap)).tolist() == [
        0,
        1,
        0,
        0,
    ]


def test_the_checks_pass_a_sound_precoder_and_find_a_wrong_statement():
    class Quick(StatedMaximumRatio):
        repeats = 12

    class Boastful(Quick):
        def effective_channel(self, aps, setting):
            stated = super().effective_channel(aps, setting)
            return stated._replace(mean=2 * stated.mean)

    check_precoder(Quick, ray=False)
    with pytest.raises(AssertionError, match="stated mean channel"):
        check_precoder(Boastful, ray=False)
