"""The tables [aps] and [users]."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from cellfree.scenario import limits
from cellfree.scenario.schema.section import Count, Section, Site, is_none

ColumnChoice = int | str
"""A column's heading, or its number from 1."""

PowerRule = Literal["fractional", "max-min", "sum-se"]


def _no_rule(given: Any) -> Any:
    return None if is_none(given) else given


class PositionFile(Section):
    """The keys of [aps] and of [users] that say how to read the file of positions."""

    file_unit: Literal["m", "km", "ft", "us-ft", "mi", "deg"] | None = None
    """The unit of x and y, if the file does not state it. With "deg", x is the longitude."""
    x_column: ColumnChoice | None = None
    """The column of x or of the longitude. By default, it is found by its heading."""
    y_column: ColumnChoice | None = None
    """The column of y or of the latitude."""
    height_column: ColumnChoice | None = None
    """The column of the antennas' heights above the ground, or "none" to read no heights."""


class Aps(PositionFile):
    """The table [aps]: where the access points stand, and their antennas and ADCs."""

    layout: Literal["grid", "line", "random"] = "grid"
    """How the sites are arranged, unless `file` gives them."""
    count: Count = Field(16, ge=1, le=limits.APS)
    """The number of APs."""
    spacing_m: float = Field(400 / 3, ge=0.01, le=1e5)
    """The distance between neighbouring APs. "random" fills a square of count · spacing_m²."""
    file: str | None = None
    """A file of sites, in place of `layout` and `count`."""
    id_column: ColumnChoice | None = None
    """The column of the names by which links and keys refer to the sites."""
    gflops_column: ColumnChoice | None = None
    """The column of the APs' computing speeds, or "none" to read no speeds."""
    crop_radius_m: float | None = Field(None, gt=0, le=limits.DISTANCE_M)
    """Keep only the sites and users of the files that are within this distance of `crop_centre`."""
    crop_centre: Annotated[list[float], Field(min_length=2, max_length=2)] | Site | None = None
    """A site, [latitude, longitude] or [x, y]. By default, the site nearest the middle of all."""
    antennas: Count = Field(2, ge=1, le=limits.ANTENNAS)
    """The number of antennas at each AP."""
    height_m: float = Field(0.0, ge=0, le=limits.HEIGHT_M)
    """The height of the APs above the users, or above the ground if a file gives users' heights."""
    columns: Count | None = Field(None, ge=1, le=limits.ANTENNAS)
    """For the channel model "3d": the columns of a planar array. By default it is one row."""
    antenna_spacing_wavelengths: float = Field(1.0, gt=0, le=100)
    """For the channel model "3d": the distance between neighbouring antennas."""
    clustering: Literal["all", "dcc"] = "all"
    """Whom an AP serves: all users, or those that dynamic cooperation clustering gives it."""
    adc_bits: Count = Field(0, ge=0, le=16)
    """The ADCs' resolution. With 0, the samples stay exact."""
    adc_range: float | None = Field(None, ge=0.1, le=100)
    """Where the ADCs clip, in standard deviations. By default, where their error is least."""
    power_dbm: float = Field(23.0, ge=-limits.POWER_DBM, le=limits.POWER_DBM)
    """In the downlink: the limit on each AP's mean transmit power, over all its antennas."""
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    """In the downlink: the standard deviation of the error in each AP's phase calibration."""

    @field_validator("crop_centre", mode="before")
    @classmethod
    def _point_as_text(cls, given: Any) -> Any:
        """Accept the command line's form of a point, "48.1/11.5", where a comma would sweep."""
        if isinstance(given, float):
            raise ValueError('write a point as "48.1/11.5", or in a file as [48.1, 11.5]')
        number = r"\s*([-+]?\d+(?:\.\d+)?)\s*"
        if isinstance(given, str) and (point := re.fullmatch(f"{number}[/,]{number}", given)):
            return [float(point[1]), float(point[2])]
        return given


class Users(PositionFile):
    """The table [users]: who transmits, and how strongly."""

    count: Count = Field(8, ge=1, le=limits.USERS)
    """The number of users. Their positions are drawn anew for each frame."""
    file: str | None = None
    """A file of fixed positions, in place of `count`."""
    tx_power_column: ColumnChoice | None = None
    """The file's column of transmit powers, or "none" to read no powers."""
    power_dbm: float = Field(10.0, ge=-limits.POWER_DBM, le=limits.POWER_DBM)
    """Each user's full transmit power, unless `file` gives it."""
    power_control: float = Field(0.0, ge=0, le=1)
    """The exponent of fractional power control. With 0, all users send at full power."""
    power_rule: Annotated[PowerRule | None, BeforeValidator(_no_rule)] = None
    """The rule that lowers the power of each user's data. Pilots keep the full power."""
    power_exponent: float = Field(-0.5, ge=-1, le=1)
    """For the rule "fractional": below 0 it helps the weak users, and above 0 the strong ones."""
    snr_db: float | None = Field(None, ge=-100, le=100)
    """The mean SNR at one antenna, in place of `power_dbm` and the path loss."""
    snr_of: Literal["each", "all"] = "each"
    """Whether `snr_db` is the SNR of each user, or of all users together."""
    ebn0_db: float | None = Field(None, ge=-60, le=100)
    """Eb/N0, summed over the antennas of all APs, in place of `snr_db`."""
    ebn0_pilots: Literal["energy", "time"] = "energy"
    """What Eb pays for a pilot: its real energy, or that of a data symbol in its place."""
    gain_spread: float = Field(0.0, ge=0, le=1000)
    """Without path loss: gains are uniform from 1 to 1 + gain_spread, divided by their mean."""
    speed_kmh: float | None = Field(None, ge=0, le=30_000)
    """On a grid: the users' speed, in place of channel.doppler_hz."""

    @property
    def have_path_loss(self) -> bool:
        """Whether path loss applies. It does not if an SNR or Eb/N0 gives the received power."""
        return self.snr_db is None and self.ebn0_db is None
