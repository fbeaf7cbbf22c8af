"""What a study says of the power rules that depend on the receiver, before and after it runs."""

from collections.abc import Iterator, Sequence

import numpy as np

from cellfree.dsp.power_control import MOST_ITERATIONS, OPTIMIZERS
from cellfree.engine.data_powers import checked_terms, drops_of
from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.metrics.row import Row
from cellfree.metrics.tally import PointTally
from cellfree.phy.air import Air
from cellfree.receiver.base import Receiver
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.registry import Entry
from cellfree.study.outcome import place_of

_NOTABLE_GAP = 0.03  # between two users' efficiencies; a smaller one may come from the draws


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


def power_warnings(
    rows: Sequence[Row], progress: Sequence[PointTally], jobs: Sequence[Job]
) -> list[str]:
    """Warn of optimized powers that have not converged, or have not made the users equal.

    Args:
        rows: The rows of the points that have run, with each point's receivers in turn.
        progress: The sums of the same points.
        jobs: The jobs of all points.
    """
    counts = [
        count for sums in progress for count in sums.unconverged_powers or [0] * len(sums.tallies)
    ]
    rules = (job.setting.power_rule for job in jobs for _ in job.receivers)
    equalized = [
        row
        for row, count, rule in zip(rows, counts, rules, strict=False)
        if rule == "max-min" and row.direction == "uplink" and not count
    ]
    return [*_of_convergence(rows, counts), *_of_fairness(equalized)]


def _of_convergence(rows: Sequence[Row], counts: Sequence[int]) -> Iterator[str]:
    """Warn once of each receiver whose powers did not converge, with the point that was worst."""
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


def _of_fairness(rows: Sequence[Row]) -> Iterator[str]:
    gaps = [(row.label, _typical_gap(row)) for row in rows if row.se_by_user]
    if notable := [(label, gap) for label, gap in gaps if gap > _NOTABLE_GAP]:
        labels = ", ".join(dict.fromkeys(label for label, _ in notable))
        yield (
            f'{labels}: users.power_rule "max-min" leaves one user up to '
            f"{max(gap for _, gap in notable):.0%} less spectral efficiency than another in a "
            "typical drop; it equalizes the use-and-then-forget bound, but centralized receivers "
            "and small-cell report a higher one, the mean of log2(1 + SINR)"
        )


def _typical_gap(row: Row) -> float:
    """Return the median over the drops of 1 − least SE / largest SE, among the users heard."""
    by_drop = [drop[drop > 0] for drop in np.array(row.se_by_user).T]
    return float(np.median([1 - drop.min() / drop.max() if len(drop) else 0 for drop in by_drop]))
