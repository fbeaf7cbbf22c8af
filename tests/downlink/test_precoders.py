"""The built-in precoders against the monograph's values, their own symbols, and counted bits."""

import numpy as np
import pytest

import cellfree
import cpu
from cellfree.dsp import CentralPrecoding, LocalPrecoding, PilotMMSE
from cellfree.dsp.downlink import latest, max_min
from cellfree.phy.downlink import before_precoding
from cellfree.study.plan import plan_study
from tests import vectors

SMALL = {"aps.count": 4, "users.count": 4, "frame.pilots": 2, "frame.data": 10}
LINE = SMALL | {"aps.layout": "line", "fronthaul.cpu_at": 0}
DCC = {"aps.clustering": "dcc", "frame.pilot_assignment": "dcc"}
SCHEMES = {
    "dl_p_mmse": "p-mmse",
    "dl_p_rzf": "p-rzf",
    "dl_p_mmse_maxmin": "p-mmse:power=max-min",
    "dl_lp_mmse": "lp-mmse",
    "dl_mr": "mr",
}


def run(keys, precoders, frames):
    return cellfree.run({}, set=keys, precoders=precoders, frames=frames, engine="local")


def observed(keys, frames=1):
    """Return what each AP knows when it precodes, and the setting."""
    (stage,) = plan_study({}, keys, None, precoders=["mr"]).stages
    setting = stage.job.setting
    aps = range(setting.network.aps)
    batch = stage.deployment.air.batch(range(frames), aps, aps)
    return list(before_precoding(batch, setting.downlink).values()), setting


def network_keys(name, folder):
    power_dbm = 10 * float(np.log10(vectors.load(name)["downlink_power_mw"]))
    return vectors.keys(name, folder) | {"aps.power_dbm": power_dbm}


@pytest.fixture
def fixed_gains(tmp_path):
    """Four APs and three users, of whom two share a pilot. AP 3 does not hear user 0."""
    snr_db = [[12, 3, 0], [8, 14, -2], [-3, 6, 11], [-np.inf, 2, 9]]
    np.savez(tmp_path / "gains.npz", gain=10 ** ((np.array(snr_db) - 114) / 10))
    keys = {"channel.file": str(tmp_path / "gains.npz"), "channel.noise_dbm": -94}
    return keys | DCC | {"users.power_dbm": 20, "aps.antennas": 4, "frame.pilots": 2}


@pytest.mark.parametrize("name", vectors.NETWORKS)
def test_spectral_efficiencies_equal_those_of_the_monograph(name, tmp_path):
    rows = run(network_keys(name, tmp_path), list(SCHEMES.values()), 1).rows
    for row, scheme in zip(rows, SCHEMES, strict=True):
        expected = vectors.load(name)["se"][scheme]
        tolerance = 2e-4 if scheme == "dl_mr" else 0.03
        assert np.mean(row.se_by_user, 1) == pytest.approx(expected, rel=tolerance), scheme


def test_powers_equal_those_of_the_monograph(tmp_path):
    aps, _ = observed(network_keys("net1", tmp_path), 4)
    network = vectors.load("net1")
    limit, expected = network["downlink_power_mw"], network["power_mw"]
    local = [LocalPrecoding(each, "mr", ap).powers("scalable")[0] for ap, each in enumerate(aps)]
    assert limit * np.array(local) == pytest.approx(np.array(expected["dl_distributed"]), abs=0.02)
    central = CentralPrecoding(aps, "p-mmse", "scalable").powers.mean(0)
    assert limit * central == pytest.approx(expected["dl_p_mmse"], rel=0.03)


