"""`receiver.OPTION` as a key. The reference is always a receiver that is listed with the option."""

import csv

import numpy as np
import pytest

import cellfree
from cellfree.cli.arguments import parse_settings
from cellfree.errors import InputError
from cellfree.reporting.key_names import axis_title
from cellfree.study.plan import plan_study
from tests.helpers import DATA, SMALL, rows


class Scaled(cellfree.Receiver):
    """Least squares, scaled. It needs no kernel, and its options change all that a plan asks."""

    scale: float = 1.0
    cheats: bool = False
    limit_db: int | None = None

    @property
    def genie(self):
        return "channel" if self.cheats else None

    async def run(self, node):
        seen = node.observation
        channel = node.true_channel if self.cheats else seen.pilots.despread(seen.samples)
        return cellfree.Estimate(channel=self.scale * channel)

    def advise(self, setting):
        if self.scale < 0:
            raise InputError("a negative scale needs another air")
        return ()

    def snr_limit_db(self, setting):
        return self.limit_db


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("cellfree.api.write_report", lambda *_: None)


def numbers(row):
    return row.model_dump(exclude={"label", "point", "seconds"})


def planned(receivers, **options):
    changes = {f"receiver.{name}": value for name, value in options.items()}
    return plan_study({}, SMALL | changes, receivers)


def labels(plan):
    return [entry.label for entry in plan.entries]


def run_codecs(out, frames=16, codecs=("bfp3", "bfp9"), **options):
    return cellfree.run(
        {},
        receivers=["centralized-lmmse", "genie-mmse"],
        set=SMALL | {"receiver.codec": codecs},
        engine="local",
        frames=frames,
        out=out,
        **options,
    )


def test_each_point_equals_the_receiver_listed_with_that_option():
    sweep = {"receiver.codec": ["bfp3", "bfp9"], "users.power_dbm": [0, 10]}
    swept = rows(["centralized-lmmse", "genie-mmse"], 16, SMALL | sweep)
    assert [row.label for row in swept] == ["centralized-lmmse", "genie-mmse"] * 4
    assert len({row.nmse_db for row in swept[::2]}) == 4
    for row in swept:
        codec, power = row.point["receiver.codec"], row.point["users.power_dbm"]
        listed = row.label if row.label == "genie-mmse" else f"{row.label}:codec={codec}"
        (alone,) = rows([listed], 16, SMALL | {"users.power_dbm": power})
        assert numbers(row) == numbers(alone)


@pytest.mark.parametrize("receiver", [Scaled, Scaled(limit_db=200)], ids=["class", "object"])
def test_a_users_receiver_is_swept_and_is_genie_aided_only_where_it_is(receiver):
    sweep = {"receiver.cheats": [False, True], "receiver.scale": np.array([0.5, 0.9])}
    swept = rows([receiver], 8, SMALL | sweep)
    assert len({row.label for row in swept}) == 1
    assert [row.bound for row in swept] == [False, False, True, True]
    assert [row.nmse_db for row in swept[2:]] == pytest.approx([-6.0206, -20], abs=1e-3)
    (warning,) = planned([receiver], cheats=[False, True]).warnings
    assert "genie-aided at only some points" in warning


def test_both_engines_give_the_same_rows(shared_ray):
    changes = {"aps.count": 2, "receiver.codec": ["bfp3", "bfp9"]}
    local = rows("centralized-lmmse", 8, changes)
    ray = rows("centralized-lmmse", 8, changes, engine="ray", aps_per_actor=2)
    assert list(map(numbers, ray)) == list(map(numbers, local))


@pytest.mark.parametrize("value", [3, [3], "3", np.int64(3), np.array([3]), range(3, 4)], ids=repr)
def test_one_value_fixes_the_option_and_shows_in_the_label(value):
    plan = planned(["lean-ep", "small-cell", "genie-ep:label=Genie"], iterations=value)
    assert labels(plan) == ["lean-ep:iterations=3", "small-cell", "Genie (iterations=3)"]
    assert [(stage.point.values, stage.job.receivers[2].iterations) for stage in plan.stages] == [
        ({}, 3)
    ]
    assert plan.summary[-1].endswith("lean-ep, genie-ep; it does not apply to small-cell")
    assert plan.warnings == []
    again = plan_study(plan.resolved(), {"receiver.iterations": 4}, None)
    assert labels(again) == ["lean-ep:iterations=4", "small-cell", "Genie (iterations=4)"]


