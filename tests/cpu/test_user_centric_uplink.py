"""The uplink receivers under clusters and power rules, against the monograph's code and tables."""

from unittest import mock

import numpy as np
import pytest

import cellfree
from cellfree import Estimate, InputError
from cellfree.arrays import power
from cellfree.dsp import CentralCombining, LargeScaleDecoding, LocalCombining
from cellfree.engine.data_powers import drops_of, with_best_powers
from cellfree.engine.worker import Worker
from cellfree.study.plan import plan_study
from cellfree.testing.variations import Variation
from tests import vectors
from tests.helpers import SMALL, batch, job, rows

SCHEMES = {
    "ul_mmse": "centralized-lmmse",
    "ul_p_mmse": "p-mmse",
    "ul_p_rzf": "p-rzf",
    "ul_mr_centralized": "mr:combining=centralized",
    "ul_l_mmse_opt_lsfd": "lsfd",
    "ul_lp_mmse_nopt_lsfd": "lp-mmse",
    "ul_mr_nopt_lsfd": "mr",
    "ul_lp_mmse_no_lsfd": "lp-mmse:weights=equal",
    "ul_mr_no_lsfd": "mr:weights=equal",
}
# Nine APs far apart, so that most users share no AP with some of the others.
SPARSE = {"aps.count": 9, "aps.spacing_m": 200, "users.count": 8, "frame.pilots": 2}
SPARSE |= {"aps.clustering": "dcc", "fronthaul.topology": "star", "users.power_dbm": 30}
CLUSTERED = SMALL | {"aps.clustering": "dcc", "users.count": 5}


@pytest.mark.parametrize("name", vectors.NETWORKS)
def test_each_users_efficiency_is_that_of_the_monographs_code(name, tmp_path):
    expected, keys = vectors.load(name)["se"], vectors.keys(name, tmp_path)
    found = {}
    for changes, schemes in [
        ({}, SCHEMES),
        ({"aps.clustering": "all"}, {"ul_mmse_all": "centralized-lmmse"}),
        ({"users.power_rule": "max-min"}, {"ul_lp_mmse_nopt_lsfd_maxmin": "lp-mmse"}),
        ({"users.power_rule": "fractional"}, {"ul_lp_mmse_nopt_lsfd_fractional": "lp-mmse"}),
    ]:
        found |= zip(schemes, rows(list(schemes.values()), 1, keys | changes), strict=True)
    assert set(found) == {scheme for scheme in expected if scheme.startswith("ul_")}
    for scheme, row in found.items():
        # The vectors round a closed form to four decimals.
        is_closed_form = scheme in ("ul_mr_nopt_lsfd", "ul_mr_no_lsfd")
        tolerance = {"abs": 1e-4} if is_closed_form else {"rel": 0.03}
        assert np.ravel(row.se_by_user) == pytest.approx(expected[scheme], **tolerance), scheme


def likelihoods(receiver, frames, keys):
    """The shifts and precisions from which a CPU makes its LLRs, and the symbols that were sent."""
    (stage,) = plan_study({}, keys, [receiver]).stages
    aps = range(stage.job.setting.network.aps)
    drawn = stage.deployment.air.batch(range(frames), aps, aps)
    with mock.patch.object(Estimate, "from_likelihood", wraps=Estimate.from_likelihood) as spy:
        Worker(stage.job, stage.job.nodes).run(drawn)
    shift, precision, constellation, *_ = spy.call_args.args
    return shift, precision, constellation.points[drawn.symbols]


def measured_efficiency(receiver, frames, keys):
    """Each user's log2(1 + SINR), from the mean gain of real symbols and the power of the rest."""
    shift, _, sent = likelihoods(receiver, frames, keys)
    signal = abs((shift * sent.conj()).mean((0, 2))) ** 2
    return np.log2(1 + signal / (power(shift).mean((0, 2)) - signal))


def test_the_sinr_of_real_symbols_is_that_of_the_use_and_then_forget_bound(tmp_path):
    keys = vectors.keys("net1", tmp_path) | {"frame.data": 8, "users.power_rule": "fractional"}
    network = vectors.load("net1")
    expected = np.array(network["se"]["ul_lp_mmse_nopt_lsfd_fractional"])
    expected /= 1 - network["pilots"] / network["slots"]
    assert measured_efficiency("lp-mmse", 600, keys) == pytest.approx(expected, 0.05)