@pytest.mark.parametrize(
    ("precoder", "changes"),
    [
        ("p-mmse:power=max-min", {"aps.phase_error_deg": 25, "users.power_control": 1.0}),
        ("lp-mmse", {"aps.clustering": "all"}),
        ("mr:power=max-min", {"aps.phase_error_deg": 25, "users.power_control": 1.0}),
    ],
)
def test_symbols_have_the_sinr_of_the_bound_and_the_power_of_the_limit(
    precoder, changes, fixed_gains
):
    keys = fixed_gains | changes
    (row,) = run(keys, precoder, 160).rows
    sinr = 2 ** (np.mean(row.se_by_user, 1) * 12 / 10) - 1
    assert row.measured_sinr_db_by_user == pytest.approx(10 * np.log10(sinr), abs=1.0)
    assert row.ap_power_interval[0] <= 1
    assert row.ap_power > 0.85  # three standard errors: the limit is used up


@pytest.mark.parametrize("snr_db", [10, 60])
def test_the_normalization_does_not_raise_the_mean_power(snr_db):
    """An AP of N antennas that nulls N users has the heaviest tail. All true norms are equal."""
    keys = {"aps.count": 1, "aps.antennas": 3, "users.count": 3, "frame.pilots": 3}
    (ap,), _ = observed(keys | {"users.snr_db": snr_db, "channel.shadowing_db": 0}, 32)
    inverse_norm = LocalPrecoding(ap, "lp-mmse", 0)._inverse_norm
    assert inverse_norm.std() > 0
    assert inverse_norm.mean() * (1 / inverse_norm).mean() < 1.005


def test_distributed_max_min_beats_the_other_rules_for_the_weakest_user():
    rules = [f"lp-mmse:power={rule}" for rule in ("max-min", "scalable", "equal")]
    fair, *others = (np.array(row.se_by_user) for row in run(SMALL | DCC, rules, 3).rows)
    assert fair.max(0) == pytest.approx(fair.min(0), rel=1e-3)
    assert all((fair.min(0) > each.min(0)).all() for each in others)


def test_a_search_for_powers_that_does_not_converge_is_warned_of(monkeypatch):
    assert not [each for each in run(SMALL, "mr:power=max-min", 2).warnings if "converge" in each]
    monkeypatch.setattr(max_min, "_MOST_STEPS", 2)
    warnings = run(SMALL, "mr:power=max-min", 2).warnings
    assert any("its powers did not converge in 2 of 2 frames" in each for each in warnings)


@pytest.mark.parametrize(
    ("precoder", "changes", "bits"),
    [
        # The APs are 6 hops from the CPU, on 3 links. Each has 2 antennas and 4 gains.
        ("p-mmse", {}, 6 * (2 * (2 + 10) * 64 + 4 * 32)),
        ("p-mmse", DCC, 6 * (2 * (2 + 10) * 64 + 4 * 32 + 4)),
        ("p-rzf", {"users.power_control": 0.5}, 6 * (2 * (2 + 10) * 64 + 2 * 4 * 32)),
        ("p-rzf:send=bits", {}, 6 * (2 * (2 + 4) * 64 + 4 * 32) + 3 * 4 * 20),
        ("lp-mmse", {}, 3 * 4 * 20),
        ("mr:power=max-min", {}, 3 * 4 * 20 + 6 * 4 * (4 * 64 + 4 * 32 + 32)),
    ],
)
def test_counted_and_forecast_bits_equal_the_formulas(precoder, changes, bits):
    (row,) = run(LINE | changes, precoder, 1).rows
    (stage,) = plan_study({}, LINE | changes, None, precoders=[precoder]).stages
    assert row.fronthaul_bits == stage.job.receivers[0].traffic(stage.job.setting) == bits


def test_a_link_carries_the_bits_of_the_users_behind_it_once():
    keys = LINE | DCC | {"users.count": 8}
    serves = np.array([each.serves for each in observed(keys, 4)[0]])
    (row,) = run(keys, "mr", 4).rows
    down = [(ap - 1, ap, 20 * serves[ap:].any(0).sum(1).mean()) for ap in (1, 2, 3)]
    assert sorted(row.link_bits) == sorted(down + [(ap, ap - 1, 8) for ap in (1, 2, 3)])
    assert down[0][2] > down[2][2]