@pytest.mark.parametrize(
    "table",
    [
        '[sweep]\n"receiver.iterations" = [2, 4]',
        "[sweep]\nreceiver.iterations = ['2', 4]",
        "[sweep.receiver]\niterations = [2, 4]",
    ],
)
def test_a_scenario_file_sweeps_an_option_and_set_overrides_that(tmp_path, table):
    path = tmp_path / "a.toml"
    path.write_text(f"{table}\n[[receiver]]\nname = 'lean-ep'")
    plan = plan_study(path, {}, None)
    assert [each.point.values for each in plan.stages] == [
        {"receiver.iterations": n} for n in (2, 4)
    ]
    assert [job.receivers[0].iterations for job in plan.jobs] == [2, 4]
    for value, iterations in ((7, 7), (None, 10)):
        (job,) = plan_study(path, {"receiver.iterations": value}, None).jobs
        assert job.receivers[0].iterations == iterations


def test_a_twin_at_the_cpu_takes_its_own_options_and_its_originals():
    plan = planned("gram-ep@cpu", codec=["bfp6", "bfp9"], steps=2)
    listed = planned([f"gram-ep@cpu:steps=2,codec={codec}" for codec in ("bfp6", "bfp9")])
    for each in (plan, plan_study(plan.resolved(), {}, None)):
        assert labels(each) == ["gram-ep@cpu:steps=2"]
        assert tuple(job.receivers[0] for job in each.jobs) == listed.jobs[0].receivers


def test_values_are_stored_as_the_receivers_read_them():
    plan = planned("decentralized-ep", schedule=["Flood", "SWEEP"], max_users=[2, None])
    sweep = {"receiver.schedule": ["flood", "sweep"], "receiver.max_users": [2, "null"]}
    assert plan.resolved()["sweep"] == sweep
    for each in (plan, plan_study(plan.resolved(), {}, None)):
        found = [(job.receivers[0].schedule, job.receivers[0].max_users) for job in each.jobs]
        assert found == [("flood", 2), ("flood", None), ("sweep", 2), ("sweep", None)]


def test_the_key_replaces_a_receivers_own_value_with_a_warning():
    plan = planned(["lean-ep:iterations=5,damping=0.3", "lean-ep:damping=0.3"], iterations=[5, 8])
    assert labels(plan) == ["lean-ep:damping=0.3"] * 2
    assert [each.iterations for each in plan.jobs[1].receivers] == [8, 8]
    assert "receiver.iterations replaces its own iterations=5" in plan.warnings[0]
    assert "receivers 1 and 2 are the same" in plan.warnings[1]
    assert planned("lean-ep:iterations=5", iterations=5).warnings == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"receiver.iteratons": 2}, r'\(lean-ep, Scaled\) has an option "iteratons".*"iterations"'),
        ({"receiver.schedule": ["flood", "sweep"]}, "choose from iterations"),
        ({"receiver.label": "Ours"}, "a label belongs to one receiver"),
        ({"receiver.name": ["lsfd", "vl-ep"]}, "list them with --receiver"),
        ({"receiver.lean-ep.damping": 0.2}, "--receiver NAME:OPTION=VALUE"),
        ({"receivers.damping": 0.2}, "write receiver.damping"),
        ({"receiver.iterations": [2, 0]}, "= 0: receiver lean-ep: iterations must .* not 0$"),
        ({"receiver.iterations": []}, "has no values"),
        ({"receiver.iterations": "1:5"}, r"a range is FIRST\.\.LAST"),
        ({"receiver.scale": [1, -1]}, "at receiver.scale = -1, Scaled: a negative scale"),
    ],
)
def test_a_wrong_option_is_refused_before_the_run(changes, message):
    with pytest.raises(InputError, match=message):
        cellfree.plan({}, receivers=["lean-ep", Scaled], set=SMALL | changes)


def test_a_value_that_only_one_receiver_refuses_is_refused_with_the_way_out():
    with pytest.raises(InputError, match=r'"bfp9": receiver lean-ep: .* run lean-ep separately'):
        planned(["centralized-ep", "lean-ep"], codec=["float32", "bfp9"])


