"""Judges each claim by the interval of its measurement, and writes the verdicts as claims.json."""

import json
import math
from collections.abc import Sequence
from typing import Literal

from cellfree.reproduction import cases, wording
from cellfree.reproduction.measurements import Measurements
from cellfree.reproduction.schema import FORMAT, Claim, Range
from cellfree.reproduction.uncertain import Uncertain, difference, ratio
from cellfree.results.records import Record

Outcome = Literal["does not hold", "undecided", "holds"]

OUTCOMES: tuple[Outcome, ...] = ("does not hold", "undecided", "holds")
"""All outcomes, from the least favourable to the most."""


class Verdict(Record):
    """One claim of a paper, what we measured for it, and whether it holds.

    Attributes:
        paper: The paper's short name.
        claim: The claim, in our words.
        measured: What was compared, in words. If the claim is made for several cases, this and the
            numbers below belong to the least favourable case.
        value: The measured difference or ratio. It is None if the experiment gives only limits.
        interval: The 95% interval of `value`. None means that there is no limit on that side.
        unit: "dB" for a difference, and "times" for a ratio.
        accepted: The range in which the claim holds, again with None for no limit.
        verdict: "holds" if the interval lies within that range, "does not hold" if it lies wholly
            outside, and "undecided" otherwise.
    """

    paper: str
    claim: str
    measured: str
    value: float | None
    interval: Range
    unit: Literal["dB", "times"]
    accepted: Range
    verdict: Outcome


def as_json(verdicts: Sequence[Verdict], quick: bool) -> str:
    """Return the text of claims.json."""
    claims = [verdict.model_dump() for verdict in verdicts]
    return json.dumps({"format": FORMAT, "quick": quick, "claims": claims}, indent=1)


def outcome(result: Uncertain, accepted: Range) -> Outcome:
    """Return whether a result's interval lies within the accepted range, outside it, or neither.

    An interval that only touches the range from outside leaves the claim undecided.

    >>> [outcome(Uncertain(1, 0.5, 1.5), (None, at_most)) for at_most in (0.4, 1.2, 1.6)]
    ['does not hold', 'undecided', 'holds']
    """
    at_least, at_most = _limits(accepted)
    if at_least <= result.low and result.high <= at_most:
        return "holds"
    if result.high < at_least or at_most < result.low:
        return "does not hold"
    return "undecided"


def judge(
    paper: str, claim: Claim, all_cases: Sequence[cases.Case], measurements: Measurements
) -> Verdict:
    """Measure a claim and return its verdict.

    A claim that is made for several cases gets the verdict of the least favourable one.

    Args:
        paper: The paper's short name.
        claim: The claim's entry in paper.toml.
        all_cases: The cases of all the paper's experiments.
        measurements: The results of those experiments.
    """
    comparisons = cases.comparisons(claim, all_cases)
    results = [(each.where, _measure(claim, each, measurements)) for each in comparisons]
    where, result = min(results, key=lambda pair: _favourability(pair[1], claim.accepted))
    return Verdict(
        paper=paper,
        claim=claim.says,
        measured=wording.comparison(claim, where, case_count=len(comparisons)),
        value=_finite_or_none(result.value),
        interval=(_finite_or_none(result.low), _finite_or_none(result.high)),
        unit="times" if claim.is_ratio else "dB",
        accepted=claim.accepted,
        verdict=outcome(result, claim.accepted),
    )


def _measure(claim: Claim, comparison: cases.Comparison, measurements: Measurements) -> Uncertain:
    """Return the ratio or the difference of a comparison's two sides, as `Claim` defines it."""
    if claim.crosses is None:
        first = measurements.value(comparison.first[None], claim.quantity)
        second = measurements.value(comparison.second[None], claim.quantity)
    else:
        first = measurements.crossing(comparison.first, claim.quantity, claim.crosses)
        second = measurements.crossing(comparison.second, claim.quantity, claim.crosses)
    return ratio(first, second) if claim.is_ratio else difference(first, second)


def _favourability(result: Uncertain, accepted: Range) -> tuple[int, float]:
    """Rank a result by its outcome, and then by how far inside the accepted range its value lies.

    A result without a value ranks highest within its outcome, so that one with a value is reported.
    """
    at_least, at_most = _limits(accepted)
    margin = min(result.value - at_least, at_most - result.value)
    return OUTCOMES.index(outcome(result, accepted)), margin if math.isfinite(margin) else math.inf


def _limits(accepted: Range) -> tuple[float, float]:
    """Return a range's limits, with infinities in place of None."""
    at_least, at_most = accepted
    return -math.inf if at_least is None else at_least, math.inf if at_most is None else at_most


def _finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None
