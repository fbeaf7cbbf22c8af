"""Warns when a receiver meets a model of the channel that it does not allow for.

The same goes for clusters. A receiver that does not allow for a power rule is refused, since it
would take every symbol for stronger than it is.

ADCs and other cells need no entry here. The front end counts their power as noise, so every
receiver allows for them in that simple way.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cellfree.errors import InputError
from cellfree.receiver.base import Scheme, original_of
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.setting import Setting

_BUILT_IN_PACKAGES = ("apnode.", "cpu.")


class _Model(NamedTuple):
    """A model of the channel: whether a setting has it, and what ignoring it means."""

    is_in: Callable[[Setting], bool]
    if_ignored: str


def _has_correlated_antennas(setting: Setting) -> bool:
    # No receiver uses the correlation on an OFDM grid, so there it puts none at a disadvantage.
    return setting.correlation is not None and setting.antennas > 1 and setting.waveform == "flat"


MODELS = {
    "aging": _Model(
        lambda setting: setting.fading.slot_correlation != 1 and setting.waveform == "flat",
        "it takes the channel as constant over a frame, but channel.doppler ages it; it is then "
        "too sure of its decisions, and more power can give more errors",
    ),
    "correlation": _Model(
        _has_correlated_antennas,
        "it takes the antennas as independent, but in this channel model they are correlated; at "
        "high SNR it can fall behind a linear receiver that uses the correlation",
    ),
    "clustering": _Model(
        lambda setting: setting.clustering != "all",
        "it ignores aps.clustering, so it may use every AP for every user, which a scheme that "
        "keeps to the clusters may not",
    ),
}
"""The models, by the names that `Receiver.allows_for` returns."""


def model_warnings(receiver: Scheme, setting: Setting) -> Iterator[str]:
    """Yield a warning for each model of the setting that the receiver does not allow for.

    Raises:
        InputError: If the setting has a power rule that the receiver does not allow for.
    """
    allowed_for = set(receiver.allows_for())
    is_built_in = type(original_of(receiver)).__module__.startswith(_BUILT_IN_PACKAGES)
    if not is_written_for_programs(receiver, "allows_for"):  # its own may not read these fields
        allowed_for -= {"clustering", "power-rule"}
    if setting.power_rule and receiver.direction == "uplink" and "power-rule" not in allowed_for:
        way_out = ' (if it reads observation.data_power, have its allows_for return "power-rule")'
        raise InputError(
            "it takes the data to be as strong as the pilots, but users.power_rule lowers them; "
            "users.power_control scales both, and works with any receiver"
            + ("" if is_built_in else way_out)
        )
    for name, model in MODELS.items():
        if model.is_in(setting) and name not in allowed_for:
            way_out = f' (if that is not so, have its method allows_for return "{name}")'
            yield model.if_ignored + ("" if is_built_in else way_out)
