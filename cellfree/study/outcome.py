"""Warnings about what happened in a run, as opposed to those about its scenario."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from cellfree.metrics import cells
from cellfree.metrics.definitions.fronthaul_load import is_overloaded
from cellfree.metrics.definitions.operations import is_untimed
from cellfree.metrics.row import Row

_HIGHEST_POWER = 1.01  # over the limit; a normalization by a Monte Carlo mean is not exact
_NOTABLE_SHARE = 0.005  # of the frames. The odd diverged frame shows only in its row.


def outcome_warnings(rows: Sequence[Row]) -> list[str]:
    """Return each kind of warning at most once for a receiver, with the point that was worst."""
    return [
        *_of_divergence(rows),
        *_of_overload(rows),
        *_of_untimed_computing(rows),
        *_of_power(rows),
        *_of_silence(rows),
    ]


def _of_divergence(rows: Sequence[Row]) -> Iterator[str]:
    often = (row for row in rows if row.diverged_frames > 1 and _share(row) >= _NOTABLE_SHARE)
    for row in _worst(often, _share):
        if row.direction == "downlink":
            yield (
                f"{row.label}: an AP's signal was not finite in {row.diverged_frames:,} of "
                f"{row.frames:,} frames{place_of(row)}, and that AP stayed silent"
            )
            continue
        yield (
            f"{row.label}: its iterations diverged in {row.diverged_frames:,} of {row.frames:,} "
            f"frames{place_of(row)}, and a fallback took over; such frames can raise its errors as "
            "the SNR rises"
        )


def _of_overload(rows: Sequence[Row]) -> Iterator[str]:
    for row in _worst(filter(is_overloaded, rows), lambda row: row.utilization or 0):
        sender, recipient, share = max(row.link_utilization, key=lambda link: link[2])
        yield (
            f"{row.label}: it loads the link from AP {sender} to AP {recipient} to "
            f"{cells.percent(share)} of its rate{place_of(row)}, with {row.frame_rate_hz:,g} "
            f"frames per second; a real link's queue would grow without end, so {_times(row)} no "
            "meaning; raise the link's rate, or lower frame.rate_hz"
        )


def _of_untimed_computing(rows: Sequence[Row]) -> Iterator[str]:
    for row in {row.label: row for row in rows if is_untimed(row)}.values():
        yield (
            f"{row.label}: it does not declare all of its operations, so {_times(row)} an unfair "
            "advantage: that computing takes no time; a program declares it with node.compute"
        )


def exceeds_power(row: Row) -> bool:
    """Return whether an AP has sent above its limit, by more than the noise of the measurement."""
    return row.ap_power_interval is not None and row.ap_power_interval[0] > _HIGHEST_POWER


def _of_power(rows: Sequence[Row]) -> Iterator[str]:
    for row in _worst(filter(exceeds_power, rows), lambda row: row.ap_power or 0):
        assert row.ap_power is not None
        yield (
            f"{row.label}: AP {row.ap_power_by_ap.index(row.ap_power)} sends {row.ap_power:.3g} "
            f"times its power limit on average{place_of(row)}, which gives it an unfair advantage"
        )


def _of_silence(rows: Sequence[Row]) -> Iterator[str]:
    for row in {row.label: row for row in rows if row.ap_power == 0}.values():
        cause = "an AP sends what its method run returns"
        if row.deadline_s is not None:
            cause += ", and only if that is before fronthaul.deadline_us"
        yield f"{row.label}: no AP has sent anything{place_of(row)}, so the users guess; {cause}"


def _worst(rows: Iterable[Row], severity: Callable[[Row], float]) -> Iterable[Row]:
    """Return each receiver's row with the highest severity."""
    worst: dict[str, Row] = {}
    for row in rows:
        worst[row.label] = max(worst.get(row.label, row), row, key=severity)
    return worst.values()


def _times(row: Row) -> str:
    if row.deadline_s is None:
        return "its latency has"
    return "its latency and its errors at the deadline have"


def _share(row: Row) -> float:
    return row.diverged_frames / row.frames


def place_of(row: Row) -> str:
    """Return " at KEY = VALUE" for a row of a sweep, and otherwise nothing."""
    values = ", ".join(f"{key} = {value}" for key, value in row.point.items())
    return f" at {values}" if values else ""
