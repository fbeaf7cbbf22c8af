"""Judges a claim by its interval, and puts the measurement into words."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from cellfree.reproduction import cases, wording
from cellfree.reproduction.measurements import Readings
from cellfree.reproduction.schema import FORMAT, Claim
from cellfree.reproduction.uncertain import Uncertain, difference
from cellfree.results.records import Record

Outcome = Literal["does not hold", "undecided", "holds"]
OUTCOMES: tuple[Outcome, ...] = ("does not hold", "undecided", "holds")


class Verdict(Record):
    """One claim of a paper, and what became of it. In a range, None is no limit.

    Attributes:
        claim: In our words.
        measured: What was compared, and where. Of several places, it is the least favourable.
        value: None if the experiment gives only limits for it.
        unit: "dB" for a difference, and "times" for a ratio.
        accepted: The range in which the claim holds.
        verdict: Whether the 95% `interval` lies within that range, outside it, or across its edge.
    """

    paper: str
    claim: str
    measured: str
    value: float | None
    interval: tuple[float | None, float | None]
    unit: Literal["dB", "times"]
    accepted: tuple[float | None, float | None]
    verdict: Outcome


def as_json(verdicts: Sequence[Verdict], quick: bool) -> str:
    """The content of claims.json."""
    claims = [verdict.model_dump() for verdict in verdicts]
    return json.dumps({"format": FORMAT, "quick": quick, "claims": claims}, indent=1)


def outcome(found: Uncertain, accepted: tuple[float | None, float | None]) -> Outcome:
    """An interval that only touches the range decides nothing.

    >>> [outcome(Uncertain(1, 0.5, 1.5), (None, most)) for most in (0.4, 1.2, 1.6)]
    ['does not hold', 'undecided', 'holds']
    """
    least, most = _ends(accepted)
    if least <= found.low and found.high <= most:
        return "holds"
    return "does not hold" if found.high < least or most < found.low else "undecided"


def judge(paper: str, claim: Claim, known: Sequence[cases.Case], readings: Readings) -> Verdict:
    """A claim that is made for several places is as good as it is at the worst of them."""
    least, most = _ends(claim.accepted)

    def favour(pair: tuple[Any, Uncertain]) -> tuple[int, float]:
        found = pair[1]
        margin = min(found.value - least, most - found.value)
        return OUTCOMES.index(outcome(found, claim.accepted)), _or(margin, math.inf)

    compared = cases.comparisons(claim, known)
    at, found = min(((each.at, _measure(claim, each, readings)) for each in compared), key=favour)
    value, low, high = (_or(x, None) for x in found)
    return Verdict(
        paper=paper,
        claim=claim.says,
        measured=_described(claim, at, len(compared)),
        value=value,
        interval=(low, high),
        unit="times" if claim.is_ratio else "dB",
        accepted=claim.accepted,
        verdict=outcome(found, claim.accepted),
    )


def _measure(claim: Claim, compared: cases.Comparison, readings: Readings) -> Uncertain:
    first, second = (
        readings.read(side[None], claim.quantity)
        if claim.crosses is None
        else readings.crossing(side, claim.quantity, claim.crosses)
        for side in (compared.first, compared.second)
    )
    if claim.is_ratio:
        return difference(first.log(), second.log()).exp()
    return difference(first, second)


def _described(claim: Claim, at: Mapping[str, Any], places: int) -> str:
    quantity = wording.QUANTITIES[claim.quantity]
    if claim.along:
        level = f"{claim.crosses:g}" + " dB" * (claim.quantity == "nmse_db")
        quantity = f"{wording.name(claim.along)} for {quantity} {level}"
    first, second, place = map(wording.selection, (claim.first, claim.second, at))
    text = f"{quantity}: [{first}] {'over' if claim.is_ratio else 'less'} [{second}]"
    return text + f", with {place}" * bool(place) + f"; the worst of {places} cases" * (places > 1)


def _ends(accepted: tuple[float | None, float | None]) -> tuple[float, float]:
    least, most = accepted
    return -math.inf if least is None else least, math.inf if most is None else most


def _or(value: float, otherwise: Any) -> Any:
    return value if math.isfinite(value) else otherwise
