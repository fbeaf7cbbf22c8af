"""What a study says of the power rules that depend on the receiver, before and after it runs."""

from collections.abc import Iterator, Sequence

from cellfree.dsp.power_control import MOST_ITERATIONS, OPTIMIZERS
from cellfree.engine.data_powers import checked_terms, drops_of
from cellfree.errors import InputError
from cellfree.metrics.row import Row
from cellfree.metrics.tally import PointTally
from cellfree.phy.air import Air
from cellfree.receiver.base import Receiver
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.registry import Entry
from cellfree.study.outcome import place_of


def check_sinr_terms(entries: Sequence[Entry], air: Air, checked: list[Receiver]) -> None:
    """Refuse a receiver that has no SINR terms for a rule that needs them, by trying one drop.

    Args:
        entries: The receivers of one point.
        air: The air of that point.
        checked: The receivers that have passed at earlier points. Those that pass now are added.
    """
    rule = air.uplink.power_rule
    if rule not in OPTIMIZERS:
        return
    unchecked = [e for e in entries if e.kind == "receiver" and e.receiver not in checked]
    if not unchecked:
        return
    aps = range(len(air.sites))
    drops = drops_of(air.batch(range(1), aps, aps), air.seed)
    for entry in unchecked:
        assert isinstance(entry.receiver, Receiver)
        is_its_own = is_written_for_programs(entry.receiver, "sinr_terms")
        if not is_its_own or checked_terms(entry.receiver, drops) is None:
            raise InputError(
                f'{entry.label}: users.power_rule "{rule}" needs a formula for its SINRs, and its '
                'method sinr_terms gives none; "fractional" needs only the gains'
            )
        checked.append(entry.receiver)


def convergence_warnings(rows: Sequence[Row], progress: Sequence[PointTally]) -> Iterator[str]:
    """Warn once of each receiver whose powers did not converge, with the point that was worst.

    Args:
        rows: The rows of the points, with each point's receivers in turn.
        progress: The sums of the same points.
    """
    counts = [
        count for sums in progress for count in sums.unconverged_powers or [0] * len(sums.tallies)
    ]
    by_share = sorted(zip(counts, rows, strict=True), key=lambda pair: pair[0] / pair[1].frames)
    worst = {row.label: (count, row) for count, row in by_share if count}
    for count, row in worst.values():
        failure = f"users.power_rule did not converge within {MOST_ITERATIONS:,} iterations"
        if row.direction == "downlink":
            failure = "the search for its powers did not converge"
        yield (
            f"{row.label}: {failure} "
            f"in {count:,} of {row.frames:,} frames{place_of(row)}; these have the powers of the "
            "last iteration, which fall short of the optimum"
        )