def test_the_cpus_own_sinrs_average_to_the_ergodic_efficiency(tmp_path):
    network = vectors.load("net1")
    _, precision, _ = likelihoods("p-mmse", 200, vectors.keys("net1", tmp_path) | {"frame.data": 1})
    expected = np.array(network["se"]["ul_p_mmse"]) / (1 - network["pilots"] / network["slots"])
    assert np.log2(1 + precision).mean((0, 2)) == pytest.approx(expected, 0.05)


@pytest.mark.parametrize(
    ("receiver", "changes"),
    [
        ("lp-mmse", {"users.power_rule": "max-min", "fronthaul.loss": 0.2}),
        ("lp-mmse:codec=bfp3", {"users.count": 2, "frame.modulation": "64qam", "frame.data": 24}),
        ("mr:weights=equal,codec=float16", {"users.power_dbm": 70}),
        ("local-mmse", {"channel.model": "local-scattering", "users.power_rule": "fractional"}),
        ("p-rzf", {"channel.cross_gain": 0.05, "users.power_rule": "sum-se"}),
    ],
)
def test_the_precision_of_the_llrs_is_the_true_sinr(receiver, changes):
    """A likelihood of precision σ is right if its shift is σ x plus noise of the power σ."""
    shift, precision, sent = likelihoods(receiver, 48, SPARSE | changes)
    is_heard = precision[..., 0] > 0
    noise = power(shift - precision * sent).mean(-1)[is_heard] / precision[is_heard, 0]
    assert noise.mean() == pytest.approx(1, 0.15)


def test_near_optimal_weights_allow_in_their_sinr_for_the_users_that_they_ignore():
    aps = list(batch(4, SPARSE).observations.values())
    assert not aps[0].overlaps.all()
    moments = [LocalCombining(each, "mr", ap).moments() for ap, each in enumerate(aps)]
    for weights in ("near-optimal", "optimal", "equal"):
        _, precision, _ = likelihoods(f"mr:weights={weights}", 4, SPARSE)
        assert precision[..., 0] == pytest.approx(LargeScaleDecoding(moments, weights).sinr, 1e-5)


def test_max_min_powers_meet_the_combiners_and_weights_of_full_power():
    keys = SPARSE | {"users.power_rule": "max-min"}
    _, precision, _ = likelihoods("mr", 2, keys)
    assert precision.min(1) == pytest.approx(precision.max(1), 1e-3)

    planned = job(keys, ["p-mmse"])
    drops = drops_of(batch(2, SPARSE), planned.seed)
    aps = with_best_powers(planned.receivers[0], "max-min", drops)
    _, expected = CentralCombining(aps, "p-mmse", at_full_power=True).detect()
    assert likelihoods("p-mmse", 2, keys)[1] == pytest.approx(expected, 1e-3)


def test_counted_bits_are_those_of_the_monographs_table():
    """Table 5.2 counts complex scalars, of 64 bits. Ours adds the clusters, and the true SINRs."""
    frames, users, antennas, pilots, data = 5, 8, 2, 2, 10
    drawn = batch(frames, SPARSE)
    root = job(SPARSE).setting.network.tree.root  # in a star, all other APs are one hop away
    expected = np.zeros((5, 2))
    for frame in range(frames):
        served = [set(np.flatnonzero(drawn.serves[ap][frame])) for ap in range(9)]
        pilot = drawn.pilots.assignment[frame]
        for ap, own in enumerate(served):
            optimal = near = equal = 0
            for user in own:
                partners = set().union(*(each for each in served if user in each))
                sharers = set(np.flatnonzero(pilot == pilot[user]))
                optimal += 64 * (3 * users + 1) / 2
                near += 64 * (3 * len(partners) + 1) / 2 + users
                near += 64 * len(sharers - partners) + 32 * (len(partners) < users)
                equal += 64 * len(sharers) + 32
            estimates, gains = 64 * data * len(own), 32 * users
            table = [(estimates, each) for each in (optimal, near, equal, gains)]
            table.append((64 * (pilots + data) * antennas, gains))
            expected += (ap != root) * (np.array(table) + np.array([0, users])) / frames
    receivers = ["lp-mmse:weights=optimal", "mr", "mr:weights=equal", "lsfd", "p-mmse"]
    for row, bits in zip(rows(receivers, frames, SPARSE), expected, strict=True):
        counted = [row.fronthaul_bits - row.statistics_bits, row.statistics_bits]
        assert counted == pytest.approx(bits), row.label


