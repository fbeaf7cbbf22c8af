"""The comparison of the two sides, on runs whose errors in each frame are made up here."""

import math
from unittest import mock

import numpy as np
import pytest

import cellfree
import cpu
from cellfree.metrics.base import Conditions
from cellfree.metrics.error_counts import Errors
from cellfree.metrics.tally import PointTally, Tally
from cellfree.reporting import crossover_words, report
from cellfree.reporting.comparison import side_by_side
from cellfree.reporting.figures import rendering
from cellfree.reporting.figures.crossover_map import factor_map

C, D = "centralized", "decentralized"
FRAMES, SYMBOLS = 400, 80


def steady(errors):
    """The same number of errors in every frame, so that the rate has no uncertainty."""
    return np.full(FRAMES, errors)


def made_up(receivers, points=({},), is_coded=False):
    """A run of (side, bits, errors by frame). The busiest link has 10 bits, and a tenth more."""
    tallies, rows = [], []
    for _, _, errors in receivers:
        sums = Errors().plus(steady(SYMBOLS), errors)
        tallies.append(
            Tally(
                frames=FRAMES,
                symbols=sums.trials,
                symbol_errors=FRAMES if is_coded else sums.errors,
                symbol_error_squares=FRAMES if is_coded else sums.squares,
                frames_with_errors=sums.bad_frames,
            ).model_copy(update={"message_bits": sums} if is_coded else {})
        )
    fields = tallies[0].model_copy(update={"frames_missed": {}, "message_bits": Errors()})
    fields = fields.row_fields(Conditions(8, 10, 2))
    for point in points:
        for index, (side, bits, _) in enumerate(receivers):
            loads = {
                "fronthaul_bits": 1,
                "wire_bits": bits,
                "busiest_link_wire_bits": 10 + bits / 10,
            }
            names = {"receiver": "any", "label": f"r{index}", "side": side, "bound": side is None}
            rows.append(cellfree.Row(**fields | loads | names, point=point))
    errors = np.array([errors for _, _, errors in receivers])
    products = (errors @ errors.T)[np.triu_indices(len(errors), 1)].tolist()
    sums = PointTally(tallies=tallies, products=products)
    if is_coded:
        sums = PointTally(
            tallies=tallies, products=[FRAMES] * len(products), message_products=products
        )
    return cellfree.Results(
        rows=rows,
        progress=[sums] * len(points),
        scenario={"name": "made-up"},
        engine="",
        warnings=[],
        versions={},
        maps=[],
    )


@pytest.mark.parametrize("is_coded", [False, True])
def test_each_side_pays_for_its_cheapest_mixture_and_a_genie_sets_no_target(is_coded):
    receivers = [(C, 900, steady(8)), (C, 500, steady(12)), (None, 0, steady(1))]
    receivers += [(D, 400, steady(9)), (D, 9000, steady(9)), (D, 100, steady(12))]
    total, busiest = made_up(receivers, is_coded=is_coded).crossover(margin=1.25)
    assert total.target == 10 / SYMBOLS
    assert (total.centralized.bits, total.decentralized.bits) == pytest.approx((700, 300))
    assert (total.centralized.receivers, total.decentralized.receivers) == (
        ["r0", "r1"],
        ["r3", "r5"],
    )
    assert (total.winner, total.factor, busiest.factor) == (
        D,
        pytest.approx(7 / 3),
        pytest.approx(2),
    )


@pytest.mark.parametrize(
    ("receivers", "winner", "text"),
    [
        ([(C, 100, 8), (D, 300, 8), (D, 100, 12)], C, "C 2.0"),
        ([(C, 100, 8), (D, 300, 8)], C, "C 3.0*"),
        ([(C, 900, 8), (D, 10, 11)], C, "C only"),
        ([(C, 100, 8), (C, 50, 12), (D, 0, 9)], D, "D ∞"),
        ([(C, 100, 8), (D, 100, 9)], "undecided", "(1.0)"),
        ([(C, 100, 0), (D, 300, 8)], "too few errors", "?"),
    ],
)
def test_the_rule_is_the_same_for_both_sides(receivers, winner, text):
    found = made_up([(side, bits, steady(n)) for side, bits, n in receivers]).crossover()[0]
    assert (found.winner, crossover_words.cell_text(found)) == (winner, text)
    other = {C: D, D: C}
    swapped = made_up([(other[side], bits, steady(n)) for side, bits, n in receivers]).crossover()[
        0
    ]
    assert swapped.winner == other.get(winner, winner)
    assert crossover_words.cell_text(swapped) == text.translate(str.maketrans("CD", "DC"))


def bursty(rng):
    """All receivers share each frame's bursts. The true rates are as 1 : 2 and 1.1 : 1.5."""
    shared = rng.poisson(rng.exponential(6, FRAMES) * (rng.random(FRAMES) < 1 / 3))
    own = [(C, 1000, 0), (C, 200, 1), (D, 900, 0.1), (D, 500, 0.5)]
    return made_up(
        [(side, bits, shared + rng.poisson(2 * more, FRAMES)) for side, bits, more in own]
    )


