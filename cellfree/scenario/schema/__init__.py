"""The keys of a scenario, with their types, limits and defaults.

Each class is one table of the TOML file, and the defaults are the scenario of Zhao and Slock.
This package checks each key by itself. Whether keys fit together is checked where the models are
built, in `build/`. A new key also needs a row in the manual.

    sites.py          [aps] and [users]
    channel.py        [channel], whose keys for reading a file are in channel_file.py
    frame.py          [frame] and [code]
    fronthaul.py      [fronthaul]
    compute.py        [compute]
    other_values.py   Makes up other values for a key, to try out whether it has an effect.
    section.py        The tables' base class, and the types that they share.
"""

from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from cellfree.scenario import limits
from cellfree.scenario.schema.channel import Channel
from cellfree.scenario.schema.compute import Compute
from cellfree.scenario.schema.frame import Code, Frame
from cellfree.scenario.schema.fronthaul import Fronthaul
from cellfree.scenario.schema.section import Count, Section, Site
from cellfree.scenario.schema.sites import Aps, Users

FORMAT = 2
"""The version of the scenario format that this release writes."""

Value = bool | int | float | str
"""The value of a key that can be swept."""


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

    format: Literal[1, 2] = 2
    """The version of the file format. In format 1, fronthaul.routing is "first" by default."""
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
    fronthaul: Fronthaul = Field(Fronthaul(), validate_default=True)
    compute: Compute = Compute()
    stop: Stop = Stop()
    hosts: dict[str, list[Site]] = {}
    """For each host of a cluster, the APs that must run on it."""
    sweep: dict[str, list[Any]] = {}
    """The values of each swept key. The study has a point for every combination."""
    receiver: list[Any] = Field([], max_length=limits.RECEIVERS)
    """The [[receiver]] tables, each with a name and that receiver's options."""
    precoder: list[Any] = Field([], max_length=limits.RECEIVERS)
    """The [[precoder]] tables, which are the same for the downlink."""

    @field_validator("fronthaul")
    @classmethod
    def _with_routes_of_format(cls, fronthaul: Fronthaul, earlier: ValidationInfo) -> Fronthaul:
        if earlier.data.get("format") == 1 and "routing" not in fronthaul.model_fields_set:
            return fronthaul.model_copy(update={"routing": "first"})
        return fronthaul


SCHEME_TABLES = {"receiver", "precoder"}
"""The lists of tables that say what runs, and that hold no keys."""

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
    ("channel.doppler_hz", "users.speed_kmh"),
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
