"""The table [channel]."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from cellfree.scenario import limits
from cellfree.scenario.schema.channel_file import ChannelFile
from cellfree.scenario.schema.section import Count, NumberOrNone


def _span_ends(value: Any) -> Any:
    """Return a span's two ends, given as a list, as "30..150", or as one number for both."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+(\.\d+)?\.\.[-+]?\d+(\.\d+)?", value):
        return [float(end) for end in value.split("..")]
    if isinstance(value, str) or (isinstance(value, list) and len(value) != 2):
        raise ValueError('write a span as [30, 150], or as "30..150"')
    return [value, value] if isinstance(value, int | float) else value


Degrees = Annotated[list[Annotated[float, Field(ge=-360, le=360)]], BeforeValidator(_span_ends)]
"""The two ends of a span of angles."""


class Channel(ChannelFile):
    """The table [channel]: what lies between the users and the APs.

    `cellfree.phy.channel` says how to add a model, and its keys.
    """

    noise_dbm: float = Field(-96.0, ge=-300, le=100)
    """The thermal noise power at each antenna."""
    path_loss: Literal["power-law", "umi", "uma", "inh"] = "power-law"
    """The power law of the next four keys, or a model of 3GPP TR 38.901 with its line of sight."""
    gain_at_1m_db: float = Field(-30.0, ge=-200, le=0)
    """The path gain at a distance of 1 m."""
    path_loss_exponent: float = Field(3.67, ge=0, le=8)
    """The gain falls with this power of the distance."""
    shadowing_db: float = Field(0.0, ge=0, le=20)
    """The standard deviation of log-normal shadowing."""
    shadowing_distance_m: float = Field(9.0, gt=0)
    """The distance between two users over which their shadowing's correlation halves."""
    wrap_around: bool = False
    """Whether the area is a torus, so that no user stands at an edge."""
    model: Literal["rayleigh", "local-scattering", "3d", "awgn"] = "rayleigh"
    """The model of the correlation between an AP's antennas, or "awgn" for no fading at all."""
    rician_k_db: float | None = Field(None, ge=-100, le=100)
    """The power of a line of sight over that of the scattered paths. By default there is none."""
    correlation: float = Field(0.0, ge=0, le=1)
    """For the model "rayleigh": the correlation between neighbouring antennas."""
    angular_spread_deg: float = Field(15.0, ge=0, le=180)
    """For the model "local-scattering": the standard deviation of the angle of arrival."""
    elevation_spread_deg: NumberOrNone = Field(None, ge=0, le=180)
    """For "local-scattering": the elevation's standard deviation. Unset, all lies in one plane."""
    azimuth_deg: Degrees = [-60.0, 60.0]
    """For the model "3d": the span from which a user's mean azimuth is drawn."""
    elevation_deg: Degrees = [-60.0, 60.0]
    """For the model "3d": the span from which a user's mean elevation is drawn."""
    spread_deg: Degrees = [0.0, 30.0]
    """For the model "3d": the span from which each angle's standard deviation is drawn."""
    profile: Literal["flat", "taps", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"] | None = None
    """On a grid: the power delay profile. By default "taps" with frame.subcarriers, else "flat"."""
    delay_spread_ns: float = Field(100.0, ge=0, le=1e6)
    """For the profiles "tdl-a" to "tdl-e": the RMS delay spread."""
    taps: Count = Field(16, ge=1, le=limits.TAPS)
    """For the profile "taps": the number of taps, which are one sample apart."""
    decay_taps: float | None = Field(None, ge=0.1)
    """For "taps": the number of taps over which the power falls by e. By default it stays."""
    doppler: float = Field(0.0, ge=0, le=0.5)
    """The largest Doppler shift times the duration of a symbol. Above 0, the channel ages."""
    doppler_hz: float = Field(0.0, ge=0, le=1e6)
    """On a grid: the largest Doppler shift, for Jakes's correlation in time."""
    carrier_ghz: float = Field(3.5, ge=0.01, le=1000)
    """The carrier frequency."""
    cross_gain: float = Field(0.0, ge=0, le=100)
    """The gain of a user in another cell, relative to its counterpart in this cell."""
    other_cells: Count = Field(3, ge=1, le=100)
    """The number of other cells. They interfere only if `cross_gain` is above 0."""
    interference: Literal["gaussian", "users"] = "gaussian"
    """Whether the other cells are Gaussian noise, or users with pilots, data and channels."""
    nmse: Literal["frame", "expected", "link"] = "frame"
    """What the NMSE divides the error by: a frame's energy, its expectation, or each link's."""

    @field_validator("model", mode="before")
    @classmethod
    def _point_to_rician_key(cls, name: Any) -> Any:
        """Tell whoever asks for Rician fading as a model that it has a key of its own."""
        if str(name).lower() in ("rician", "ricean", "rice"):
            raise ValueError("set channel.rician_k_db instead, which adds a line of sight")
        return name
