"""The keys of a scenario, with their types, limits and defaults.

Each class is one table of the TOML file, and the defaults are the scenario of Zhao and Slock.
This module checks each key by itself. Whether keys fit together is checked where the models are
built, in `build/`. A new key also needs a row in docs/scenarios.md.
"""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from cellfree.scenario import limits

FORMAT = 1
"""The version of the scenario format that this release writes."""

Value = bool | int | float | str
"""The value of a key that can be swept."""

Site = int | str
"""An AP's number, or its name."""


def _whole_number(value: Any) -> Any:
    """Turn a float that is a whole number into an int, and leave all else to be validated."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, BeforeValidator(_whole_number)]
"""An integer, which may be written as 1e4."""


def _span_ends(value: Any) -> Any:
    """Return a span's two ends, given as a list, as "30..150", or as one number for both."""
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+(\.\d+)?\.\.[-+]?\d+(\.\d+)?", value):
        return [float(end) for end in value.split("..")]
    if isinstance(value, str) or (isinstance(value, list) and len(value) != 2):
        raise ValueError('write a span as [30, 150], or as "30..150"')
    return [value, value] if isinstance(value, int | float) else value


Degrees = Annotated[list[Annotated[float, Field(ge=-360, le=360)]], BeforeValidator(_span_ends)]
"""The two ends of a span of angles."""


class Section(BaseModel):
    """A table of the scenario. It refuses unknown keys, and values of the wrong type."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Aps(Section):
    """The table [aps]: where the access points stand, and their antennas and ADCs."""

    layout: Literal["grid", "line", "random"] = "grid"
    """How the sites are arranged, unless `file` gives them."""
    count: Count = Field(16, ge=1, le=limits.APS)
    """The number of APs."""
    spacing_m: float = Field(400 / 3, ge=0.01, le=1e5)
    """The distance between neighbouring APs. "random" fills a square of count · spacing_m²."""
    file: str | None = None
    """A file of sites, in place of `layout` and `count`."""
    antennas: Count = Field(2, ge=1, le=limits.ANTENNAS)
    """The number of antennas at each AP."""
    height_m: float = Field(0.0, ge=0, le=1e5)
    """The height of the APs above the users."""
    columns: Count | None = Field(None, ge=1, le=limits.ANTENNAS)
    """For the channel model "3d": the columns of a planar array. By default it is one row."""
    antenna_spacing_wavelengths: float = Field(1.0, gt=0, le=100)
    """For the channel model "3d": the distance between neighbouring antennas."""
    adc_bits: Count = Field(0, ge=0, le=16)
    """The ADCs' resolution. With 0, the samples stay exact."""
    adc_range: float | None = Field(None, ge=0.1, le=100)
    """Where the ADCs clip, in standard deviations. By default, where their error is least."""


class Users(Section):
    """The table [users]: who transmits, and how strongly."""

    count: Count = Field(8, ge=1, le=limits.USERS)
    """The number of users. Their positions are drawn anew for each frame."""
    file: str | None = None
    """A file of fixed positions, in place of `count`."""
    power_dbm: float = Field(10.0, ge=-200, le=200)
    """Each user's full transmit power."""
    power_control: float = Field(0.0, ge=0, le=1)
    """The exponent of fractional power control. With 0, all users send at full power."""
    snr_db: float | None = Field(None, ge=-100, le=100)
    """The mean SNR at one antenna, in place of `power_dbm` and the path loss."""
    snr_of: Literal["each", "all"] = "each"
    """Whether `snr_db` is the SNR of each user, or of all users together."""
    ebn0_db: float | None = Field(None, ge=-60, le=100)
    """Eb/N0, summed over the antennas of all APs, in place of `snr_db`."""
    gain_spread: float = Field(0.0, ge=0, le=1000)
    """Without path loss: gains are uniform from 1 to 1 + gain_spread, divided by their mean."""

    @property
    def have_path_loss(self) -> bool:
        """Whether path loss applies. It does not if an SNR or Eb/N0 gives the received power."""
        return self.snr_db is None and self.ebn0_db is None