def test_the_interval_covers_the_true_factor_and_is_no_wider_than_the_estimates_scatter():
    rng = np.random.default_rng(0)
    found = [bursty(rng).crossover()[0] for _ in range(120)]
    truth = (1000 - 0.25 * 800) / (900 - 0.15 / 0.4 * 400)
    low, high = np.transpose([each.factor_interval for each in found])
    assert 0.88 < np.mean((low <= truth) & (truth <= high)) < 1
    scatter = np.std([each.factor for each in found])
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * scatter, rel=0.2)
    for each in found:
        assert (each.winner == "undecided") == (
            each.factor_interval[0] <= 1 <= each.factor_interval[1]
        )


def test_a_side_that_misses_the_target_by_chance_has_not_lost():
    rng = np.random.default_rng(0)
    errors = rng.poisson(1, FRAMES)
    worse = rng.permutation(errors) + (np.arange(FRAMES) < 0.26 * errors.sum())
    found = made_up([(C, 900, errors), (D, 100, worse)]).crossover()[0]
    assert (found.decentralized.bits, found.winner) == (math.inf, "undecided")
    assert found.factor_interval == (0, 9)


def test_a_sure_winner_whose_factor_is_not_sure_is_marked():
    errors = np.random.default_rng(0).poisson(1, FRAMES)
    worse = errors + (np.arange(FRAMES) < 0.24 * errors.sum())
    found = made_up([(C, 100, errors), (D, 9000, errors), (D, 200, worse)]).crossover()[0]
    assert crossover_words.cell_text(found) == "C~2.0*"


def test_a_sweep_with_both_sides_has_the_maps_in_its_report_with_labels_as_text():
    receivers = [(C, 100, steady(8)), (D, 300, steady(8))]
    results = made_up(receivers, [{"aps.file": "$a$.csv"}, {"aps.file": "$\\b$.csv"}])
    results.rows[0] = results.rows[0].model_copy(update={"label": "<b>"})
    with mock.patch.object(rendering, "render", only_maps):
        files = report.report_files(results)
        assert len(report.report_files(made_up(receivers))) == 1
    assert {"figures/crossover.pdf", "figures/crossover-strict.png"} < set(files)
    assert b"100 bits: &lt;b&gt;" in files["report.html"]


def only_maps(draw, render=rendering.render):
    """The other figures take long to draw, and have tests of their own."""
    return render(draw) if draw.func is factor_map else None


def test_each_cell_of_the_map_stands_under_its_own_keys_and_the_panels_share_one_scale():
    points = [{"aps.antennas": n, "seed": 0, "users.count": k} for n in (1, 2, 4) for k in (4, 8)]
    results = made_up([(C, 100, steady(8)), (D, 100, steady(8))], points)
    for index, point in enumerate(points):
        bits = 400 * point["aps.antennas"] / point["users.count"]
        loads = {"wire_bits": bits, "busiest_link_wire_bits": 2 * bits}
        results.rows[2 * index] = results.rows[2 * index].model_copy(update=loads)
    figure = results.plot_crossover()
    assert figure._repr_png_().startswith(b"\x89PNG")  # or a notebook would not show it
    total, busiest, scale = figure.axes
    written = {text.xy: text.get_text() for text in total.texts if min(text.xy) > 0}
    assert [[written[x + 0.5, y + 0.5] for x in range(2)] for y in range(3)] == [
        ["(1.0)", "C 2.0*"],
        ["D 2.0*", "(1.0)"],
        ["D 4.0*", "D 2.0*"],
    ]
    assert scale.get_xlim() == pytest.approx((1 / 16, 16))
    assert total.patches[2].get_facecolor() == total.patches[5].get_facecolor()
    assert total.patches[2].get_facecolor() != total.patches[1].get_facecolor()
    assert total.patches[2].get_facecolor() != busiest.patches[2].get_facecolor()


class OwnAtCpu(cpu.SampleForwarding):
    async def run_cpu(self, cpu):
        await self.observations(cpu)
        return guess(cpu.setting, len(cpu.pilots.assignment))


class OwnAtAps(cellfree.Receiver):
    async def run(self, node):
        return guess(node.setting, len(node.observation.gain))


def guess(setting, frames):
    return cellfree.Estimate(symbols=np.zeros((frames, setting.users, setting.data_slots), int))


def test_a_rows_side_follows_from_its_receiver_and_a_users_own_joins_in():
    sides = {OwnAtCpu: C, OwnAtAps: D, cellfree.at_cpu(OwnAtAps): C, "stripe-lmmse": D}
    sides |= {"lsfd": D, "centralized-lmmse": C, "perfect-csi": None}
    results = cellfree.run({}, receivers=list(sides), frames=2, engine="local")
    assert [row.side for row in results.rows] == list(sides.values())

    results = cellfree.run({}, receivers=[OwnAtCpu, OwnAtAps], frames=32, engine="local")
    assert [(each.winner, each.factor) for each in results.crossover()] == [(D, math.inf)] * 2


def test_results_that_cannot_be_compared_are_refused_with_the_reason():
    both = made_up([(C, 100, steady(8)), (D, 100, steady(8))])
    older = [row.model_copy(update={"side": None}) for row in both.rows]
    for results, margin, reason in [
        (both, 0.25, "at least 1"),
        (both, math.nan, "at least 1"),
        (both, "1.5", "at least 1"),
        (made_up([(D, 100, steady(8)), (None, 0, steady(1))]), 2, "no centralized receiver"),
        (cellfree.Results.of(side_by_side([both, both])), 2, "one run"),
        (both.model_copy(update={"rows": older}), 2, "did not store their side"),
    ]:
        with pytest.raises(cellfree.InputError, match=reason):
            results.crossover(margin)