def test_the_snr_limit_and_ignored_keys_are_judged_with_each_points_receivers():
    changes = SMALL | {"receiver.limit_db": [200, -50], "fronthaul.range_m": 500}
    ignored, limit = plan_study({}, changes, Scaled).warnings
    assert ignored.startswith("fronthaul.range_m is ignored")
    assert limit.startswith("Scaled: at receiver.limit_db = -50, ")


def test_a_stored_sweep_runs_again_resumes_and_is_exported(tmp_path):
    first = run_codecs(tmp_path)
    again = cellfree.run(tmp_path / "scenario.toml", engine="local")
    assert again.warnings == first.warnings == []
    for row, other in zip(first.rows, again.rows, strict=True):
        assert (row.label, row.point, numbers(row)) == (other.label, other.point, numbers(other))
    with (tmp_path / "results.csv").open() as file:
        assert [line["receiver.codec"] for line in csv.DictReader(file)][::2] == ["bfp3", "bfp9"]

    for codecs in (["bfp3", "bfp6"], "bfp3"):
        with pytest.raises(InputError, match=r"cannot resume, because .*receiver\.codec was"):
            run_codecs(tmp_path, 32, codecs, resume=True)
    resumed, whole = run_codecs(tmp_path, 32, resume=True), run_codecs(None, 32)
    assert [row.ser for row in resumed.rows] == [row.ser for row in whole.rows]


def test_detect_takes_an_option_as_a_key():
    def detect(receiver, changes):
        return cellfree.detect(DATA / "capture.npz", receiver, engine="local", set=changes).row

    row = detect("centralized-lmmse", {"receiver.codec": ["bfp3"]})
    assert row.label == "centralized-lmmse:codec=bfp3"
    assert numbers(row) == numbers(detect(row.label, {}))
    with pytest.raises(InputError, match="detect does not sweep"):
        detect("centralized-lmmse", {"receiver.codec": ["bfp3", "bfp6"]})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1..4", [1, 2, 3, 4]),
        ("[-10..0..5, 7]", [-10, -5, 0, 7]),
        ("3..1", [3, 2, 1]),
        ("1..0..-0.5", [1.0, 0.5, 0.0]),
        ("0.1..0.7..0.2", [0.1, 0.3, 0.5, 0.7]),
        ("'1..4'", ["1..4"]),
    ],
)
def test_a_range_on_the_command_line_includes_both_ends(text, values):
    assert repr(parse_settings([f"key={text}"])["key"]) == repr(values)


@pytest.mark.parametrize("text", ["0.1..0.5", "1..4..2", "1..4..0", "1..99999999999"])
def test_a_range_that_misses_its_end_or_is_too_long_is_refused(text):
    with pytest.raises(InputError, match="--set key: the range"):
        parse_settings([f"key={text}"])


def test_an_options_axis_has_the_options_name():
    assert axis_title("receiver.damping") == "Damping"


@pytest.mark.parametrize("values", [[False, True], [True, False]])
def test_a_stored_sweep_of_feedback_keeps_the_defaults_that_follow_it(values):
    changes = SMALL | {"frame.code": "ldpc", "frame.data": 100, "receiver.feedback": values}
    first = plan_study({}, changes, ["gram-ep@cpu", "lean-ep"])
    again = plan_study(first.resolved(), {}, None)
    assert {stage.entries[1].receiver.codec for stage in again.stages} == {"changes4", "changes5"}
    for one, other in zip(first.stages, again.stages, strict=True):
        for given, stored in zip(one.entries, other.entries, strict=True):
            assert stored.receiver.model_dump() == given.receiver.model_dump()


def test_a_stored_label_shows_the_options_that_differ_from_their_defaults_with_feedback():
    labels = ["gram-ep:feedback=true", "gram-ep:iterations=3,feedback=true"]
    labels += ["decentralized-ep:schedule=async,period_us=5.0"]
    first = plan_study({}, SMALL | {"frame.code": "ldpc", "frame.data": 100}, labels)
    assert [entry.label for entry in plan_study(first.resolved(), {}, None).entries] == labels