class Channel(Section):
    """The table [channel]: what lies between the users and the APs.

    `cellfree.phy.channel` says how to add a model, and its keys.
    """

    file: str | None = None
    """A file of measured or ray-traced channels, or only of their gains, in place of the model."""
    noise_dbm: float = Field(-96.0, ge=-300, le=100)
    """The thermal noise power at each antenna."""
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
    model: Literal["rayleigh", "local-scattering", "3d"] = "rayleigh"
    """The model of the correlation between an AP's antennas."""
    correlation: float = Field(0.0, ge=0, le=1)
    """For the model "rayleigh": the correlation between neighbouring antennas."""
    angular_spread_deg: float = Field(15.0, ge=0, le=180)
    """For the model "local-scattering": the standard deviation of the angle of arrival."""
    azimuth_deg: Degrees = [-60.0, 60.0]
    """For the model "3d": the span from which a user's mean azimuth is drawn."""
    elevation_deg: Degrees = [-60.0, 60.0]
    """For the model "3d": the span from which a user's mean elevation is drawn."""
    spread_deg: Degrees = [0.0, 30.0]
    """For the model "3d": the span from which each angle's standard deviation is drawn."""
    taps: Count = Field(16, ge=1, le=limits.TAPS)
    """With OFDM: the number of channel taps, which are one sample apart."""
    decay_taps: float | None = Field(None, ge=0.1)
    """With OFDM: the number of taps over which the power falls by e. By default it is flat."""
    doppler: float = Field(0.0, ge=0, le=0.5)
    """The largest Doppler shift times the length of a slot. Above 0, the channel ages."""
    cross_gain: float = Field(0.0, ge=0, le=100)
    """The gain of a user in another cell, relative to its counterpart in this cell."""
    other_cells: Count = Field(3, ge=1, le=100)
    """The number of other cells. They interfere only if `cross_gain` is above 0."""
    interference: Literal["gaussian", "users"] = "gaussian"
    """Whether the other cells are Gaussian noise, or users with pilots, data and channels."""
    nmse: Literal["frame", "expected", "link"] = "frame"
    """What the NMSE divides the error by: a frame's energy, its expectation, or each link's."""


_MODULATION_SPELLINGS = {
    "qpsk": "qpsk",
    "4qam": "qpsk",
    "qam4": "qpsk",
    "16qam": "16qam",
    "qam16": "16qam",
    "64qam": "64qam",
    "qam64": "64qam",
}


class Frame(Section):
    """The table [frame]: what a user sends in one frame."""

    pilots: Annotated[Count, Field(ge=1, le=limits.USERS)] | Literal["users"] = 6
    """The number of pilot slots, and of orthogonal pilots. "users" gives each user its own."""
    data: Count = Field(10, ge=1, le=limits.SLOTS)
    """The number of data slots."""
    modulation: Literal["qpsk", "16qam", "64qam"] = "qpsk"
    """The constellation of the data symbols."""
    pilot_assignment: Literal["round-robin", "random", "greedy"] = "round-robin"
    """How each user gets its pilot: in turn, at random, or by the least overlap of gains."""
    pilot_book: Literal["dft", "hadamard"] = "dft"
    """The matrix whose rows are the pilots."""
    pilot_boost_db: float = Field(0.0, ge=-30, le=30)
    """How much the pilots' power is raised. The data's power stays as it is."""
    subcarriers: Count | None = Field(None, ge=1, le=limits.SUBCARRIERS)
    """The number of subcarriers. Setting it makes the frame OFDM.

    The next four keys then take the place of `pilots`, `data` and `pilot_book`.
    """
    symbols: Count = Field(8, ge=1, le=limits.SLOTS)
    """With OFDM: the number of OFDM symbols, including those with pilots."""
    prefix: Count | None = Field(None, ge=0, le=limits.SUBCARRIERS)
    """With OFDM: the cyclic prefix in samples, by default channel.taps. It counts only in Eb/N0."""
    pilot_pattern: Literal["comb", "lte"] = "comb"
    """With OFDM: where the pilots lie on the grid."""
    pilot_energy: float | None = Field(None, ge=1e-3, le=1e6)
    """With OFDM: a pilot element's energy over a data element's. By default, the pattern's own."""
    code: Literal["none", "ldpc", "rsc", "turbo"] = "none"
    """The channel code. The table [code] has its details."""
    rate_hz: float = Field(1000.0, gt=0, le=1e12)
    """Frames per second. It serves only to state the fronthaul load in Mbit/s."""

    @field_validator("modulation", mode="before")
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        """Accept the usual spellings of a modulation, such as "16-QAM" and "QAM16"."""
        plain = "".join(filter(str.isalnum, str(name).lower()))
        return _MODULATION_SPELLINGS.get(plain, name)


class Code(Section):
    """The table [code]: the details of the channel code that frame.code names."""

    length: Count | None = Field(None, ge=2, le=limits.CODE_LENGTH)
    """The number of sent bits in a codeword. By default, one user's bits in a frame."""
    rate: float = Field(0.5, gt=0, lt=1)
    """Message bits per sent bit."""
    message_bits: Count | None = Field(None, ge=1, le=limits.CODE_LENGTH)
    """The number of message bits in a codeword, in place of `rate`."""
    interleaver: Literal["random", "5g", "none"] = "random"
    """The order in which a codeword's bits are sent."""
    iterations: Count = Field(16, ge=1, le=1000)
    """The iterations of the decoder that runs after a receiver."""
    base_graph: Count | None = Field(None, ge=1, le=2)
    """LDPC: the base graph. By default, the one that 3GPP TS 38.212 chooses."""
    punctured: bool = True
    """LDPC: whether the first two columns of the base graph stay unsent, as in the standard."""
    schedule: Literal["layered", "flooding"] = "layered"
    """LDPC: whether a check sees the results of earlier checks in the same iteration, or not."""
    feedback: Count | None = Field(None, ge=3, le=777)
    """RSC and turbo: the feedback polynomial in octal. By default 117 for RSC, and 13 for turbo."""
    feedforward: Count | None = Field(None, ge=3, le=777)
    """RSC and turbo: the feedforward polynomial in octal. By default 155, and 15 for turbo."""
    terminated: bool = True
    """RSC: whether a tail leads the encoder back to state 0."""
    turbo_interleaver: Literal["random", "qpp"] = "random"
    """Turbo: the interleaver between the two components, drawn from the seed or LTE's."""
    whole_tail: bool = True
    """Turbo: whether the tail bits are all sent, even when the rate 1/2 punctures the rest."""


