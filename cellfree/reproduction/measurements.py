"""Reads a paper's quantities off the results of its experiments."""

import math
from collections.abc import Mapping, Sequence

from cellfree.metrics import intervals
from cellfree.metrics.tally import Errors, PointTally
from cellfree.reproduction.cases import Case, Curve
from cellfree.reproduction.schema import Quantity
from cellfree.reproduction.uncertain import Uncertain, crossing
from cellfree.results.records import Row, RunRecord


class Readings:
    """The results by experiment. A quantity that a receiver does not have is NaN.

    A rate's interval allows for one more frame like the worst one seen. A run's own table allows
    for the loss of a whole user, which would hide every rate below about 1 / frames.
    """

    def __init__(self, results: Mapping[str, RunRecord]) -> None:
        self._results = results

    def row(self, case: Case) -> Row:
        """The case's row."""
        return self._results[case["experiment"]].rows[int(case["row"])]

    def read(self, repeats: Sequence[Case], quantity: Quantity) -> Uncertain:
        """At one point of a curve."""
        case, row = repeats[0], self.row(repeats[0])
        if "iteration" in case:
            values = self.by_iteration(case, quantity)[case["iteration"] - 1 :]
            return Uncertain(values[0] if values else math.nan)
        if quantity == "seconds":
            times = [self._point(each).seconds / self._point(each).frames for each in repeats]
            limits = intervals.mean(len(times), sum(times), sum(time**2 for time in times))
            return Uncertain(sum(times) / len(times), *(limits if times[1:] else ()))
        if getattr(row, quantity) is None:
            return Uncertain(math.nan)
        if quantity == "nmse_db":
            return Uncertain(getattr(row, quantity), *row.nmse_db_interval or ())
        counts = self._counts(case, quantity)
        if counts is None:  # the bits of uncoded symbols, of which a run keeps only the total
            return Uncertain(getattr(row, quantity), *row.ber_interval or ())
        return Uncertain(counts.rate, *counts.interval_with(counts.worst))

    def by_iteration(self, case: Case, quantity: Quantity) -> list[float]:
        """Its value after each iteration, if the receiver told."""
        return list(getattr(self.row(case), f"{quantity}_by_iteration", []))

    def crossing(self, curve: Curve, quantity: Quantity, level: float) -> Uncertain:
        """Where the quantity falls to `level`. Rates and times are straight on a log scale."""
        points = {x: self.read(repeats, quantity) for x, repeats in curve.items()}
        if quantity == "nmse_db":
            return crossing(points, level)
        burst = 0  # frames that fail as a whole get rare further on, and may just not have come
        for x, (case, *_) in curve.items():
            counts = self._counts(case, quantity)
            if counts and (worst := max(burst, counts.worst)):
                rate = counts.rate or 0.5 / counts.trials  # a log scale has no 0
                points[x] = Uncertain(rate, *counts.interval_with(worst))
                burst = counts.worst or burst
        return crossing({x: point.log() for x, point in points.items()}, math.log(level))

    def _point(self, case: Case) -> PointTally:
        progress = self._results[case["experiment"]].progress
        return progress[int(case["row"]) // len(progress[0].tallies)]

    def _counts(self, case: Case, quantity: Quantity) -> Errors | None:
        tallies = self._point(case).tallies
        tally = tallies[int(case["row"]) % len(tallies)]
        counts = {"ser": tally.symbol_counts, "ber": tally.message_bits}.get(quantity)
        return counts if counts and counts.trials else None
