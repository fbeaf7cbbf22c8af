"""When a point has had enough frames."""

from collections.abc import Sequence

from cellfree.metrics.tally import Errors, PointTally, Reason
from cellfree.scenario.schema import Scenario


def reason_to_stop(
    done: PointTally, scenario: Scenario, bounds: Sequence[bool], users: int
) -> Reason | None:
    """All receivers see the same frames, so a rule must hold for each of them that decides.

    Bounds do not hold a point up, unless nothing else decides.
    """
    stop = scenario.stop
    counts = [tally.decisive for tally in done.tallies]
    deciding = [(c, is_bound) for c, is_bound in zip(counts, bounds, strict=True) if c.trials]
    judged = [c for c, is_bound in deciding if not is_bound] or [c for c, _ in deciding]

    def has_errors(count: Errors) -> bool:
        return bool(stop.frames_with_errors and count.bad_frames >= stop.frames_with_errors)

    def is_precise(count: Errors) -> bool:
        low, high = count.interval(users)
        return (high - low) / 2 <= (stop.precision or 0) * count.rate

    if judged and all(has_errors(c) or (stop.precision and is_precise(c)) for c in judged):
        return "errors" if all(map(has_errors, judged)) else "precision"
    if done.frames >= scenario.frames:
        return "frames"
    return "time" if stop.seconds and done.seconds >= stop.seconds else None
