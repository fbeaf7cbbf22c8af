"""Quantities, selections and ranges, as a reader would say them."""

from collections.abc import Mapping
from typing import Any

from cellfree.reporting.key_names import key_name
from cellfree.reporting.tables import NOT_MEASURED

QUANTITIES = {"ser": "SER", "ber": "BER", "nmse_db": "NMSE", "seconds": "Time for a frame"}


def name(key: str) -> str:
    """A key without its unit."""
    return key_name(key)[0]


def setting(key: str, value: Any) -> str:
    """A key's value.

    >>> setting("users.snr_db", -13.5), setting("aps.adc_bits", 0), setting("receiver", "vb")
    ('SNR -13.5 dB', 'unquantized', 'vb')
    """
    if key in ("receiver", "experiment"):
        return str(value)
    if key == "aps.adc_bits" and not value:
        return "unquantized"
    words, unit = key_name(key)
    is_name = words[1:2].isupper() or words.startswith(("Eb/", "Doppler"))
    words = words if is_name else words[:1].lower() + words[1:]
    return f"{words} {f'{value:g}' if isinstance(value, float) else value} {unit}".strip()


def selection(where: Mapping[str, Any]) -> str:
    """Several keys' values. The experiment is only where they are found."""
    keys = [key for key in where if key != "experiment"] or list(where)[: len(where) > 1]
    return ", ".join(setting(key, where[key]) for key in keys)


def amount(value: float | None, unit: str) -> str:
    """A difference to a hundredth of a dB, or a ratio to three digits."""
    if value is None:
        return NOT_MEASURED
    return f"{value:.2f} dB" if unit == "dB" else f"{float(f'{value:.3g}'):g}×"


def span(ends: tuple[float | None, float | None], unit: str) -> str:
    """A range, which may be open.

    >>> span((0.5, None), "dB"), span((5, 20), "times")
    ('at least 0.50 dB', '5× to 20×')
    """
    low, high = (amount(end, unit) for end in ends)
    if ends[0] is None or (unit == "times" and not ends[0]):
        return "any" if ends[1] is None else f"at most {high}"
    return f"at least {low}" if ends[1] is None else f"{low.removesuffix(' dB')} to {high}"
