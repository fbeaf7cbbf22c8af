"""The literature's receivers, against centralized LMMSE, their own equations and their costs."""

import numpy as np
import pytest

import cellfree
from cellfree import InputError
from cellfree.dsp import PilotMMSE
from cellfree.receiver import registry
from cellfree.study.plan import plan_study
from tests.helpers import batch, rows

FRAMES = 6
QAM = {"aps.count": 6, "users.count": 5, "frame.pilots": 4, "frame.modulation": "16qam"}
RING = QAM | {"fronthaul.topology": "ring", "channel.model": "local-scattering"}
SPREAD = QAM | {"users.power_dbm": 40, "channel.shadowing_db": 12, "fronthaul.topology": "chain"}
AIRS = pytest.mark.parametrize("changes", [RING, SPREAD], ids=["ring", "spread gains"])


def llrs(receiver, changes):
    """The LLRs of each node that decides, when the receiver runs in the emulator."""
    chosen, found = registry.choose(receiver).receiver, []
    program = "run_cpu" if "hybrid" in receiver else "run"

    async def recording(self, node):
        estimate = await getattr(type(chosen), program)(self, node)
        if estimate.llr is not None:
            found.append(estimate.llr)
        return estimate

    spy = type("Spy", (type(chosen),), {program: recording, "__module__": __name__})
    rows([spy(**dict(chosen))], FRAMES, changes)
    return np.array(found)


def model(changes):
    """The whitened channels and samples, [APs, frames, antennas, ...], and the constellation."""
    aps = list(batch(FRAMES, changes).observations.values())
    pairs = [(PilotMMSE(ap), ap) for ap in aps]
    channels = np.array([each.whiten(each.channel) for each, _ in pairs])
    return channels, np.array([each.whiten(ap.data) for each, ap in pairs]), aps[0].constellation


def hermitian(matrices):
    return matrices.conj().swapaxes(-1, -2)


def unbiased(gram, matched):
    covariance = np.linalg.inv(np.eye(gram.shape[-1]) + gram)
    error = np.einsum("...kk->...k", covariance).real[..., None]
    return covariance @ matched / error, 1 / error - 1


def lmmse_llr(changes):
    h, y, qam = model(changes)
    sums = (hermitian(h) @ h).sum(0), (hermitian(h) @ y).sum(0)
    return qam.llr(qam.log_likelihood(*unbiased(*sums)))


def distance(found, expected):
    """The largest error of an LLR at any node, over the largest LLR of that user and frame."""
    assert len(found)
    return (abs(found - expected) / (1 + abs(expected).max((-1, -2), keepdims=True))).max()


@AIRS
@pytest.mark.parametrize(
    "receiver",
    ["pd-feedforward", "hybrid-lmmse", "hybrid-lmmse:sums_from=2", "cg:gram=full"],
)
def test_the_llrs_equal_those_of_centralized_lmmse(receiver, changes):
    assert distance(llrs(receiver, changes), lmmse_llr(changes)) < 1e-3


def test_cg_needs_all_its_steps():
    assert distance(llrs("cg:gram=full,iterations=4", RING), lmmse_llr(RING)) > 1e-3


@pytest.mark.parametrize("receiver", ["admm:gram=full,", "consensus-lmmse:"])
def test_every_aps_llrs_tend_to_those_of_centralized_lmmse(receiver):
    found = [llrs(f"{receiver}iterations={count}", RING) for count in (3, 15, 100)]
    few, more, many = (distance(each, lmmse_llr(RING)) for each in found)
    assert len(found[0]) == 6
    assert few > more > many
    assert many < 1e-3


def test_consensus_beside_an_ap_that_is_down_tends_to_lmmse_without_it():
    changes = RING | {"fronthaul.down_aps": [0], "fronthaul.cpu_at": 3}
    consensus = llrs("consensus-lmmse:iterations=100", changes)
    expected = llrs("pd-feedforward", changes)[0]
    assert sum(distance(each, expected) < 1e-3 for each in consensus) == 5


@AIRS
def test_fd_feedforward_adds_the_aps_unbiased_likelihoods(changes):
    h, y, qam = model(changes)
    shift, precision = unbiased(hermitian(h) @ h, hermitian(h) @ y)
    expected = qam.llr(qam.log_likelihood(shift.sum(0), precision.sum(0)))
    assert distance(llrs("fd-feedforward", changes), expected) < 1e-3


