"""Each receiver gets its own data powers, wherever it runs."""

import numpy as np
import pytest

import cellfree
import cpu
from cellfree import Estimate, InputError, RunError, testing
from cellfree.dsp import PilotMMSE, SinrTerms, power_control
from cellfree.results import folder as folders
from cellfree.study.plan import plan_study
from tests.helpers import SMALL, batch, rows, save

MAX_MIN = SMALL | {"users.power_rule": "max-min", "aps.clustering": "dcc"}


class Matched(cellfree.Receiver):
    """Each AP decides by itself. Its terms are made up, so that max-min has a closed form."""

    exponent: float = 1.0

    async def run(self, node):
        observation = node.observation
        assert not observation.data_power.flags.writeable
        channel = PilotMMSE(observation).channel
        seen = channel * np.sqrt(observation.data_power)[:, None]
        if observation.serves is not None:
            assert not observation.serves.flags.writeable
            seen = seen * observation.serves[:, None]
        shift = seen.conj().swapaxes(1, 2) @ observation.data
        precision = (abs(seen) ** 2).sum(1)[..., None]
        return Estimate.from_likelihood(shift, precision, observation.constellation, channel)

    def allows_for(self):
        return ("clustering", "power-rule")

    def sinr_terms(self, aps):
        assert not any(ap.samples.any() or ap.data_power is not None for ap in aps)
        signal = sum(ap.gain for ap in aps) ** self.exponent
        drops, users = signal.shape
        return SinrTerms(signal, np.ones((drops, users, users)), np.ones((drops, users)))

    def spectral_efficiency(self, aps):
        return aps[0].data_power


def test_each_receiver_gets_its_own_powers_in_the_frames_and_in_the_analysis():
    drawn = batch(8, SMALL)
    total = sum(drawn.gains.values())
    seen = {}

    class Watched(Matched):
        async def run(self, node):
            seen[self.exponent, node.index] = node.observation
            return await super().run(node)

    found = rows([Watched(exponent=1.0), Watched(exponent=0.5)], 8, MAX_MIN)
    symbols = drawn.observations[2].constellation.points[drawn.symbols]
    for exponent, row in zip((1.0, 0.5), found, strict=True):
        shares, observation = (total.min(1, keepdims=True) / total) ** exponent, seen[exponent, 2]
        assert observation.data_power == pytest.approx(shares, rel=2e-4)
        assert np.transpose(row.se_by_user) == pytest.approx(shares * 10 / 12, rel=3e-4)
        noise = observation.data - drawn.channels[2] @ (
            np.sqrt(observation.data_power)[..., None] * symbols
        )
        assert noise == pytest.approx(drawn.observations[2].data - drawn.channels[2] @ symbols)


def test_both_engines_agree_under_every_rule_and_with_a_file(shared_ray, tmp_path, rng):
    receivers = [Matched(), Matched(exponent=0.5)]
    changes = MAX_MIN | {"users.power_rule": ["fractional", "max-min", "sum-se"]}
    assert rows(receivers, 20, changes, engine="ray") == rows(receivers, 20, changes)
    gains = save(tmp_path / "gains.npz", gain=10 ** rng.uniform(-11, -9, (4, 3)))
    changes = MAX_MIN | {"channel.file": gains}
    assert rows(receivers, 20, changes, engine="ray") == rows(receivers, 20, changes)


@pytest.mark.parametrize("rule", ["fractional", "max-min"])
def test_a_twin_makes_the_errors_of_its_original(rule):
    changes = MAX_MIN | {"users.power_rule": rule}
    original, twin = rows([Matched(), cellfree.at_cpu(Matched())], 24, changes)
    assert twin.symbol_errors == original.symbol_errors > 0
    assert twin.se_mean == original.se_mean


def test_a_trace_has_the_errors_of_the_run(tmp_path):
    (traced,) = cellfree.trace({}, tmp_path / "trace.json", receivers=Matched, set=MAX_MIN)
    assert traced.symbol_errors == rows(Matched, 1, MAX_MIN)[0].symbol_errors


