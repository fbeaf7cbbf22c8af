"""When a point has had enough frames."""

from collections.abc import Sequence

from cellfree.results.tally import PointTally, Reason, Tally
from cellfree.scenario.schema import Scenario


def reason_to_stop(
    done: PointTally, scenario: Scenario, bounds: Sequence[bool], users: int
) -> Reason | None:
    """All receivers see the same frames, so a rule must hold for each of them that decides.

    Bounds do not hold a point up, unless nothing else decides.
    """
    stop = scenario.stop
    deciding = [
        (t, is_bound) for t, is_bound in zip(done.tallies, bounds, strict=True) if t.symbols
    ]
    judged = [t for t, is_bound in deciding if not is_bound] or [t for t, _ in deciding]

    def has_errors(tally: Tally) -> bool:
        return bool(stop.frames_with_errors and tally.frames_with_errors >= stop.frames_with_errors)

    def is_precise(tally: Tally) -> bool:
        low, high = tally.ser_interval(users)
        return (high - low) / 2 <= (stop.precision or 0) * tally.symbol_errors / tally.symbols

    if judged and all(
        has_errors(tally) or (stop.precision and is_precise(tally)) for tally in judged
    ):
        return "errors" if all(map(has_errors, judged)) else "precision"
    if done.frames >= scenario.frames:
        return "frames"
    return "time" if stop.seconds and done.seconds >= stop.seconds else None
