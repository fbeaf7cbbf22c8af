import numpy as np
import pytest

import cellfree
from cellfree.phy.waveform.constellation import Constellation
from tests.helpers import DATA, SMALL, relative_difference, rows, save


@pytest.mark.parametrize(
    ("receiver", "name"), [("decentralized-ep", "grid"), ("centralized-ep", "centralized")]
)
def test_the_golden_capture_gives_the_references_estimates(golden, receiver, name):
    found = cellfree.detect(DATA / "capture.npz", receiver, engine="local")
    assert relative_difference(found.h_hat, golden[f"h_{name}"]).max() < 1e-4
    assert np.array_equal(found.x_hat, Constellation(2).points[golden[f"x_{name}"]])


@pytest.mark.parametrize(
    ("power_dbm", "sizes", "links"),
    [
        (0, {}, "GRID"),
        (20, {"users": 12, "pilot_length": 5, "data_length": 7, "antennas": 1}, "TREE"),
        (40, {"users": 4, "pilot_length": 4, "antennas": 4}, "GRID"),
        (30, {"users": 6}, None),
    ],
)
def test_other_sizes_give_the_references_estimates(reference, tmp_path, power_dbm, sizes, links):
    capture = reference.make_capture(20, power_dbm, 1, **sizes) | {"h": None, "x": None}
    links = links and getattr(reference, links)
    channel, probabilities = reference.receive(capture, links)
    found = cellfree.detect(
        save(tmp_path / "capture.npz", links=links, **capture),
        "decentralized-ep" if links else "centralized-ep",
        engine="local",
        set={"fronthaul.cpu_at": 3},
    )
    assert np.isclose(found.x_hat, reference.QPSK[probabilities[:, 3].argmax(-1)]).mean() >= 0.995
    assert np.median(relative_difference(found.h_hat, channel)) < 1e-4


def test_the_papers_scenario_gives_the_reference_values():
    receivers = ["decentralized-ep", "centralized-ep", "centralized-lmmse", "perfect-csi"]
    results = rows([*receivers, "genie-mmse", "genie-ep"], 2000, {"users.power_dbm": 0})
    assert [row.ser for row in results[:4]] == pytest.approx(
        [0.167, 0.144, 0.178, 0.092], abs=0.005
    )
    nmse_db = [row.nmse_db for row in results]
    assert nmse_db == pytest.approx([-12.3, -12.5, -11.0, None, -13.8, -13.8], abs=0.4)
    assert nmse_db[4] < nmse_db[5] < nmse_db[4] + 0.1


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("topology", ["tree", "grid", "chain"])
def test_sweep_equals_centralized_ep(topology, modulation):
    changes = {"fronthaul.topology": topology, "frame.modulation": modulation, "users.power_dbm": 5}
    sweep, central = rows(["decentralized-ep:schedule=sweep", "centralized-ep"], 32, changes)
    assert sweep.symbol_errors == 16 * central.symbol_errors > 0
    assert sweep.nmse_db == pytest.approx(central.nmse_db, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "changes", "bits"),
    [
        ("", {}, 4_915_200),
        (":schedule=sweep", {}, 20 * 30 * 80 * 2 * 32),
        (
            ":iterations=3",
            {"fronthaul.topology": "ring", "frame.modulation": "16qam"},
            3 * 32 * 80 * 15 * 32,
        ),
        ("", {"aps.count": 1}, 0),
    ],
)
def test_the_load_is_rounds_times_links_times_evidence(options, changes, bits):
    assert rows([f"decentralized-ep{options}"], 5, changes)[0].fronthaul_bits == bits


@pytest.mark.parametrize("topology", ["grid", "tree"])
@pytest.mark.parametrize(
    ("power_dbm", "slots", "frames"), [(45, 10, 300), (30, 100, 200), (45, 200, 16)]
)
def test_a_blow_up_is_caught_and_counted(topology, power_dbm, slots, frames):
    changes = {"fronthaul.topology": topology, "users.power_dbm": power_dbm, "frame.data": slots}
    linear, *iterative = rows(
        ["centralized-lmmse", "decentralized-ep", "centralized-ep"], frames, changes
    )
    assert all(row.nmse_db < linear.nmse_db + 2 for row in iterative)
    assert sum(row.diverged_frames for row in iterative) > 0


def test_evidence_stays_finite_on_a_mesh():
    changes = SMALL | {"aps.count": 9, "fronthaul.topology": "mesh", "users.power_dbm": 20}
    (row,) = rows(["decentralized-ep:iterations=120"], 16, changes)
    assert row.ser < 0.05  # and no warning of an overflow, which would fail the test


def test_flooding_that_cannot_cross_the_graph_suggests_a_sweep():
    def warnings(receiver):
        return cellfree.run({}, engine="local", frames=1, receivers=receiver).warnings

    assert "6 hops across" in warnings("decentralized-ep:iterations=5")[0]
    assert "schedule=sweep" in warnings("decentralized-ep:iterations=5")[0]
    assert not warnings(
        ["decentralized-ep:iterations=6", "decentralized-ep:iterations=1,schedule=sweep"]
    )
