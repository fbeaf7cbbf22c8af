"""`Row`: the results of one receiver at one point of a sweep, with the fields of every metric."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import model_validator

from cellfree.metrics.base import Record, merge_fields
from cellfree.metrics.definitions import (
    METRICS,
    ap_power,
    channel_nmse,
    decoded_errors,
    divergence,
    fronthaul_load,
    latency,
    latency_distribution,
    measured_sinr,
    operations,
    ser_stage,
    spectral_efficiency,
    symbol_errors,
)
from cellfree.receiver.base import Direction
from cellfree.scenario.schema import Value

Reason = Literal["frames", "errors", "precision", "time"]
"""The stop rule that ended a point."""

Side = Literal["centralized", "decentralized"]
"""Whether a receiver's APs forward their samples, or process them."""

# Users' scripts may read the columns of results.csv by position, so these fields keep their order.
# The fields of any other metric follow them.
_FORMAT_1_ORDER = """
    receiver label bound point frames deciders symbols symbol_errors frames_with_errors
    ser ser_interval bits bit_errors ber ber_interval blocks block_errors bler bler_interval
    nmse_db nmse_db_interval nmse_over fronthaul_bits busiest_link_bits envelope_bits latency_s
    diverged_frames stopped_by frame_rate_hz fronthaul_mbps se_mean se_5th_percentile se_by_user
    ser_by_iteration ber_by_iteration nmse_db_by_iteration link_bits
"""


class _CommonFields(Record):
    """The fields of a row that belong to no metric."""

    receiver: str
    label: str
    bound: bool
    point: dict[str, Value]
    frames: int
    stopped_by: Reason | None = None
    side: Side | None = None


class _Direction(Record):
    """One more such field. It comes last, so that the earlier columns keep their places."""

    direction: Direction = "uplink"


def _check_metrics() -> None:
    """Raise `TypeError` for a metric that would clash with another, or break old run folders."""
    names = [metric.name for metric in METRICS]
    for metric in METRICS:
        if names.count(metric.name) > 1:
            raise TypeError(f"two metrics are named {metric.name}; rename the new one")
        for field, info in metric.fields.model_fields.items():
            if info.is_required() and field not in _FORMAT_1_ORDER.split():
                raise TypeError(f"{metric.name}: give {field} a default, since older rows lack it")


_check_metrics()

if TYPE_CHECKING:
    # A type checker cannot follow `merge_fields`, so it is shown the same fields by inheritance.
    class _AllFields(
        _CommonFields,
        symbol_errors.RowFields,
        ser_stage.RowFields,
        decoded_errors.RowFields,
        channel_nmse.RowFields,
        fronthaul_load.RowFields,
        latency.RowFields,
        latency_distribution.RowFields,
        operations.RowFields,
        spectral_efficiency.RowFields,
        divergence.RowFields,
        ap_power.RowFields,
        measured_sinr.RowFields,
        _Direction,
    ): ...

else:
    _AllFields = merge_fields(
        "_AllFields",
        Record,
        [_CommonFields, *(metric.fields for metric in METRICS), _Direction],
        first=_FORMAT_1_ORDER.split(),
    )


class Row(_AllFields):
    """The results of one receiver or precoder at one point of a sweep.

    A row is an immutable pydantic model, so `model_dump()` gives it as a dictionary. The manual's
    page "Results" defines every field, with the equations. In short:

    | Subject | Fields |
    |---|---|
    | Symbol errors | `ser`, `ser_interval`, `symbols`, `symbol_errors`, `deciders`, `ser_stage` |
    | Bit errors | `ber`, `ber_interval`, `bits`, `bit_errors`, `frames_with_errors` |
    | Block errors | `bler`, `bler_interval`, `blocks`, `block_errors` |
    | Goodput of NR slots | `goodput_mbps`, `goodput_mbps_interval` |
    | Channel error | `nmse_db`, `nmse_db_interval`, `nmse_over` |
    | After each iteration | `ser_by_iteration`, `ber_by_iteration`, `nmse_db_by_iteration` |
    | Bits per frame | `fronthaul_bits`, `busiest_link_bits`, `link_bits`, `envelope_bits` |
    | In packets | `wire_bits`, `busiest_link_wire_bits`, `messages`, `statistics_bits` |
    | Bits per second | `fronthaul_mbps`, `wire_mbps`, `frame_rate_hz` |
    | Share of a link's rate | `utilization`, `link_utilization` |
    | Latency | `latency_s`, `latency_p50_s`, `latency_p99_s`, `latency_max_s`, `latency_ccdf` |
    | Deadline | `deadline_s`, `late_share`, `late_share_interval`, `late_frames` |
    | Operations per frame | `flops`, `busiest_node_flops`, `computing` |
    | Spectral efficiency | `se_mean`, `se_mean_interval`, `se_5th_percentile`, `se_by_user` |
    | Divergence | `diverged_frames` |
    | Downlink | `ap_power`, `ap_power_interval`, `ap_power_by_ap`, `measured_sinr_db_by_user` |

    With a channel code, the bits are message bits after decoding. Where a receiver does not
    estimate something, the rate is None, the count is 0 and the list is empty.

    Attributes:
        receiver: The receiver's name.
        label: The label that the scenario gives the receiver, or else its name and given options.
        bound: Whether the receiver is genie-aided: it was given the true symbols or channel.
        side: "centralized" if the receiver's APs forward their samples, even if relays add them up
            as in `hybrid-lmmse`, and "decentralized" if each AP processes its own. None if it is
            genie-aided, and in a row that was stored without a side.
        direction: "uplink" for a receiver, and "downlink" for a precoder.
        point: The swept keys, each with its value at this point.
        frames: The number of frames that have been run.
        stopped_by: The stop rule that ended the point: "frames", "errors", "precision" or "time".
            None while the point is unfinished.

    Examples:
        A rate comes with its counts and with its 95% interval.

        >>> import cellfree
        >>> scenario = {"aps": {"count": 4}, "users": {"count": 3}, "frame": {"data": 10}}
        >>> (row,) = cellfree.run(scenario, receivers="small-cell", frames=20, engine="local").rows
        >>> row.symbols  # 20 frames, 3 users and 10 data slots
        600
        >>> row.ser == row.symbol_errors / row.symbols
        True
        >>> low, high = row.ser_interval
        >>> low <= row.ser <= high
        True
    """

    @model_validator(mode="before")
    @classmethod
    def _complete_older_row(cls, stored: Any) -> Any:
        """Give a row of an earlier version the stage of its SER, and its wire bits."""
        if not isinstance(stored, dict):
            return stored
        is_coded, has_history = bool(stored.get("blocks")), bool(stored.get("ber_by_iteration"))
        stage = ser_stage.of_earlier_version(is_coded, has_history)
        return {"ser_stage": stage} | fronthaul_load.of_earlier_version(stored) | stored
