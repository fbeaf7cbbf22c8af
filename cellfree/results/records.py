"""What a run returns, and what its folder stores."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from cellfree.arrays import Complex, Real
from cellfree.metrics.scores import Nmse
from cellfree.metrics.tally import PointTally, Reason
from cellfree.scenario.schema import Value

FORMAT = 1

Position = tuple[float, float]


class Record(BaseModel):
    """Stored data. A field that a later version adds has a default, so old folders still open."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Row(Record):
    """One receiver at one point of a sweep. The manual's page on results defines each field."""

    receiver: str
    label: str
    bound: bool
    point: dict[str, Value]
    frames: int
    deciders: int
    symbols: int
    symbol_errors: int
    frames_with_errors: int
    ser: float | None = None
    ser_interval: tuple[float, float] | None = None
    bits: int
    bit_errors: int
    ber: float | None = None
    ber_interval: tuple[float, float] | None = None
    blocks: int = 0
    block_errors: int = 0
    bler: float | None = None
    bler_interval: tuple[float, float] | None = None
    nmse_db: float | None = None
    nmse_db_interval: tuple[float, float] | None = None
    nmse_over: Nmse = "frame"
    fronthaul_bits: int | float
    busiest_link_bits: int | float
    envelope_bits: int | float
    latency_s: float
    diverged_frames: int
    stopped_by: Reason | None = None
    frame_rate_hz: float = 1000.0
    fronthaul_mbps: float | None = None
    se_mean: float | None = None
    se_5th_percentile: float | None = None
    se_by_user: list[list[float]] = Field([], repr=False)
    ser_by_iteration: list[float] = Field([], repr=False)
    ber_by_iteration: list[float] = Field([], repr=False)
    nmse_db_by_iteration: list[float] = Field([], repr=False)
    link_bits: list[tuple[int, int, int | float]] = Field(repr=False)


class Difference(Record):
    """The error rates of the receiver `first` less those of `second`, on the same frames."""

    point: dict[str, Value]
    first: str
    second: str
    ser: float
    ser_interval: tuple[float, float] | None
    ber: float | None = None
    ber_interval: tuple[float, float] | None = None


class SiteMap(Record):
    """A deployment as the report draws it, and the points of the sweep that have it."""

    points: list[dict[str, Value]]
    sites: list[Position]
    names: list[str]
    area: list[Position]
    users: list[Position]
    links: list[tuple[int, int]]
    cpu_at: int
    down_aps: list[int] = []
    down_links: list[tuple[int, int]] = []


class RunRecord(Record):
    """A study, as far as it has come. In a notebook it shows as a table.

    Attributes:
        rows: For each point of the sweep, each receiver in the order given.
        differences: For each point, each pair of receivers.
        finished: Whether every point has ended.
        scenario: With every default filled in.
        warnings: Those that the run gave.
        versions: Of this package, Python and the numerical libraries.
        inputs: The SHA-256 of each file that the scenario names.
        progress: The sums from which the run resumes.
        folder: Where the run is stored, if it is.
    """

    format: Literal[1] = 1
    finished: bool = True
    rows: list[Row]
    differences: list[Difference] = Field([], repr=False)
    scenario: dict[str, Any] = Field(repr=False)
    engine: str
    warnings: list[str]
    versions: dict[str, str] = Field(repr=False)
    maps: list[SiteMap] = Field(repr=False)
    inputs: dict[str, str] = Field({}, repr=False)
    progress: list[PointTally] = Field([], repr=False)
    folder: Path | None = Field(None, exclude=True)

    @property
    def name(self) -> str:
        """The scenario's name."""
        return str(self.scenario.get("name", ""))


@dataclass(frozen=True)
class Detection:
    """What a receiver made of a capture. None stands for what it does not estimate.

    Attributes:
        h_hat: [frames, APs, antennas, users], in the capture's units.
        x_hat: [frames, users, data slots]: constellation points.
        llr: [frames, users, data slots, bits]: ln P(0) / P(1).
        row: The fronthaul load; and the errors, if the capture holds the truth.
    """

    h_hat: Complex | None
    x_hat: Complex | None
    llr: Real | None
    row: Row