@pytest.mark.parametrize("antennas", [2, 8])
@pytest.mark.parametrize("variances", ["per-user", "shared"])
def test_distributed_ep_follows_its_equations(variances, antennas):
    changes = QAM | {"aps.antennas": antennas, "users.power_dbm": -5}
    h, y, qam = model(changes)

    def shared(values):  # the arrays are [APs, frames, slots, users]
        return values if variances == "per-user" else values.mean(-1, keepdims=True)

    gram, matched = (hermitian(h) @ h)[:, :, None], (hermitian(h) @ y).swapaxes(-1, -2)
    precision, shift = np.ones(matched.shape), np.zeros_like(matched)
    for _ in range(3):
        covariance = np.linalg.inv(gram + precision[..., None] * np.eye(5))
        v = shared(np.einsum("...kk->...k", covariance).real)
        p = 1 / v - precision
        q = (covariance @ (matched + shift)[..., None])[..., 0] / v - shift
        log_likelihood = qam.log_likelihood(q.sum(0), p.sum(0))
        mean, w = qam.moments(log_likelihood)
        w = shared(w).clip(1e-9)
        weight = 0.5 * (1 / w > p)
        precision = precision + weight * (1 / w - p - precision)
        shift = shift + weight * (mean / w - q - shift)
    found = llrs(f"distributed-ep:iterations=3,variances={variances}", changes)
    assert distance(found, qam.llr(log_likelihood).swapaxes(1, 2)) < 1e-2


def test_in_float32_each_link_carries_the_values_of_the_manuals_table():
    n, k, p, t, i = 2, 8, 6, 10, 5
    on_each_link = {
        "pd-feedforward": k**2 + 2 * k * t,
        "fd-feedforward": k + 2 * k * t,
        "admm:iterations=5,gram=none": 4 * k * t * i,
        "admm:iterations=5": 4 * k * t * i + 3 * k,
        "cg:iterations=5,gram=none": 2 * k * t * (2 * i + 1),
        "cg:iterations=5": 2 * k * t * (2 * i + 1) + k,
        "cg:iterations=5,gram=full": 2 * k * t * (2 * i + 1) + k + k**2,
        "distributed-ep:variances=shared": 2 * (2 * k + 1) * t * i,
        "distributed-ep": 6 * k * t * i,
        "consensus-lmmse:iterations=5": 2 * i * (k**2 + 2 * k * t),
    }
    chain = {"aps.count": 7, "fronthaul.topology": "chain", "fronthaul.cpu_at": 0}
    *others, hybrid = rows([*on_each_link, "hybrid-lmmse"], 1, chain)
    assert [row.fronthaul_bits / 6 / 32 for row in others] == list(on_each_link.values())
    values = sum(min(behind * 2 * n * (p + t), k**2 + 2 * k * t) for behind in range(1, 7))
    assert hybrid.statistics_bits == 32 * k * (1 + 2 + 3)
    assert hybrid.fronthaul_bits - hybrid.statistics_bits == 32 * values
    assert (hybrid.side, {row.side for row in others}) == ("centralized", {"decentralized"})


COARSE = ["admm:codec=bfp6", "cg:codec=float16", "consensus-lmmse:codec=bfp6,iterations=6"]
COARSE += ["distributed-ep:codec=bfp6", "hybrid-lmmse:codec=bfp9,sum_codec=bfp6,sums_from=2"]


def test_coarse_codecs_cost_few_errors_at_high_power_and_their_traffic_is_forecast():
    changes = {"aps.count": 9, "users.count": 6, "users.power_dbm": 30}
    changes["fronthaul.deliver_to"] = "cpu"
    job = plan_study({}, changes, COARSE).stages[0].job
    for receiver, row in zip(job.receivers, rows(COARSE, 16, changes), strict=True):
        assert row.ser < 0.005
        assert receiver.traffic(job.setting) == row.fronthaul_bits


@pytest.mark.parametrize("name", ["admm", "cg", "distributed-ep", "consensus-lmmse"])
def test_a_deadline_after_two_iterations_scores_their_decisions(name):
    changes = QAM | {"fronthaul.delay_us": 5, "fronthaul.deliver_to": "cpu"}
    two, more = rows([f"{name}:iterations=2", f"{name}:iterations=4"], 16, changes)
    deadline = {"fronthaul.deadline_us": 1e6 * two.latency_s + 0.01}
    (cut,) = rows([f"{name}:iterations=4"], 16, changes | deadline)
    assert cut.ser == two.ser == more.ser_by_iteration[1] != more.ser


def test_the_hybrids_relays_take_time_to_compute():
    (row,) = rows(["hybrid-lmmse:sums_from=1"], 1, QAM | {"compute.ap_gflops": 1})
    assert row.latency_s > 0
    plan = plan_study({}, {"compute.ap_gflops": 1}, ["hybrid-lmmse"])
    assert not [text for text in plan.warnings if "ap_gflops" in text]


@pytest.mark.parametrize(
    ("scenario", "receiver", "words"),
    [
        ({}, "hybrid-lmmse:codec=refine20", "relays add up"),
        ({}, "hybrid-lmmse:wait_us=5", "relays add up"),
        ({}, "hybrid-lmmse:sum_codec=ecq9", "cannot carry sums"),
        ("nr-16", "admm", "flat"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(scenario, receiver, words):
    with pytest.raises(InputError, match=words):
        cellfree.run(scenario, receivers=receiver, frames=1, engine="local")
