"""Results as tables with short cells, for people to read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from cellfree.results.records import Difference, Row

NOT_MEASURED = "\N{EN DASH}"
_ENDINGS = {
    None: " so far",
    "frames": "",
    "errors": " (enough errors)",
    "precision": " (precise enough)",
    "time": " (time was up)",
}
BOUND_NOTE = "* A bound: this receiver is given the true symbols or the true channel."


def describe(point: Mapping[str, Any]) -> str:
    """A point of a sweep in words.

    >>> describe({"users.power_dbm": 10, "fronthaul.topology": "tree"})
    'users.power_dbm = 10, fronthaul.topology = tree'
    """
    return ", ".join(f"{key} = {value}" for key, value in point.items())


def marked(row: Row) -> str:
    """The receiver's label, with a star if it is a bound."""
    return row.label + " *" * row.bound


def _rate(value: float | None) -> str:
    if value is None:
        return NOT_MEASURED
    return f"{value:.2e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def _significant(value: float | None) -> str:
    if value is None:
        return NOT_MEASURED
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _interval(rate: float | None, interval: tuple[float, float] | None) -> str:
    if interval is None:
        return NOT_MEASURED
    low, high = map(_rate, interval)
    return f"{low} to {high}" if rate else f"below {high}"


_COLUMNS: dict[str, Callable[[Row], str]] = {
    "Receiver": marked,
    "BER": lambda row: _rate(row.ber),
    "BER 95% interval": lambda row: _interval(row.ber, row.ber_interval),
    "Bit errors": lambda row: f"{row.bit_errors:,}" if row.bits else NOT_MEASURED,
    "BLER": lambda row: _rate(row.bler),
    "SER": lambda row: _rate(row.ser),
    "95% interval": lambda row: _interval(row.ser, row.ser_interval),
    "Errors": lambda row: f"{row.symbol_errors:,}" if row.symbols else NOT_MEASURED,
    "Symbols": lambda row: f"{row.symbols:,}" if row.symbols else NOT_MEASURED,
    "NMSE dB": lambda row: NOT_MEASURED if row.nmse_db is None else f"{row.nmse_db:.2f}",
    "Fronthaul bits/frame": lambda row: f"{row.fronthaul_bits:,.0f}",
    "Mbit/s": lambda row: _significant(row.fronthaul_mbps),
    "Busiest link": lambda row: f"{row.busiest_link_bits:,.0f}",
    "Latency µs": lambda row: _significant(1e6 * row.latency_s),
    "SE bit/s/Hz": lambda row: NOT_MEASURED if row.se_mean is None else f"{row.se_mean:.2f}",
    "Diverged frames": lambda row: f"{row.diverged_frames:,}",
}


def columns(rows: Sequence[Row]) -> dict[str, Callable[[Row], str]]:
    """Each column's heading and cell. Those that no row needs are left out."""
    needed_by = {"Latency µs": "latency_s", "SE bit/s/Hz": "se_mean"}
    needed_by |= dict.fromkeys(["BER", "BER 95% interval", "Bit errors", "BLER"], "blocks")
    needed_by |= dict.fromkeys(["Mbit/s", "Busiest link"], "fronthaul_bits")
    hidden = {name for name, field in needed_by.items() if not any(getattr(r, field) for r in rows)}
    if "BLER" not in hidden and all(row.blocks or not row.symbols for row in rows):
        hidden |= {"95% interval", "Errors", "Symbols"}
    return {heading: cell for heading, cell in _COLUMNS.items() if heading not in hidden}


def by_point(rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """The rows of each point, under a heading."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(describe(row.point), []).append(row)
    return [
        (f"{point}{': ' if point else ''}{_extent(group)}", group)
        for point, group in groups.items()
    ]


def _extent(rows: Sequence[Row]) -> str:
    def listed(texts: Iterable[str]) -> str:
        return " or ".join(dict.fromkeys(texts))

    frames = listed(f"{row.frames:,} frames{_ENDINGS[row.stopped_by]}" for row in rows)
    rates = listed(f"{row.frame_rate_hz:,g}" for row in rows)
    return frames + f"; Mbit/s at {rates} frames a second" * any(r.fronthaul_bits for r in rows)


def difference_cells(differences: Sequence[Difference]) -> list[list[str]]:
    """A header, then each point's differences from its first receiver that decides."""
    cells = [["Point", "Receiver", "Against", "Rate", "Difference", "95% interval", ""]]
    firsts: dict[str, str] = {}
    for pair in differences:
        if firsts.setdefault(describe(pair.point), pair.first) == pair.first:
            name, rate, ends = "SER", pair.ser, pair.ser_interval
            if pair.ber is not None:
                name, rate, ends = "BER", pair.ber, pair.ber_interval
            interval, verdict = "too few errors", ""
            if ends:
                low, high = -ends[1], -ends[0]
                interval = f"{_rate(low)} to {_rate(high)}"
                verdict = "better" if high < 0 else "worse" if low > 0 else "not told apart"
            pairing = [describe(pair.point), pair.second, pair.first]
            cells.append([*pairing, name, _rate(-rate), interval, verdict])
    return cells
