import threading

import numpy as np
import pytest
import zmq

import cellfree
from cellfree import InputError, Receiver
from cellfree.engine.worker import Outcome, Worker
from cellfree.fronthaul.zeromq import ZeroMQTransport
from tests.helpers import COOPERATING, SMALL, job, rows

CHAIN = {"aps.layout": "line", "aps.count": 5, "fronthaul.cpu_at": 4}
CHAIN |= {"fronthaul.rate_mbps": 50, "fronthaul.delay_us": 7}
SAMPLES, KALMAN, EVIDENCE = (bits / 50 for bits in (72 * 32, 224 * 32, 160 * 32))  # in µs


@pytest.mark.parametrize(
    ("receiver", "changes", "microseconds"),
    [
        ("centralized-ep", {}, 4 * (SAMPLES + 7)),  # four hops, and no message waits
        ("stripe-lmmse", {}, 4 * (KALMAN + 7)),
        ("decentralized-ep:iterations=3", {}, 3 * (EVIDENCE + 7)),
        ("decentralized-ep:iterations=3,schedule=sweep", {}, 3 * 8 * (EVIDENCE + 7)),
        ("small-cell", {}, 0),
        # On the comb, eight messages queue for the last link, and the first of them is there at 0.
        (
            "centralized-ep",
            {"aps.layout": "grid", "aps.count": 16, "fronthaul.cpu_at": 5}
            | {"fronthaul.routing": "first"},
            8 * SAMPLES + 14,
        ),
    ],
)
def test_latency_equals_its_closed_form(receiver, changes, microseconds):
    assert rows([receiver], 3, CHAIN | changes)[0].latency_s == pytest.approx(1e-6 * microseconds)


def test_a_file_gives_each_link_its_own_rate_and_delay(tmp_path):
    (tmp_path / "links.csv").write_text("from;to;Rate (Mbps);delay_us\n0;1;0,5;\n1;2;;100\n")
    changes = CHAIN | {
        "aps.count": 3,
        "fronthaul.cpu_at": 2,
        "fronthaul.file": tmp_path / "links.csv",
    }
    expected = 100 * KALMAN + 7 + KALMAN + 100
    assert rows(["stripe-lmmse"], 2, changes)[0].latency_s == pytest.approx(1e-6 * expected)


def test_the_ledger_equals_the_bytes_handed_to_zeromq(monkeypatch):
    handed, send = [], zmq.Socket.send_multipart

    def counting(socket, buffers, **options):
        handed.append([len(buffer) for buffer in buffers])
        return send(socket, buffers, **options)

    monkeypatch.setattr(zmq.Socket, "send_multipart", counting)
    work = job(SMALL, ["lean-ep", "decentralized-ep:codec=llr3", "centralized-ep:codec=bfp9"])
    transports, shares = {node: ZeroMQTransport() for node in work.nodes}, {}

    def run(node):
        transports[node].route({peer: end.contact for peer, end in transports.items()}, key=9)
        shares[node] = Worker(work, [node], transports[node]).run(range(16))

    Worker(work, work.nodes).run(range(1))  # loads the kernels
    threads = [threading.Thread(target=run, args=[node], daemon=True) for node in work.nodes]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    for transport in transports.values():
        transport.close()
    ledger = Outcome.merged([share for each in shares.values() for share in each]).ledger
    assert ledger.payload.total() + ledger.envelope.total() == 8 * sum(map(sum, handed))
    in_payloads = 8 * sum(sum(sizes[1:-1]) for sizes in handed)
    assert 0.99 * in_payloads < ledger.payload.total() <= in_payloads


def test_losses_have_their_rate_and_are_independent():
    arrived = []

    class Counting(Receiver):
        async def run(self, node):
            for _ in range(40):
                await node.links[0].send(np.ones(len(node.observation.gain)))
                arrived.append((await node.links[0].receive()).decode())

    (row,) = rows([Counting()], 400, {"aps.count": 2, "fronthaul.loss": 0.25})
    assert np.mean(arrived) == pytest.approx(0.75, abs=0.01)
    assert abs(np.corrcoef(arrived) - np.eye(80)).max() < 0.25
    assert row.fronthaul_bits == 80 * 32  # a lost message was sent all the same


