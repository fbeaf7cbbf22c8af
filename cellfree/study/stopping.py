"""The stop rules, which say when a point has had enough frames."""

from collections.abc import Sequence

from cellfree.metrics.tally import Errors, PointTally, Reason
from cellfree.scenario.schema import Scenario


def reason_to_stop(
    sums: PointTally, scenario: Scenario, genie_aided: Sequence[bool], users: int
) -> Reason | None:
    """Return the rule that ends a point now, or None if the point needs more frames.

    All receivers see the same frames, so each receiver that decides symbols must have enough
    errors or be precise enough. Genie-aided receivers count only if no other receiver decides.

    Args:
        sums: The point's running sums.
        scenario: The point's scenario, with its stop rules and its limit on frames.
        genie_aided: For each receiver, whether it is given the true symbols or channel.
        users: The number of users.
    """
    stop = scenario.stop

    def has_enough_errors(errors: Errors) -> bool:
        return bool(stop.frames_with_errors and errors.bad_frames >= stop.frames_with_errors)

    def is_precise(errors: Errors) -> bool:
        if not stop.precision:
            return False
        low, high = errors.interval(users)
        return (high - low) / 2 <= stop.precision * errors.rate

    judged = _judged_errors(sums, genie_aided)
    if judged and all(has_enough_errors(errors) for errors in judged):
        return "errors"
    if judged and all(has_enough_errors(errors) or is_precise(errors) for errors in judged):
        return "precision"
    if sums.frames >= scenario.frames:
        return "frames"
    if stop.seconds and sums.seconds >= stop.seconds:
        return "time"
    return None


def _judged_errors(sums: PointTally, genie_aided: Sequence[bool]) -> list[Errors]:
    """Return the errors of the receivers that must meet a stop rule."""
    of_real, of_genie_aided = [], []
    for tally, has_genie in zip(sums.tallies, genie_aided, strict=True):
        errors = tally.decisive
        if errors.trials and has_genie:
            of_genie_aided.append(errors)
        elif errors.trials:
            of_real.append(errors)
    return of_real or of_genie_aided