def test_a_capture_holds_clusters_and_fractional_powers_but_no_optimized_ones(tmp_path):
    changes = MAX_MIN | {"users.power_rule": "fractional", "frame.pilot_assignment": [1, 1, 0]}
    changes |= {"channel.model": "local-scattering", "channel.elevation_spread_deg": 15}
    file = cellfree.capture({}, tmp_path / "frames.npz", frames=8, set=changes)
    twin = cellfree.at_cpu(Matched())
    detected, (run,) = cellfree.detect(file, twin, engine="local").row, rows(twin, 8, changes)
    assert (detected.symbol_errors, detected.nmse_db) == (run.symbol_errors, run.nmse_db)
    with pytest.raises(InputError, match="a capture holds no receivers"):
        cellfree.capture({}, tmp_path / "other.npz", set=MAX_MIN)


def test_a_capture_with_powers_in_milliwatts_or_a_mask_for_serves_is_refused(tmp_path):
    changes = MAX_MIN | {"users.power_rule": "fractional"}
    arrays = dict(np.load(cellfree.capture({}, tmp_path / "frames.npz", frames=2, set=changes)))
    for changed, cause in [
        ({"data_power": 100 * arrays["data_power"]}, "data_power .* at most 1, not 100"),
        ({"serves": arrays["serves"] > 0}, "serves holds True and False; save it as 0 and 1"),
    ]:
        np.savez(tmp_path / "changed.npz", **arrays | changed)
        with pytest.raises(InputError, match=cause):
            cellfree.detect(tmp_path / "changed.npz", Matched, engine="local")


def test_max_min_names_the_receivers_whose_users_stay_unequal(caplog):
    changes = MAX_MIN | {"users.power_rule": ["fractional", "max-min"]}
    receivers = ["mr", "p-rzf"]
    results = cellfree.run({}, set=changes, receivers=receivers, frames=1, engine="local")
    equal, unequal = (np.ravel(row.se_by_user) for row in results.rows[2:])
    assert np.ptp(equal) < 1e-3
    (warning,) = results.warnings
    assert warning.startswith('p-rzf: users.power_rule "max-min"')
    assert f"up to {1 - unequal.min() / unequal.max():.0%} less" in warning
    assert warning in caplog.text


def test_a_rule_that_does_not_converge_says_so_also_after_a_resume(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(power_control, "MOST_ITERATIONS", 2)
    monkeypatch.setattr(cellfree.api, "write_report", lambda results, folder: None)
    options = {"receivers": Matched, "set": MAX_MIN, "engine": "local", "out": tmp_path / "run"}
    cellfree.run({}, frames=5, **options)
    cellfree.run({}, frames=12, resume=True, **options)
    (warning,) = folders.read(tmp_path / "run").warnings
    assert "did not converge" in warning
    assert "in 12 of 12 frames" in warning
    assert warning in caplog.text


def test_the_contract_tries_the_rules_that_a_receiver_claims():
    class Wrong(Matched):
        async def run(self, node):
            assert node.setting.power_rule != "max-min"

    with pytest.raises(RunError, match="AssertionError"):
        testing.check_it_serves_any_size(Wrong)


def test_a_receiver_that_ignores_clusters_is_warned_of_and_one_that_ignores_powers_is_refused():
    class Inherits(cpu.CentralizedLMMSE):
        async def run_cpu(self, cpu):
            return None

    for receiver in ("decentralized-ep", Inherits):
        warnings = plan_study({}, {"aps.clustering": "dcc"}, [receiver]).warnings
        assert any("it ignores aps.clustering" in each for each in warnings)
        with pytest.raises(InputError, match=r"users\.power_control scales both"):
            plan_study({}, {"users.power_rule": "fractional"}, [receiver])


def test_a_receiver_that_ignores_clusters_only_on_a_grid_is_warned_of_there():
    (warning,) = plan_study("nr-16", {"aps.clustering": "dcc"}, ["centralized-lmmse"]).warnings
    assert "on a grid it ignores aps.clustering" in warning


@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (lambda terms: None, InputError, "needs a formula for its SINRs"),
        (tuple, RunError, "must return a cellfree.dsp.SinrTerms"),
        (lambda terms: terms._replace(noise=terms.noise[0]), RunError, "noise has the shape"),
        (lambda terms: terms._replace(signal=-terms.signal), RunError, "signal must be real"),
        (lambda terms: 1 / 0, RunError, "sinr_terms raised ZeroDivisionError"),
    ],
)
def test_missing_or_wrong_terms_stop_a_study_before_it_runs(spoil, error, cause):
    class Spoilt(Matched):
        def sinr_terms(self, aps):
            return spoil(super().sinr_terms(aps))

    with pytest.raises(error, match=cause):
        plan_study({}, MAX_MIN, [Spoilt])
