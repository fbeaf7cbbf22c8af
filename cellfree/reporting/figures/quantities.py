"""What an axis can show: a field of a row or a swept key, with its words, unit and scale.

A field that `_TITLES` lacks takes the title that its metric declares, as in
`goodput: float | None = Field(None, title="Goodput (Mbit/s)")`. Without one, the title is made of
the field's own words, with the unit that its suffix names.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from cellfree.reporting.key_names import axis_title, name_and_unit
from cellfree.reporting.tables import title_of_labels
from cellfree.results.records import Row

_TITLES = {
    "bound": "Genie-aided",
    "frames": "Frames run",
    "deciders": "Nodes that decide each symbol",
    "symbols": "Symbols decided",
    "bits": "Bits decided",
    "blocks": "Blocks decoded",
    "ser": "Symbol error rate",
    "ber": "Bit error rate",
    "bler": "Block error rate",
    "ser_stage": "Where symbol errors are counted",
    "nmse_db": "Channel NMSE (dB)",
    "nmse_over": "Normalization of the NMSE",
    "fronthaul_bits": "Fronthaul payload (bits per frame)",
    "fronthaul_mbps": "Fronthaul payload (Mbit/s)",
    "busiest_link_bits": "Busiest link's payload (bits/frame)",
    "wire_bits": "Load on the wire (bits per frame)",
    "wire_mbps": "Load on the wire (Mbit/s)",
    "busiest_link_wire_bits": "Busiest link on the wire (bits/frame)",
    "statistics_bits": "Channel statistics (bits per frame)",
    "envelope_bits": "Emulator's envelopes (bits per frame)",
    "messages": "Messages per frame",
    "frame_rate_hz": "Frame rate (Hz)",
    "latency_s": "Mean latency (s)",
    "latency_p50_s": "Median latency (s)",
    "latency_p99_s": "99th-percentile latency (s)",
    "latency_max_s": "Longest latency (s)",
    "late_share": "Share of late frames",
    "utilization": "Highest utilization of a link",
    "flops": "Operations per frame",
    "busiest_node_flops": "Busiest node's operations per frame",
    "se_mean": "Mean spectral efficiency (bit/s/Hz)",
    "se_5th_percentile": "5th-percentile spectral\nefficiency (bit/s/Hz)",
    "se_drops": "Drops of the users",
}
_RATES = ("ser", "ber", "bler")
_LOGARITHMIC_ENDINGS = ("_bits", "_mbps", "_s", "_errors", "messages", "flops")
_LOGARITHMIC_SPAN = 100  # A swept key whose values span this ratio gets a logarithmic axis.


class Quantity(NamedTuple):
    """A quantity to plot.

    Attributes:
        name: A field of a `Row`, such as "ser", or a swept key, such as "users.power_dbm".
        title: The title of its axis.
        is_logarithmic: Whether its axis is logarithmic.
    """

    name: str
    title: str
    is_logarithmic: bool

    @property
    def is_rate(self) -> bool:
        """Whether it is an error rate on a logarithmic axis, where 0 becomes an upper limit."""
        return self.is_logarithmic and self.name in _RATES

    def value(self, row: Row) -> Any:
        """Return the row's value, or None if the row has none."""
        return row.point[self.name] if self.name in row.point else getattr(row, self.name, None)

    def interval(self, row: Row) -> tuple[float, float] | None:
        """Return the 95% interval of the row's value, if it has one."""
        return getattr(row, f"{self.name}_interval", None)

    def stage(self, row: Row) -> str:
        """Return the words that set apart values which cannot be compared, or else nothing.

        With a code, an SER before the decoder and one after it are different quantities.
        """
        if self.name not in ("ser", "symbol_errors") or row.ser_stage is None:
            return ""
        return f"of\n{row.label}" if row.ser_stage == "unstated" else row.ser_stage

    def axis_title(self, row: Row) -> str:
        """Return the title of an axis that shows this row. Each title gets a panel of its own."""
        return f"{self.title} {self.stage(row)}".rstrip()

    def by_iteration(self, row: Row) -> list[float]:
        """Return the value after each iteration, or nothing if the receiver did not report it."""
        return list(getattr(row, f"{self.name}_by_iteration"))


def of_field(name: str) -> Quantity:
    """Return the quantity for a field of `Row`.

    >>> of_field("latency_s").title, of_field("queue_delay_s").title
    ('Mean latency (s)', 'Queue delay (s)')
    """
    declared = Row.model_fields[name].title if name in Row.model_fields else None
    title = _TITLES.get(name) or declared or _title_from_name(name)
    spans_decades = name.endswith(_LOGARITHMIC_ENDINGS) and name != "goodput_mbps"
    return Quantity(name, title, name in _RATES or spans_decades)


def of_key(key: str, rows: Sequence[Row]) -> Quantity:
    """Return the quantity for a swept key of these rows."""
    values = {row.point[key] for row in rows}
    numbers = [value for value in values if not isinstance(value, str | bool)]
    positive = [value for value in numbers if value > 0]
    is_logarithmic = (
        min(numbers, default=0) >= 0
        and len(positive) > 2
        and max(positive) >= _LOGARITHMIC_SPAN * min(positive)
        and name_and_unit(key)[1] not in ("dB", "dBm", "°")
    )
    return Quantity(key, axis_title(key), is_logarithmic)


def of_rows(name: str, rows: Sequence[Row]) -> Quantity:
    """Return the quantity for a swept key or a field of these rows."""
    if name in ("label", "receiver"):
        return Quantity(name, title_of_labels(rows), is_logarithmic=False)
    return of_key(name, rows) if name in rows[0].point else of_field(name)


def loads(rows: Sequence[Row]) -> tuple[Quantity, Quantity]:
    """Return the total load and that of the busiest link, as the figures of these rows show them.

    They are the bits on the wire if those differ from the payload in any row.
    """
    if any(row.wire_bits != row.fronthaul_bits for row in rows):
        return of_field("wire_bits"), of_field("busiest_link_wire_bits")
    return of_field("fronthaul_bits"), of_field("busiest_link_bits")


def _title_from_name(name: str) -> str:
    for suffix, unit in {"_s": "s", "_bits": "bits", "_bytes": "bytes"}.items():
        if name.endswith(suffix):
            return f"{axis_title(name.removesuffix(suffix))} ({unit})"
    return axis_title(name)
