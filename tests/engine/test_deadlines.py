"""A deadline scores the decisions that stood at it."""

import numpy as np
import pytest

import cellfree
from tests.engine.timed import LINE, Improving, Pipeline
from tests.helpers import SMALL, rows

ONE_GFLOPS = LINE | {"compute.ap_gflops": 1, "users.count": 4}


def test_the_newest_hand_in_counts_and_without_one_every_bit_is_wrong():
    found = rows([Improving()], 3, ONE_GFLOPS | {"fronthaul.deadline_us": [9, 10, 29, 30, 99]})
    assert [row.ber for row in found] == [1, 0.75, 0.5, 0.25, 0]
    assert [row.late_share for row in found] == [1, 0, 0, 0, 0]
    assert [1e6 * row.latency_s for row in found] == pytest.approx([10, 10, 20, 30, 40])
    assert {row.flops for row in found} == {4e4}


def test_decisions_leave_early_enough_to_be_delivered():
    changes = ONE_GFLOPS | {"fronthaul.deliver_to": "all", "fronthaul.rate_mbps": 80}
    changes |= {"fronthaul.delay_us": 5, "fronthaul.deadline_us": [15, 21, 33, 99]}
    found = rows([Improving()], 3, changes)  # 80 bits take 6 µs for each of two hops
    wrong_users_by_ap = [(3, 4, 4), (2, 3, 4), (1, 2, 2), (0, 0, 0)]
    assert [row.ser for row in found] == pytest.approx(np.mean(wrong_users_by_ap, axis=1) / 4)
    assert [row.late_share for row in found] == [1, 1, 0, 0]
    assert [1e6 * row.latency_s for row in found] == pytest.approx([22, 22, 33, 52])


def test_the_share_of_late_frames_follows_from_the_jitter():
    changes = LINE | {"aps.count": 2, "fronthaul.jitter_us": 10, "fronthaul.deadline_us": 7}
    (row,) = rows([Pipeline()], 1000, changes)
    assert row.late_share == row.ser == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(
    "code", [{}, {"frame.code": "ldpc", "frame.data": 40, "code.iterations": 1}]
)
@pytest.mark.parametrize("options", ["", ",max_users=2", ",schedule=async"])
def test_a_deadline_after_three_iterations_gives_the_errors_of_three(options, code):
    changes = SMALL | code | {"users.power_dbm": -5, "compute.ap_gflops": 1}
    (short,) = rows([f"decentralized-ep:iterations=3{options}"], 16, changes)
    changes["fronthaul.deadline_us"] = 1e6 * short.latency_s + 1
    (cut,) = rows([f"decentralized-ep:iterations=8{options}"], 16, changes)
    assert (cut.symbol_errors, cut.bit_errors) == (short.symbol_errors, short.bit_errors)
    assert cut.latency_s == pytest.approx(short.latency_s)
    assert cut.bit_errors > 0


def test_the_decoder_takes_its_time_before_the_deadline_too():
    changes = SMALL | {"frame.code": "ldpc", "frame.data": 40, "compute.ap_gflops": 1}
    changes["users.power_dbm"] = -30  # no codeword passes, so the decoder runs all its iterations
    (short,) = rows(["decentralized-ep:iterations=1"], 4, changes)
    (uncoded,) = rows(["decentralized-ep:iterations=1"], 4, changes | {"frame.code": "none"})
    assert short.latency_s > 2 * uncoded.latency_s
    changes["fronthaul.deadline_us"] = [0.99e6 * short.latency_s, 1e6 * short.latency_s]
    late, in_time = rows(["decentralized-ep:iterations=3"], 4, changes)
    assert (late.late_share, late.bler, late.ber) == (1, 1, 1)
    assert (in_time.late_share, in_time.bit_errors) == (0, short.bit_errors)


@pytest.mark.parametrize("deliver_to", ["decider", "cpu", "all"])
def test_a_distant_deadline_changes_no_error_rate(deliver_to):
    receivers = ["lean-ep", "small-cell", "gram-ep@cpu", "decentralized-ep:max_users=2", "lsfd"]
    changes = SMALL | {"fronthaul.deliver_to": deliver_to, "fronthaul.jitter_us": 3}
    changes |= {"users.power_dbm": -5, "compute.ap_gflops": 5}
    free = rows(receivers, 8, changes)
    bound = rows(receivers, 8, changes | {"fronthaul.deadline_us": 1e6})
    for field in ("ser", "ber", "nmse_db", "latency_s", "fronthaul_bits", "flops"):
        assert [getattr(row, field) for row in bound] == pytest.approx(
            [getattr(row, field) for row in free]
        )


@pytest.mark.parametrize(
    ("shape", "returns", "message"),
    [((2, 3, 9), True, "hand-in of AP 0.*shape"), ((2, 3, 10), False, "must also return")],
)
def test_a_wrong_hand_in_is_named(shape, returns, message):
    class Careless(cellfree.Receiver):
        async def run(self, node):
            await node.hand_in(cellfree.Estimate(symbols=np.zeros(shape, int)))
            await node.wait_until(1)
            return cellfree.Estimate(symbols=np.zeros((2, 3, 10), int)) if returns else None

    with pytest.raises(cellfree.RunError, match=message):
        rows([Careless()], 2, SMALL | {"fronthaul.deadline_us": 5})
