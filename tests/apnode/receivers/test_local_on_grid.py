"""The EP and the linear receivers on a grid, and with the decoder in the loop."""

import dataclasses

import numpy as np
import pytest

import apnode
import cellfree
import cpu
from cellfree import InputError
from cellfree.study.plan import plan_study
from cellfree.testing.variations import Variation
from examples.own_local_step import Cancelling
from tests.helpers import SMALL, preset_rows, rows

SLOT = {"aps.count": 4, "aps.antennas": 2, "fronthaul.cpu_at": 0, "users.count": 4}
SLOT |= {"frame.resource_blocks": 1, "frame.dmrs_ports": 2, "users.power_dbm": 6}


def slots(receivers, frames=12, changes=()):
    return preset_rows("nr-16", receivers, frames, SLOT | dict(changes))


def test_feedback_corrects_blocks_that_the_linear_receiver_loses():
    schedules = [f"decentralized-ep:feedback=true,schedule={each}" for each in ("flood", "async")]
    linear, *turbo = slots(["centralized-lmmse", "lean-ep:feedback=true", *schedules], 24)
    assert all(row.bler < 0.7 * linear.bler for row in turbo)
    assert turbo[0].fronthaul_bits < turbo[1].fronthaul_bits / 20


@pytest.mark.parametrize("feedback", ["false", "true"])
def test_a_sweep_and_a_fusion_centre_equal_the_cpu(feedback):
    names = ["centralized-ep:", "fusion-ep:", "decentralized-ep:schedule=sweep,"]
    central, *others = slots([f"{name}iterations=2,feedback={feedback}" for name in names], 384)
    for row in others:
        assert row.ser == pytest.approx(central.ser, rel=0.01)  # a failing decoder is chaotic
        assert row.nmse_db == pytest.approx(central.nmse_db, abs=0.01)


@pytest.mark.parametrize("name", ["lean-ep", "decentralized-ep"])
def test_further_iterations_cost_nothing_once_all_blocks_have_passed(name):
    easy = {"users.count": 2, "users.power_dbm": 30, "frame.mcs": 3}
    few, many = slots([f"{name}:feedback=true,iterations={n}" for n in (8, 30)], 6, easy)
    assert few.bler == 0
    assert (few.fronthaul_bits, few.flops) == (many.fronthaul_bits, many.flops)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("lean-ep:", 0.2),
        ("decentralized-ep:", 0),
        ("decentralized-ep:schedule=async,", 0.2),
    ],
)
def test_a_frame_does_not_depend_on_its_batch(name, loss):
    keys = {"fronthaul.loss": loss, "fronthaul.rate_mbps": 1000, "users.power_dbm": 15}
    receiver = f"{name}feedback=true,iterations=5"
    variation = Variation(receiver, "nr-16", SLOT | keys)
    (whole,), (split,) = variation.run(), variation.run(batch_frames=7)
    assert whole.bler < 0.5
    assert (whole.symbol_errors, whole.link_bits) == (split.symbol_errors, split.link_bits)
    assert whole.latency_s == pytest.approx(split.latency_s)


@pytest.mark.parametrize(
    "name",
    [
        "decentralized-ep:iterations=4,codec=llr4",
        "decentralized-ep:iterations=2,schedule=sweep",
        "fusion-ep:iterations=2",
        "stripe-lmmse",
        "stripe-lmmse:codec=bfp9",
        "lsfd:codec=bfp9",
    ],
)
def test_the_forecast_of_the_traffic_holds_on_a_grid(name):
    (row,), planned = slots(name, 1), plan_study("nr-16", SLOT, [name]).jobs[0]
    assert planned.receivers[0].traffic(planned.setting) == row.fronthaul_bits


def test_the_levels_of_cooperation_keep_their_order_on_a_grid():
    names = ["centralized-lmmse", "stripe-lmmse", "lsfd", "local-mmse", "genie-mmse"]
    central, stripe, lsfd, equal, genie = slots(names)
    assert stripe.symbol_errors == pytest.approx(central.symbol_errors, abs=2)
    assert central.ser < lsfd.ser < equal.ser
    assert genie.nmse_db < central.nmse_db - 3
    assert [row.se_mean for row in (central, stripe, lsfd, equal)] == [None] * 4


def test_one_small_cell_is_the_centralized_receiver():
    alone, central = slots(["small-cell", "centralized-lmmse"], changes={"aps.count": 1})
    assert alone.symbol_errors == pytest.approx(central.symbol_errors, abs=2)


@pytest.mark.parametrize("parent", [cpu.LSFD, cpu.LocalMMSE])
def test_the_llrs_of_levels_2_and_3_foretell_their_errors(parent):
    expected = []

    class Watched(parent):
        waveform = "any"

        async def run_cpu(self, cpu):
            estimate = await super().run_cpu(cpu)
            wrong_bit = 1 / (1 + np.exp(abs(estimate.llr).clip(max=50)))
            expected.extend(1 - (1 - wrong_bit).prod(-1).mean((1, 2)))
            return estimate

    (row,) = slots(Watched, 32, {"frame.mcs": 3, "users.power_dbm": 10})
    assert row.ser == pytest.approx(np.mean(expected), rel=0.15)


def test_lean_ep_follows_a_channel_that_ages_fast():
    keys = SMALL | {"channel.doppler": 0.02, "users.power_dbm": 20}
    lean, paper = rows(["lean-ep", "decentralized-ep:schedule=sweep"], 48, keys)
    assert lean.ser < paper.ser / 2


def test_feedback_works_on_a_flat_frame():
    keys = SMALL | {"frame.code": "ldpc", "frame.data": 60, "users.power_dbm": -6}
    turbo, plain = rows(["lean-ep:feedback=true", "lean-ep"], 48, keys)
    assert turbo.bler < plain.bler


def test_the_papers_ofdm_grid_is_served():
    names = ["lean-ep:iterations=2,damping=1.0", "small-cell", "genie-mmse"]
    lean, pilots, genie = preset_rows("ofdm-16x8", names, 1)[-3:]
    assert genie.nmse_db < lean.nmse_db < pilots.nmse_db


@pytest.mark.parametrize(
    "parent", [apnode.LeanEP, apnode.GramEP, apnode.SmallCell, cpu.CentralizedLMMSE, cpu.LSFD]
)
def test_a_replaced_program_is_refused_on_a_grid_until_it_says_that_it_serves_one(parent):
    class Mixin:
        async def run(self, node):
            return await super().run(dataclasses.replace(node))

    class Old(Mixin, parent):
        pass

    class New(Old):
        waveform = "any"

    class OnlyDescribed(parent):
        def traffic(self, setting):
            return None

    with pytest.raises(InputError, match=r'method run .* set waveform = "any"'):
        slots(Old, 1)
    new, described = slots([New, OnlyDescribed], 1)
    assert new.symbol_errors == described.symbol_errors


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [
        (Cancelling, "method local_step"),
        (cellfree.at_cpu(Cancelling), "method local_step"),
        ("decentralized-ep:max_users=2", "max_users needs a flat frame"),
        ("genie-ep", "for flat channels"),
    ],
)
def test_what_cannot_serve_a_grid_is_refused(receiver, cause):
    with pytest.raises(InputError, match=cause):
        slots(receiver, 1)


def test_feedback_is_refused_without_a_code_or_with_a_step_of_your_own():
    with pytest.raises(InputError, match="needs a channel code"):
        rows("lean-ep:feedback=true", 1)
    with pytest.raises(InputError, match="built-in local step"):
        rows(Cancelling(feedback=True), 1, {"frame.code": "ldpc"})
