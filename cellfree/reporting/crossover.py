"""Finds which side needs fewer fronthaul bits at an equal error rate, at each point of a run.

1. Each row states its side, centralized or decentralized. Genie-aided rows have none, and
   those of the downlink take no part.
2. The target is a margin times the lowest error rate of any receiver of either side. The rule is
   the same for both sides, and one of them always reaches the target.
3. Each side pays the fewest bits with which its receivers reach the target. See `frontiers`.
4. The factor is the centralized side's bits divided by the decentralized side's.
5. Its interval comes from repeating steps 2 to 4 on rates that are drawn around the measured ones.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real as RealNumber
from typing import Literal, NamedTuple

import numpy as np

from cellfree.arrays import Real
from cellfree.errors import InputError
from cellfree.metrics.row import Side
from cellfree.metrics.tally import PointTally
from cellfree.reporting.frontiers import cheapest_mixtures
from cellfree.results.records import Row, RunRecord
from cellfree.scenario.schema import Value

SIDES: tuple[Side, Side] = ("centralized", "decentralized")
LOADS = {"wire_bits": "All links", "busiest_link_wire_bits": "Busiest link"}
"""The fields of a row that are compared, each with its name in words."""

DEFAULT_MARGIN = 1.25
FEWEST_BAD_FRAMES = 20
"""The number of frames with errors that every receiver needs before a point is judged."""

_DRAWS = 1000

Verdict = Literal["centralized", "decentralized", "undecided", "too few errors"]


@dataclass(frozen=True)
class Cost:
    """What one side pays to reach the target error rate.

    Attributes:
        bits: Its bits per frame, or infinity if none of its receivers reaches the target.
        receivers: The label of the receiver that it uses, or of the two that it mixes, of which
            the more accurate one is first.
        has_slack: Whether even its cheapest receiver is better than the target. A coarser
            receiver or codec, which the run did not have, might then reach it with fewer bits.
    """

    bits: float
    receivers: list[str]
    has_slack: bool


@dataclass(frozen=True)
class Crossover:
    """The comparison of the two sides at one point, on one load. See `Results.crossover`."""

    point: dict[str, Value]
    load: str
    winner: Verdict
    target: float | None = None
    factor: float | None = None
    factor_interval: tuple[float, float] | None = None
    centralized: Cost | None = None
    decentralized: Cost | None = None


class _Contest(NamedTuple):
    """The receivers that compete at one point.

    Attributes:
        rows: The rows that are on a side, and decide symbols.
        rates: [draws, rows]: their measured error rates, and after those the drawn ones. None if
            there are too few errors.
    """

    rows: list[Row]
    rates: Real | None


def obstacle(results: RunRecord) -> str | None:
    """Return why the two sides of these results cannot be compared, or None if they can."""
    if not results.rows:
        return "the run has no results yet"
    if not results.progress:
        return "these results join several runs; put the receivers of both sides into one run"
    if not any(row.side or row.bound for row in results.rows):
        return "the rows are from a version that did not store their side; run the study again"
    if any(row.deadline_s is not None for row in results.rows):
        return (
            "the errors are those at a deadline, but the bits are those of the whole programs; run "
            "the study without fronthaul.deadline_us"
        )
    competing = [row for row in results.rows if competes(row)]
    for side, example in zip(SIDES, ("gram-ep@cpu", "gram-ep"), strict=True):
        if not any(row.side == side for row in competing):
            return (
                f"the run has no {side} receiver that decides symbols; add one, such as {example}"
            )
    if any(getattr(row, load) is None for row in competing for load in LOADS):
        return "the run was begun by a version that did not count wire bits; run the study again"
    if not any(row.fronthaul_bits for row in competing):
        return "no receiver sends anything over the fronthaul"
    return None


def crossovers(results: RunRecord, margin: float = DEFAULT_MARGIN) -> list[Crossover]:
    """Compare the two sides at each point that has begun, on each of `LOADS`.

    Raises:
        InputError: If the margin is not a number of at least 1, or there is an `obstacle`.
    """
    if not isinstance(margin, RealNumber) or not 1 <= float(margin) < math.inf:
        raise InputError(
            f"crossover: margin must be a number of at least 1, not {margin!r}; 1.25 allows a "
            "quarter more errors than the best receiver makes"
        )
    if reason := obstacle(results):
        raise InputError(f"crossover: {reason}")
    return [_judge(contest, load, margin) for contest in _contests(results) for load in LOADS]


def competes(row: Row) -> bool:
    """Return whether a row is a receiver's that is on a side, and decides symbols."""
    return row.direction == "uplink" and row.side is not None and bool(row.symbols or row.blocks)


