"""The metrics, one to a file, and the list of them. `cellfree.metrics` says how to add one."""

from typing import Any

from cellfree.metrics.base import Metric
from cellfree.metrics.definitions import (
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

METRICS: tuple[Metric[Any, Any], ...] = (
    decoded_errors.METRIC,
    symbol_errors.METRIC,
    ser_stage.METRIC,
    channel_nmse.METRIC,
    fronthaul_load.METRIC,
    latency.METRIC,
    latency_distribution.METRIC,
    operations.METRIC,
    spectral_efficiency.METRIC,
    divergence.METRIC,
    ap_power.METRIC,
    measured_sinr.METRIC,
)
"""Every metric, in the order of the table's columns.

If two metrics give a value for the same field of a row, the earlier one counts. So with a channel
code, the bit errors after decoding take the place of those in the symbols.
"""
