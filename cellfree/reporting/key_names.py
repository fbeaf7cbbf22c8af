"""A scenario's keys in words."""

_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "us": "µs", "mbps": "Mbit/s", "hz": "Hz", "deg": "°"}
_NAMES = {
    "users.power": "Transmit power",
    "users.snr": "SNR",
    "users.ebn0": "Eb/N0",
    "users.count": "Users",
    "aps.adc_bits": "ADC bits",
    "aps.count": "APs",
    "aps.antennas": "Antennas",
    "channel.doppler": "Doppler × slot",
    "channel.correlation": "Correlation",
    "channel.cross_gain": "Cross gain",
    "frame.data": "Data slots",
    "frame.pilots": "Pilot slots",
    "frame.pilot_boost": "Pilot boost",
}


def key_name(key: str) -> tuple[str, str]:
    """Its name and its unit, which may be empty."""
    stem, _, suffix = key.rpartition("_")
    stem, unit = (stem, _UNITS[suffix]) if suffix in _UNITS else (key, "")
    words = stem.replace("aps.", "AP.").replace("users.", "user.")
    words = words.replace(".", " ").replace("_", " ")
    return _NAMES.get(stem, words[:1].upper() + words[1:]), unit


def axis_title(key: str) -> str:
    """A swept key as the title of an axis.

    >>> axis_title("users.power_dbm"), axis_title("fronthaul.delay_us")
    ('Transmit power (dBm)', 'Fronthaul delay (µs)')
    """
    name, unit = key_name(key)
    return f"{name} ({unit})" if unit else name