def _contests(results: RunRecord) -> Iterator[_Contest]:
    """Yield the contest of each point at which both sides decide symbols."""
    for index, sums in enumerate(results.progress):
        count = len(sums.tallies)
        rows = results.rows[index * count : (index + 1) * count]
        chosen = [number for number, row in enumerate(rows) if competes(row)]
        if {rows[number].side for number in chosen} == set(SIDES):
            yield _Contest([rows[number] for number in chosen], _drawn_rates(sums, chosen))


def _drawn_rates(sums: PointTally, chosen: Sequence[int]) -> Real | None:
    """Return [draws, chosen]: the measured error rates, and then others that are as plausible.

    Receiver i has a_if errors in frame f of F, and E_i in all. To first order, the logarithms of
    the rates have the covariance

        C_ij = (Σ_f a_if a_jf / (E_i E_j) − 1 / F) F / (F − 1)

    The draws are log-normal with that covariance. The receivers saw the same frames, so their
    rates rise and fall together, and their ratios are known far better than the rates.
    """
    errors = [sums.tallies[number].decisive for number in chosen]
    if min(each.bad_frames for each in errors) < FEWEST_BAD_FRAMES:
        return None
    count, frames = len(sums.tallies), sums.frames
    products = np.zeros((count, count))
    products[np.triu_indices(count, 1)] = sums.message_products or sums.products
    products = (products + products.T)[np.ix_(chosen, chosen)]
    np.fill_diagonal(products, [float(each.squares) for each in errors])
    totals = np.array([each.errors for each in errors], float)
    covariance = (products / np.outer(totals, totals) - 1 / frames) * frames / (frames - 1)

    # The symmetric root is unique, so the draws do not depend on how LAPACK picks eigenvectors.
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(min=0)) @ directions.T
    deviations = np.random.default_rng(0).standard_normal((1 + _DRAWS, len(chosen))) @ root
    deviations[0] = 0
    return np.asarray(np.array([each.rate for each in errors]) * np.exp(deviations))


def _judge(contest: _Contest, load: str, margin: float) -> Crossover:
    rows, rates = contest
    if rates is None:
        return Crossover(point=rows[0].point, load=load, winner="too few errors")
    targets = margin * rates.min(1)
    (central, central_bits), (decentral, decentral_bits) = (
        _cost(rows, rates, targets, side, load) for side in SIDES
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.where(central_bits == decentral_bits, 1, central_bits / decentral_bits)
    # A factor can be infinite, so the quantiles are not interpolated.
    low, high = np.quantile(factors[1:], [0.025, 0.975], method="nearest")
    low, high = min(low, factors[0]), max(high, factors[0])
    winner: Verdict = "undecided"
    if high < 1:
        winner = "centralized"
    elif low > 1:
        winner = "decentralized"
    return Crossover(
        point=rows[0].point,
        load=load,
        winner=winner,
        target=float(targets[0]),
        factor=float(factors[0]),
        factor_interval=(float(low), float(high)),
        centralized=central,
        decentralized=decentral,
    )


def _cost(
    rows: Sequence[Row], rates: Real, targets: Real, side: Side, load: str
) -> tuple[Cost, Real]:
    """Return what a side pays at the measured rates, and its bits in all cases: [draws]."""
    members = [number for number, row in enumerate(rows) if row.side == side]
    bits = np.array([getattr(rows[number], load) for number in members], float)
    mixtures = cheapest_mixtures(bits, rates[:, members], targets)
    least = float(mixtures.bits[0])
    used = dict.fromkeys([mixtures.accurate[0], mixtures.coarse[0]]) if least < math.inf else {}
    cost = Cost(
        bits=least,
        receivers=[rows[members[number]].label for number in used],
        has_slack=bool(0 < least == bits.min()),
    )
    return cost, mixtures.bits