def test_without_clusters_the_partial_schemes_are_the_full_ones():
    keys = SMALL | {"users.power_dbm": 0, "frame.modulation": "16qam"}
    full_power = {"users.power_rule": "fractional", "users.power_exponent": 0}
    (partial,), (full,) = (
        rows(["p-mmse"], 4, keys | full_power),
        rows(["centralized-lmmse"], 4, keys),
    )
    assert partial.bit_errors == full.bit_errors > 0
    near, optimal = rows(["mr", "mr:weights=optimal"], 4, keys)
    assert (near.bit_errors, near.fronthaul_bits) == (optimal.bit_errors, optimal.fronthaul_bits)


def test_a_small_cell_loses_nothing_by_serving_only_its_cluster():
    every, clustered = rows(["small-cell"], 4, SPARSE | {"aps.clustering": ["all", "dcc"]})
    assert clustered.bit_errors == every.bit_errors > 0
    assert clustered.flops < every.flops


def test_max_min_powers_raise_the_weakest_small_cell():
    full, fair = rows(["small-cell"], 2, SPARSE | {"users.power_rule": ["none", "max-min"]})
    assert (np.min(fair.se_by_user, 0) > np.min(full.se_by_user, 0)).all()


def test_twins_keep_to_the_same_clusters_and_powers():
    receivers = ["lp-mmse", "lsfd", "p-rzf", "small-cell"]
    keys = CLUSTERED | {"users.power_rule": "max-min", "frame.modulation": "16qam"}
    both = rows([*receivers, *map(cellfree.at_cpu, receivers)], 2, keys)
    counts = [(row.bit_errors, row.se_by_user) for row in both]
    assert counts[:4] == counts[4:]


def test_an_ap_that_is_late_counts_as_one_that_is_down():
    """On a chain, the messages of AP 2, the last, arrive after 30 µs."""
    chain = CLUSTERED | {"fronthaul.topology": "chain", "fronthaul.cpu_at": 0}
    receivers = ["lp-mmse", "lsfd", "p-mmse"]
    waiting = [f"{name}:wait_us=25" for name in receivers]
    late = rows(waiting, 4, chain | {"fronthaul.delay_us": 10})
    down = rows(receivers, 4, chain | {"fronthaul.down_aps": 2})
    assert [row.bit_errors for row in late] == [row.bit_errors for row in down]
    assert late[0].bit_errors > rows(receivers[:1], 4, chain)[0].bit_errors


def test_rows_do_not_depend_on_the_batch():
    keys = CLUSTERED | {"users.power_rule": "fractional", "frame.code": "ldpc"}
    keys |= {"fronthaul.loss": 0.2, "fronthaul.rate_mbps": 100}
    variation = Variation("lp-mmse:codec=bfp5", {}, keys)
    (whole,), (split,) = variation.run(), variation.run(batch_frames=7)
    same = {"bit_errors", "fronthaul_bits", "statistics_bits", "flops", "latency_s"}
    assert whole.model_dump(include=same) == split.model_dump(include=same)


@pytest.mark.parametrize(
    ("receiver", "changes", "reason"),
    [
        ("mr:combining=centralized,weights=equal", {}, "centralized has no weights"),
        ("mr:codec=ecq13", {}, "fits only an AP's own samples"),
        ("lp-mmse:weights=best", {}, "near-optimal"),
        ("p-rzf", {"frame.subcarriers": 24, "frame.symbols": 3}, "OFDM"),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(receiver, changes, reason):
    with pytest.raises(InputError, match=reason):
        cellfree.plan({}, set=changes, receivers=receiver)
