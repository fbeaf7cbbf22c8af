"""Warns when a receiver meets a model of the channel that it does not allow for.

ADCs and other cells need no entry here. The front end counts their power as noise, so every
receiver allows for them in that simple way.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cellfree.receiver.base import Scheme, original_of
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
}
"""The models, by the names that `Receiver.allows_for` returns."""


def model_warnings(receiver: Scheme, setting: Setting) -> Iterator[str]:
    """Yield a warning for each model of the setting that the receiver does not allow for."""
    allowed_for = receiver.allows_for()
    is_built_in = type(original_of(receiver)).__module__.startswith(_BUILT_IN_PACKAGES)
    for name, model in MODELS.items():
        if model.is_in(setting) and name not in allowed_for:
            way_out = f' (if that is not so, have its method allows_for return "{name}")'
            yield model.if_ignored + ("" if is_built_in else way_out)