def test_a_message_lost_on_its_way_takes_no_later_hop():
    (row,) = rows(["centralized-lmmse"], 3, CHAIN | {"fronthaul.loss": 1})
    assert [bits for _, _, bits in row.link_bits] == [72 * 32] * 4


@pytest.mark.parametrize("receiver", COOPERATING)
def test_with_all_messages_lost_a_receiver_ends_on_what_each_node_has(receiver, tmp_path):
    """Two APs stand far apart, and the users are near the one at the CPU's site."""
    (tmp_path / "users.csv").write_text("x,y\n10,5\n-5,12\n")
    changes = {"aps.count": 2, "aps.spacing_m": 5000, "aps.antennas": 4, "fronthaul.cpu_at": 0}
    changes |= {"users.file": tmp_path / "users.csv", "fronthaul.loss": 1}
    (row,) = rows([receiver], 32, changes)
    assert row.diverged_frames == 0
    assert row.nmse_db is None or row.nmse_db < -25
    if receiver == "mr":  # it does not suppress the other user, so it errs even without losses
        (lossless,) = rows([receiver], 32, changes | {"fronthaul.loss": 0})
        assert row.ser == pytest.approx(lossless.ser, abs=0.01)
    elif row.symbols:  # where the far AP decides too, it can only guess
        assert row.ser == pytest.approx(0.375 * (row.deciders - 1), abs=0.03)


@pytest.mark.parametrize("receiver", ["decentralized-ep", "lean-ep", "gram-ep", "fusion-ep"])
def test_a_little_loss_does_a_little_harm(receiver):
    changes = {"fronthaul.topology": "tree", "users.power_dbm": 3, "fronthaul.loss": [0, 0.03]}
    clean, lossy = rows([receiver], 200, changes)
    assert clean.ser != lossy.ser < 1.5 * clean.ser


def test_traffic_goes_around_what_is_down():
    receivers = ["centralized-ep", "decentralized-ep:schedule=sweep"]
    changes = {"fronthaul.down_links": "5-6", "fronthaul.down_aps": "0+9", "users.power_dbm": 5}
    central, sweep = rows(receivers, 32, changes)
    assert (sweep.deciders, sweep.symbol_errors) == (14, 14 * central.symbol_errors)
    assert sweep.nmse_db == pytest.approx(central.nmse_db, abs=1e-3)
    used = [{a, b} for a, b, bits in central.link_bits + sweep.link_bits if bits]
    assert not any(link == {5, 6} or link & {0, 9} for link in used)


def test_traffic_towards_what_is_down_counts_up_to_the_break():
    changes = {"aps.layout": "line", "aps.count": 3, "fronthaul.cpu_at": 2}
    whole, broken = (
        {(a, b): bits for a, b, bits in rows(["fusion-ep"], 2, changes | down)[0].link_bits}
        for down in ({}, {"fronthaul.down_aps": 0})
    )
    assert broken[0, 1] == broken[1, 0] == 0
    assert broken[2, 1] == whole[2, 1] > 0  # the CPU still sends AP 0 its messages


def test_aps_that_are_cut_off_are_warned_of_and_a_cpu_cannot_be_down():
    options = {"engine": "local", "frames": 1, "receivers": "centralized-lmmse"}
    results = cellfree.run({}, set=CHAIN | {"fronthaul.down_aps": 2}, **options)
    assert results.warnings == ["with what is down, APs 0 and 1 have no path to the CPU's site"]
    with pytest.raises(InputError, match="cannot be down"):
        cellfree.run({}, set=CHAIN | {"fronthaul.down_aps": 4}, **options)
