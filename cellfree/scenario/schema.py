"""The keys of a scenario, with their defaults: those of the scenario of Zhao and Slock."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from cellfree.scenario import limits

FORMAT = 1

Value = bool | int | float | str


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, BeforeValidator(_whole)]
"""An integer, which may be written as 1e4."""


class Section(BaseModel):
    """A table of the scenario. It takes no unknown key, and no value of another type."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Aps(Section):
    """Where the access points stand."""

    layout: Literal["grid", "line", "random"] = "grid"
    count: Count = Field(16, ge=1, le=limits.APS)
    spacing_m: float = Field(400 / 3, ge=0.01, le=1e5)
    file: str | None = None
    antennas: Count = Field(2, ge=1, le=limits.ANTENNAS)


class Users(Section):
    """Who transmits."""

    count: Count = Field(8, ge=1, le=limits.USERS)
    file: str | None = None
    power_dbm: float = Field(10.0, ge=-200, le=200)


class Channel(Section):
    """What lies between users and APs."""

    noise_dbm: float = Field(-96.0, ge=-300, le=100)


class Frame(Section):
    """What a user sends while its channel holds."""

    pilots: Count = Field(6, ge=1, le=limits.USERS)
    data: Count = Field(10, ge=1, le=limits.SLOTS)
    modulation: Literal["qpsk", "16qam", "64qam"] = "qpsk"
    pilot_assignment: Literal["round-robin"] = "round-robin"

    @field_validator("modulation", mode="before")
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        plain = "".join(filter(str.isalnum, str(name).lower()))
        spellings = {"qpsk": ("qpsk", "4qam", "qam4"), "16qam": ("16qam", "qam16")}
        spellings["64qam"] = ("64qam", "qam64")
        return next((known for known, forms in spellings.items() if plain in forms), name)


class Fronthaul(Section):
    """How the APs are wired."""

    topology: Literal["grid", "tree", "chain", "ring", "star", "mesh", "range"] = "grid"
    range_m: float | None = Field(None, gt=0)
    file: str | None = None
    cpu_at: int | str | None = None


class Scenario(Section):
    """A study: one deployment, the keys to sweep, and the receivers to compare."""

    format: Literal[1] = 1
    name: str = Field("study", min_length=1, max_length=200)
    seed: Count = Field(0, ge=0, lt=2**63)
    frames: Count = Field(1000, ge=1, le=limits.FRAMES)
    aps: Aps = Aps()
    users: Users = Users()
    channel: Channel = Channel()
    frame: Frame = Frame()
    fronthaul: Fronthaul = Fronthaul()
    sweep: dict[str, list[Any]] = {}
    receiver: list[dict[str, Any]] = Field([], max_length=limits.RECEIVERS)


REPLACED_BY_FILE = {"aps": ("layout", "count"), "users": ("count",), "fronthaul": ("topology",)}
"""The sections that can name a file, with the keys that the file stands in for."""


def settable_keys() -> list[str]:
    """The keys that can be set and swept, such as "users.power_dbm"."""
    found = ["seed", "frames"]
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, Section):
            found += [f"{name}.{key}" for key in type(field.default).model_fields]
    return found
