"""What the users receive and decide, against closed forms."""

import numpy as np
import pytest
from scipy.special import erfc

import cellfree
from tests.downlink.plain import Inverting, MaximumRatio, StatedMaximumRatio, downlink_rows

GAIN = 10 ** np.random.default_rng(3).uniform(-12.5, -10.5, (4, 3))  # [APs, users]
FIXED = {"channel.file": GAIN, "fronthaul.topology": "chain", "frame.pilots": 2}
ONE_USER = {"aps.count": 2, "aps.antennas": 4, "users.count": 1, "frame.data": 100}


def sinr_db_by_brute_force(ap_dbm, error_deg, user_shares=1.0):
    """Draws the effective channels of maximum ratio, with none of the emulator's code."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5

    h = np.sqrt(GAIN)[..., None] * normal(20_000, 4, 3, 2)  # [draws, APs, users, antennas]
    pilot = np.sqrt(2 * 10 ** (106 / 10) * np.ones(3) * user_shares)[:, None] * h
    heard = np.stack([pilot[:, :, 0] + pilot[:, :, 2], pilot[:, :, 1]], 2) + normal(20_000, 4, 2, 2)
    beams = heard[:, :, [0, 1, 0]]
    beams /= np.sqrt(3 * (abs(beams) ** 2).sum(-1).mean(0))[..., None]
    turn = np.exp(1j * np.radians(error_deg) * rng.standard_normal((20_000, 4)))
    u = 10 ** ((ap_dbm + 96) / 20) * np.einsum("dl,dlkn,dlin->dki", turn, h.conj(), beams)
    signal = abs(np.diag(u.mean(0))) ** 2
    return 10 * np.log10(signal / ((abs(u) ** 2).mean(0).sum(1) - signal + 1))


@pytest.mark.parametrize(("ap_dbm", "error_deg", "control"), [(23, 0, 0), (10, 0, 1), (40, 50, 0)])
def test_the_symbols_have_the_sinr_of_the_hardening_bound(ap_dbm, error_deg, control):
    changes = {"aps.power_dbm": ap_dbm, "aps.phase_error_deg": error_deg}
    (row,) = downlink_rows(
        StatedMaximumRatio, 6000, FIXED | changes | {"users.power_control": control}
    )
    shares = (GAIN.sum(0).min() / GAIN.sum(0)) ** control
    expected_db = sinr_db_by_brute_force(ap_dbm, error_deg, shares)
    assert row.measured_sinr_db_by_user == pytest.approx(expected_db, abs=0.35)
    efficiency = 10 / 12 * np.log2(1 + 10 ** (expected_db / 10))
    assert np.mean(row.se_by_user, 1) == pytest.approx(efficiency, rel=0.04)
    assert row.ap_power_by_ap == pytest.approx(np.ones(4), abs=0.04)
    assert row.ap_power_interval[0] < 1.01


@pytest.mark.parametrize(
    "uplink",
    [{}, {"aps.adc_bits": 1, "channel.cross_gain": 0.3}, {"users.snr_db": 7}],
    ids=["plain", "impaired", "snr"],
)
def test_an_inverted_channel_has_the_errors_of_16qam_in_noise(uplink):
    changes = ONE_USER | uplink | {"frame.modulation": "16qam"}
    (row,) = downlink_rows(Inverting(snr=20.0), 300, changes)
    on_one_axis = 0.75 * erfc(np.sqrt(20 / 10))
    assert row.ser == pytest.approx(1 - (1 - on_one_axis) ** 2, rel=0.08)
    assert row.measured_sinr_db_by_user == pytest.approx([13.01], abs=0.1)
    assert row.bound


def test_with_an_snr_an_ap_at_its_limit_gives_that_snr():
    changes = ONE_USER | {"users.snr_db": 10, "aps.count": 1, "aps.antennas": 8}
    (row,) = downlink_rows(Inverting(snr=70.0), 400, changes)
    assert row.ap_power == pytest.approx(1, abs=0.06)  # E 1 / ‖h‖² = 1 / (10 · 7)


def test_a_measured_channel_serves_the_users_nearly_as_well_as_a_stated_one():
    changes = {"aps.count": 4, "aps.antennas": 16, "users.count": 2, "frame.data": 60}
    changes |= {"frame.modulation": "16qam", "frame.code": "ldpc", "aps.phase_error_deg": 15}
    stated, measured = downlink_rows([StatedMaximumRatio, MaximumRatio], 96, changes)
    assert 0.02 < stated.ser < 0.5
    assert measured.ser == pytest.approx(stated.ser, rel=0.08)
    assert max(stated.ber, measured.ber) < stated.ser / 4
    assert measured.se_mean is None
    assert measured.fronthaul_bits == stated.fronthaul_bits == 3 * 2 * 60 * 4
    assert measured.flops == 4000


def test_the_users_learn_nothing_of_the_frames_own_channel():
    class Blind(cellfree.Precoder):
        async def run(self, node):
            return await self.receive_symbols(node)

    changes = ONE_USER | {"aps.count": 1, "aps.antennas": 1, "users.snr_db": 40, "frame.data": 4}
    (row,) = downlink_rows(Blind, 400, changes)
    assert row.ser == pytest.approx(0.75, abs=0.07)  # with the true channel it would be 0


def test_the_programs_and_the_formula_see_neither_the_data_slots_nor_the_truth():
    seen = set()

    class Looking(StatedMaximumRatio):
        async def run(self, node):
            samples = node.observation.samples
            seen.add((samples.shape[-1], samples.base, node.true_channel, node.true_symbols))
            assert node.observation.data_power is None
            return await super().run(node)

        def effective_channel(self, aps, setting):
            assert not any(ap.samples.any() for ap in aps)
            return super().effective_channel(aps, setting)

    for rule in ("fractional", "max-min"):
        downlink_rows(Looking, 2, {"frame.pilots": 3, "users.power_rule": rule})
    assert seen == {(3, None, None, None)}


def test_an_ap_that_is_late_or_down_is_silent():
    line = {"aps.layout": "line", "aps.count": 3, "fronthaul.cpu_at": 0, "fronthaul.delay_us": 10}
    in_time, late = downlink_rows(MaximumRatio, 16, line | {"fronthaul.deadline_us": [25, 15]})
    (down,) = downlink_rows(MaximumRatio, 16, line | {"fronthaul.down_aps": 2})
    assert (in_time.late_share, late.late_share) == (0, 1)
    assert (in_time.latency_s, down.latency_s) == pytest.approx((20e-6, 10e-6))
    assert late.ap_power_by_ap == down.ap_power_by_ap == [*in_time.ap_power_by_ap[:2], 0]
    assert late.symbol_errors == down.symbol_errors > in_time.symbol_errors