class Fronthaul(Section):
    """The table [fronthaul]: the links between the APs, and where the CPU stands."""

    topology: Literal["grid", "tree", "chain", "ring", "star", "mesh", "range"] = "grid"
    """Which APs are linked, unless `file` gives the links."""
    range_m: float | None = Field(None, gt=0)
    """For the topology "range": the length of the longest link."""
    file: str | None = None
    """A file of links, in place of `topology`."""
    cpu_at: Site | None = None
    """The AP at whose site the CPU stands. By default, the most central AP."""
    rate_mbps: float | None = Field(None, ge=1e-6)
    """The rate of each link, in each direction. By default there is no limit."""
    delay_us: float = Field(0.0, ge=0, le=1e12)
    """The delay of each link."""
    loss: float = Field(0.0, ge=0, le=1)
    """The probability that a link loses one frame's message."""
    down_aps: list[Site] = []
    """The APs that are out of service."""
    down_links: list[Annotated[list[Site], Field(min_length=2, max_length=2)]] = []
    """The links that are out of service, each as a pair of APs."""

    @field_validator("down_aps", "down_links", mode="before")
    @classmethod
    def _short_forms(cls, given: Any, field: ValidationInfo) -> Any:
        """Accept the command line's forms: "none", "3+7" for APs, and "0-1+4-5" for links."""
        if isinstance(given, int | str):
            given = [] if given == "none" else str(given).split("+")
            if field.field_name == "down_aps":
                return list(map(_site, given))
        if field.field_name == "down_links" and isinstance(given, list):
            return [_link_ends(link) if isinstance(link, str) else link for link in given]
        return given


def _link_ends(text: str) -> list[Site]:
    """Read a link that is written as "0-1"."""
    return [_site(end) for end in text.split("-")]


def _site(text: str) -> Site:
    """Read an AP's number, or else its name."""
    return int(text) if text.strip().isdecimal() else text.strip()


class Stop(Section):
    """The table [stop]: rules that end a point of the sweep before it has all its frames."""

    frames_with_errors: Count | None = Field(None, ge=1)
    """Stop once every receiver has had errors in this number of frames."""
    precision: float | None = Field(None, gt=0, lt=1)
    """Stop once half of every receiver's 95% interval is at most this share of its error rate."""
    seconds: float | None = Field(None, gt=0)
    """Stop once the point's frames have taken this long."""


class Scenario(Section):
    """A whole scenario file: one deployment, the keys to sweep, and the receivers to compare."""

    format: Literal[1] = 1
    """The version of the file format."""
    name: str = Field("study", min_length=1, max_length=200)
    """The study's name, which titles the report and names the run's folder."""
    seed: Count = Field(0, ge=0, lt=2**63)
    """The seed of every random draw."""
    frames: Count = Field(1000, ge=1, le=limits.FRAMES)
    """The number of frames at each point of the sweep, unless a stop rule ends it earlier."""
    aps: Aps = Aps()
    users: Users = Users()
    channel: Channel = Channel()
    frame: Frame = Frame()
    code: Code = Code()
    fronthaul: Fronthaul = Fronthaul()
    stop: Stop = Stop()
    hosts: dict[str, list[Site]] = {}
    """For each host of a cluster, the APs that must run on it."""
    sweep: dict[str, list[Any]] = {}
    """The values of each swept key. The study has a point for every combination."""
    receiver: list[Any] = Field([], max_length=limits.RECEIVERS)
    """The [[receiver]] tables, each with a name and that receiver's options."""


REPLACED_BY_FILE: dict[str, tuple[str, ...]] = {
    "channel": (),
    "aps": ("layout", "count"),
    "users": ("count",),
    "fronthaul": ("topology",),
}
"""The tables that can name a file, each with the keys that the file replaces."""

ALTERNATIVE_KEYS = (
    ("users.power_dbm", "users.snr_db", "users.ebn0_db"),
    ("code.rate", "code.message_bits"),
)
"""Groups of keys that exclude each other. The first of a group applies if none is set."""


def key_values(scenario: Scenario) -> dict[str, Any]:
    """Return the value of every key that can be set, by its full name, such as "aps.count"."""
    values: dict[str, Any] = {"seed": scenario.seed, "frames": scenario.frames}
    for name, table in scenario:
        if isinstance(table, Section):
            values |= {f"{name}.{key}": value for key, value in table}
    return values


def settable_keys() -> list[str]:
    """Return the full names of the keys that can be set and swept, such as "users.power_dbm"."""
    return list(key_values(Scenario()))
