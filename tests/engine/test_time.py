"""Computing takes the time that a calculation by hand gives, on any engine and in any batch."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import apnode
import cellfree
from cellfree.engine import sizing
from tests.engine.timed import LINE, Pipeline, heard_by_ap_1
from tests.helpers import SMALL, rows

LINKS = LINE | {"fronthaul.rate_mbps": 100, "fronthaul.delay_us": 7, "fronthaul.header_bytes": 25}
SPEEDS = {"compute.ap_gflops": 2, "compute.cpu_gflops": 10}


def latency_us(receiver, changes, frames=4):
    (row,) = rows([receiver], frames, changes)
    assert row.latency_p50_s == pytest.approx(row.latency_s) == row.latency_max_s
    return 1e6 * row.latency_s


@settings(max_examples=12, derandomize=True, deadline=None)
@given(*[st.integers(1, 500)] * 4, st.integers(0, 99), st.sampled_from([1, 2, 4]), st.booleans())
def test_latency_on_a_line_of_three(rate, delay, ap, cpu, header, parallel, as_ready):
    changes = LINE | {"fronthaul.rate_mbps": rate, "fronthaul.delay_us": delay}
    changes |= {"compute.ap_gflops": ap, "compute.cpu_gflops": cpu}
    changes |= {"fronthaul.header_bytes": header, "frame.parallel": parallel}
    hop = 8 * (100 * parallel + header) / rate + delay
    by_hand = parallel * 20 / ap + 2 * hop + parallel * 600 / cpu
    assert latency_us(Pipeline(as_ready=as_ready), changes) == pytest.approx(by_hand)


def test_rows_count_the_operations_of_the_nodes_that_work():
    whole, cut = rows([Pipeline()], 4, LINE | {"fronthaul.down_aps": ["none", 2]})
    assert (whole.flops, whole.busiest_node_flops, cut.flops) == (6.6e5, 6e5, 6.4e5)
    assert whole.latency_s == 0


@pytest.mark.parametrize("receiver", ["centralized-lmmse", "gram-ep@cpu", "lean-ep@cpu"])
def test_halving_the_speed_of_the_cpu_doubles_its_share(receiver):
    free, fast, slow = rows([receiver], 4, LINKS | {"compute.cpu_gflops": ["none", 10, 5]})
    assert fast.latency_s - free.latency_s == pytest.approx(fast.flops / 1e10)
    assert slow.latency_s - free.latency_s == pytest.approx(2 * fast.flops / 1e10)


def test_a_twin_does_all_the_work_of_its_original_at_one_node():
    original, twin = rows(["decentralized-ep", "decentralized-ep@cpu"], 4, SMALL)
    assert twin.busiest_node_flops == twin.flops == original.flops
    assert original.busiest_node_flops == original.flops / 4


def test_a_twin_finds_the_llrs_and_decodes_only_once():
    coded = SMALL | {"frame.code": "ldpc", "frame.modulation": "16qam", "frame.data": 20}
    coded["code.iterations"] = 1  # so that all four APs run equally many
    receivers = ["decentralized-ep:iterations=1", "decentralized-ep@cpu:iterations=1"]
    original, twin = rows(receivers, 2, coded)
    (uncoded,) = rows(receivers[:1], 2, coded | {"frame.code": "none"})
    assert twin.flops - uncoded.flops == (original.flops - uncoded.flops) / 4


def test_a_relay_that_is_slow_holds_up_other_messages_only_in_a_fixed_order():
    changes = LINKS | SPEEDS | {"compute.slow_aps": [1], "compute.slowdown": 10}
    assert latency_us(Pipeline(), changes) == pytest.approx(100 + 10 + 10 + 7 + 60)
    assert latency_us(Pipeline(as_ready=True), changes) == pytest.approx(100 + 10 + 7 + 60)


@pytest.mark.parametrize(
    "receiver",
    [
        "centralized-lmmse:codec=ecq13",
        "centralized-lmmse:wait_us=60",
        "decentralized-ep:iterations=4",
        "decentralized-ep:iterations=4,schedule=async",
        "gram-ep",
        "lean-ep",
    ],
)
def test_more_loss_never_shortens_a_frame(receiver):
    changes = LINKS | SPEEDS | {"fronthaul.jitter_us": 7, "fronthaul.loss": [0, 0.1, 0.5, 1]}
    if receiver == "lean-ep":  # it has less to say after a loss, so let lengths take no time
        changes["fronthaul.rate_mbps"] = "none"
    found = rows([receiver], 16, changes)
    for field in ("latency_s", "latency_max_s"):
        assert (np.diff([getattr(row, field) for row in found]) > -1e-12).all()


def test_a_node_that_gives_up_gets_nothing_of_what_is_late():
    async def until_9_us(link):
        return await link.receive(until_s=9e-6)

    changes = {"fronthaul.delay_us": 5, "fronthaul.jitter_us": 8}
    (patient,) = heard_by_ap_1(changes, 32, 1)
    hasty = heard_by_ap_1(changes, 32, 1, read=until_9_us)
    assert np.array_equal(hasty.missing, patient.arrival_s > 9e-6)
    assert 0 < hasty.missing.sum() < 32
    assert not hasty.arrival_s[hasty.missing].any()
    assert np.array_equal(hasty.frame_bits(), 32 * ~hasty.missing)


def test_a_cpu_that_does_not_wait_decides_as_if_the_late_aps_were_down(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,delay_us\n0,1,1\n1,2,900\n1,3,1\n3,4,1\n")
    changes = {"aps.count": 5, "fronthaul.file": str(tmp_path / "links.csv"), "fronthaul.cpu_at": 0}
    (hasty,) = rows(["centralized-lmmse:wait_us=10"], 16, changes)
    (without,) = rows(["centralized-lmmse"], 16, changes | {"fronthaul.down_aps": [2]})
    (patient,) = rows(["centralized-lmmse"], 16, changes)
    assert hasty.symbol_errors == without.symbol_errors > patient.symbol_errors
    assert hasty.latency_s == pytest.approx(10e-6)
    assert hasty.fronthaul_bits == patient.fronthaul_bits


@pytest.mark.parametrize("flops", [-1, np.nan, np.inf, 1e300, "many", np.ones(3), 1j])
def test_an_absurd_count_is_refused_with_its_step(flops):
    class Boasting(cellfree.Receiver):
        async def run(self, node):
            await node.compute(flops, "brag")

    with pytest.raises(cellfree.RunError, match=r'AP 0, step "brag": compute takes'):
        rows([Boasting()], 2, SMALL)


def test_a_local_step_of_unknown_cost_is_not_shown_as_free():
    class Silent(apnode.LocalStep):
        def update(self, heard):
            return heard

    class Mine(apnode.DecentralizedEP):
        def local_step(self, observation):
            return Silent()

    class OwnLoop(apnode.DecentralizedEP):
        async def iterate(self, observation, exchange):
            return await super().iterate(observation, exchange)

    receivers = [Mine(iterations=2), cellfree.at_cpu(Mine(iterations=2)), OwnLoop(iterations=2)]
    assert [row.flops for row in rows(receivers, 2, SMALL)] == [None] * 3


TIMED = SMALL | SPEEDS | {"compute.slow_aps": [1], "fronthaul.rate_mbps": 500}
TIMED |= {"fronthaul.delay_us": 5, "fronthaul.jitter_us": 5, "users.power_dbm": 0}
TIMED |= {"fronthaul.loss": 0.1, "fronthaul.loss_burst": 3, "frame.parallel": 2}
TIMED |= {"fronthaul.deadline_us": ["none", 150], "fronthaul.deliver_to": ["decider", "all"]}
IN_TIME = [
    "decentralized-ep:iterations=6,schedule=async,period_us=20,codec=changes4",
    "decentralized-ep:iterations=6,max_users=2",
    "gram-ep@cpu:wait_us=35",
    "lean-ep",
]


def test_neither_the_engine_nor_the_batch_changes_a_count_or_a_time(shared_ray, monkeypatch):
    def without_envelope(found):
        return [row.model_copy(update={"envelope_bits": 0}) for row in found]

    local = rows(IN_TIME, 22, TIMED)
    assert rows(IN_TIME, 22, TIMED, engine="ray") == local
    assert any(row.late_share and row.late_share < 1 for row in local)
    monkeypatch.setattr(sizing, "batch_frames", lambda *_: 6)
    assert without_envelope(rows(IN_TIME, 22, TIMED)) == without_envelope(local)
