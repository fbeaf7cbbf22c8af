"""gram-ep and the CPU's linear receivers where each resource element has its own channel."""

import json

import pytest

import apnode
import cellfree
from cellfree.engine import sizing
from tests.helpers import preset_rows, rows

TURBO = "gram-ep:feedback=true"
SMALL_SLOT = {"aps.count": 4, "fronthaul.cpu_at": 0, "frame.resource_blocks": 2}
SMALL_SLOT |= {"users.power_dbm": -5, "users.count": 6}


def test_feedback_cuts_the_block_errors_and_the_true_channel_cuts_them_further():
    receivers = ["centralized-lmmse", "gram-ep@cpu:feedback=true", "perfect-csi:feedback=true"]
    linear, turbo, genie = preset_rows("nr-16", receivers, 48, {"users.power_dbm": 2})
    assert 0.13 < linear.bler < 0.27
    assert genie.bler <= turbo.bler < 0.15 * linear.bler
    assert (turbo.ser_stage, linear.ser_stage) == ("after decoder", "before decoder")


def test_the_twin_makes_the_same_errors_and_one_round_of_one_step_is_lmmse():
    receivers = [TURBO, "gram-ep@cpu:feedback=true", "gram-ep:iterations=1,steps=1"]
    own, twin, once, linear = preset_rows("nr-16", [*receivers, "centralized-lmmse"], 8, SMALL_SLOT)
    assert own.block_errors == twin.block_errors < once.block_errors == linear.block_errors
    assert once.symbol_errors == pytest.approx(linear.symbol_errors, abs=2)


class InVirtualNetwork(apnode.GramEP):
    """The twin of a subclass runs the APs' programs, with all their messages."""


@pytest.mark.parametrize(
    "changes",
    [
        {"compute.cpu_gflops": 50, "fronthaul.loss": 0.2},
        {"fronthaul.down_aps": 3, "fronthaul.deliver_to": "cpu", "fronthaul.deadline_us": 400},
    ],
)
def test_the_twin_without_messages_has_the_row_of_the_virtual_network(changes):
    receivers = [kind(feedback=True, iterations=5) for kind in (apnode.GramEP, InVirtualNetwork)]
    twins = [cellfree.at_cpu(receiver) for receiver in receivers]
    direct, virtual = preset_rows("nr-16", twins, 3, SMALL_SLOT | changes)
    assert direct.block_errors > 0
    found, expected = (
        row.model_dump_json(exclude={"label", "receiver"}) for row in (direct, virtual)
    )
    nearly = json.loads(expected, parse_float=lambda text: pytest.approx(float(text), rel=1e-9))
    assert json.loads(found) == nearly


def test_the_bits_are_those_of_a_gram_matrix_for_each_resource_element():
    exact, coded = preset_rows("nr-16", ["gram-ep", "gram-ep:codec=float16"], 2, SMALL_SLOT)
    elements, links = 2 * 12 * 12, 3
    assert exact.fronthaul_bits == links * elements * 32 * (3 * (36 + 12) + 2 * 18)
    assert coded.fronthaul_bits == exact.fronthaul_bits / 2
    assert coded.symbol_errors == pytest.approx(exact.symbol_errors, rel=0.03)


def test_a_slot_that_passes_at_once_takes_one_pass_up_and_one_bit_down():
    easy = SMALL_SLOT | {"users.count": 2, "users.power_dbm": 30, "fronthaul.rate_mbps": "none"}
    (row,) = preset_rows("nr-16", [TURBO], 4, easy)
    assert (row.bler, row.fronthaul_bits) == (0, 3 * (288 * 32 * 8 + 1))
    assert row.latency_s == pytest.approx(10e-6)


def test_results_depend_neither_on_the_batch_nor_on_the_engine(monkeypatch, shared_ray):
    changes = SMALL_SLOT | {"fronthaul.delay_us": 5, "fronthaul.loss": [0, 0.2]}
    changes, receivers = changes | {"fronthaul.down_aps": ["none", 3]}, [TURBO + ",iterations=5"]
    together = preset_rows("nr-16", receivers, 6, changes)
    assert preset_rows("nr-16", receivers, 6, changes, "ray") == together
    monkeypatch.setattr(sizing, "batch_frames", lambda *_: 1)
    for alone, row in zip(preset_rows("nr-16", receivers, 6, changes), together, strict=True):
        assert alone.model_copy(update={"envelope_bits": row.envelope_bits}) == row


def test_on_an_aging_frame_it_makes_fewer_errors_than_pilots_alone():
    changes = {"channel.doppler": 0.002, "users.power_dbm": 20}
    linear, gram = rows(["centralized-lmmse", "gram-ep"], 300, changes)
    assert gram.ser < linear.ser


def test_feedback_helps_on_a_flat_frame_and_on_the_papers_ofdm_grid():
    flat = {"frame.code": "ldpc", "frame.data": 100, "frame.modulation": "16qam"}
    without, turbo = rows(["gram-ep", TURBO], 32, flat | {"users.power_dbm": 5})
    assert turbo.bler < without.bler
    ofdm = {"users.ebn0_db": 8, "frame.subcarriers": 40, "channel.taps": 5}
    without, turbo = preset_rows("ofdm-16x8", ["centralized-lmmse", TURBO], 8, ofdm)
    assert turbo.ber < 0.5 * without.ber


@pytest.mark.parametrize("receiver", [TURBO, "perfect-csi:feedback=true"])
def test_feedback_without_a_code_is_refused(receiver):
    with pytest.raises(cellfree.InputError, match="feedback needs a channel code"):
        rows([receiver], 1)


def test_the_report_of_a_slot_has_its_figures(tmp_path):
    changes = SMALL_SLOT | {"users.power_dbm": [-5, 0]}
    receivers = ["centralized-lmmse", TURBO + ",iterations=3"]
    cellfree.run("nr-16", set=changes, receivers=receivers, frames=2, engine="local", out=tmp_path)
    drawn = {path.stem for path in tmp_path.glob("figures/*.png")}
    assert drawn >= {"grid", "bler", "goodput", "frontier", "iterations"}