def test_bits_with_vectors_give_the_same_signal_as_samples():
    samples, bits = run(SMALL | DCC, ["p-mmse", "p-mmse:send=bits"], 3).rows
    assert bits.ap_power_by_ap == pytest.approx(samples.ap_power_by_ap, rel=1e-5)
    assert bits.measured_sinr_db_by_user == pytest.approx(samples.measured_sinr_db_by_user, 1e-4)


@pytest.mark.parametrize("precoder", ["p-rzf", "p-rzf:send=bits", "lp-mmse", "mr:power=max-min"])
@pytest.mark.parametrize("clusters", [{}, DCC])
def test_aps_that_are_cut_off_or_lose_messages_fall_silent(precoder, clusters, monkeypatch):
    monkeypatch.setattr(cellfree.Precoder, "repeats", 1)
    keys = LINE | clusters | {"fronthaul.loss": 0.3, "fronthaul.down_aps": [2]}
    (row,) = run(keys, precoder, 6).rows
    assert row.diverged_frames == 0
    assert min(row.ap_power_by_ap[:2]) > 0 == max(row.ap_power_by_ap[2:])


def test_the_cpu_undoes_the_scaling_of_each_aps_front_end():
    """With exact estimates, the beams must still cancel at the other users."""
    keys = SMALL | {"frame.pilots": 4, "users.power_dbm": 70, "users.power_control": 0.5}
    aps, _ = observed(keys)
    noise = np.array([1.0, 4.0, 9.0, 100.0])
    scaled = [
        cellfree.Observation(
            **vars(each) | {"samples": each.samples / level**0.5, "gain": each.gain / level}
        )
        for each, level in zip(aps, noise, strict=True)
    ]
    weights = CentralPrecoding(scaled, "p-rzf", "equal").weights()[0]
    channel = np.array([PilotMMSE(each).channel[0] for each in aps])
    received = abs(np.einsum("lnk,lni->ki", channel.conj(), weights))
    assert received / received.diagonal()[:, None] == pytest.approx(np.eye(4), abs=1e-3)


class TurnedLocally(cpu.MRPrecoder):
    def directions(self, observation):
        return 3j * super().directions(observation)


class TurnedCentrally(cpu.PRZFPrecoder):
    def directions(self, aps):
        return -2 * super().directions(aps)


@pytest.mark.parametrize(
    ("own", "name"),
    [(TurnedLocally(power="max-min"), "mr:power=max-min"), (TurnedCentrally(), "p-rzf")],
)
def test_own_directions_get_the_powers_and_the_bound_of_the_built_in_ones(own, name):
    keys = SMALL | DCC | {"aps.phase_error_deg": 20, "channel.model": "local-scattering"}
    mine, built_in = run(keys, [own, name], 2).rows
    assert mine.se_mean == pytest.approx(built_in.se_mean, rel=0.05)
    assert np.array(mine.se_by_user) == pytest.approx(np.array(built_in.se_by_user), rel=0.1)
    assert max(mine.ap_power_by_ap) == pytest.approx(max(built_in.ap_power_by_ap), rel=0.15)
    assert mine.ser == pytest.approx(built_in.ser, abs=0.1)
    assert mine.flops is None
    assert built_in.flops > 0


def test_directions_of_the_wrong_shape_are_refused():
    class Transposed(cpu.DistributedPrecoder):
        def directions(self, observation):
            return super().directions(observation).swapaxes(1, 2)

    with pytest.raises(cellfree.RunError, match="directions must return 2 antennas × 4 users"):
        run(SMALL, Transposed, 1)


def test_kept_means_change_no_result(monkeypatch):
    keys = SMALL | {"users.power_dbm": [0, 20], "aps.antennas": [1, 2]}
    kept = run(keys, ["p-rzf", "lp-mmse"], 2).rows
    monkeypatch.setattr(latest, "_MOST_BYTES", 0)
    monkeypatch.setattr(latest, "_latest", {})
    for row, anew in zip(kept, run(keys, ["p-rzf", "lp-mmse"], 2).rows, strict=True):
        assert row.se_by_user == anew.se_by_user
        assert row.measured_sinr_db_by_user == anew.measured_sinr_db_by_user
