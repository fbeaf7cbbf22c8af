"""The data that results.json stores: `RunRecord`, and the records that it is made of."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from cellfree.metrics.base import Record
from cellfree.metrics.row import Row
from cellfree.metrics.tally import PointTally
from cellfree.results.fingerprints import Fingerprint
from cellfree.results.timelines import Timelines
from cellfree.scenario.schema import Value

__all__ = [
    "FORMAT",
    "ClusterMap",
    "Difference",
    "Record",
    "Row",
    "RunRecord",
    "SiteMap",
]

FORMAT = 1
"""The version of the layout of results.json."""

Position = tuple[float, float]


class Difference(Record):
    """The paired difference between two receivers' error rates, on the same frames.

    Attributes:
        point: The swept keys, each with its value at this point.
        first: The label of one receiver.
        second: The label of the other.
        ser: The SER of `first` minus the SER of `second`. None unless both are counted at the same
            stage: see `Row.ser_stage`.
        ser_interval: The 95% interval of that difference. None if both receivers had errors in
            fewer than 10 frames.
        ber: With a channel code, the same difference for the BER after decoding.
        ber_interval: The 95% interval of `ber`.
    """

    point: dict[str, Value]
    first: str
    second: str
    ser: float | None
    ser_interval: tuple[float, float] | None
    ber: float | None = None
    ber_interval: tuple[float, float] | None = None


class ClusterMap(Record):
    """Who serves whom in the first frame of a point with user-centric clustering.

    Attributes:
        users: The position of each user. It is empty if the gains do not come from positions.
        pilots: Each user's pilot.
        masters: Each user's master AP.
        serving: For each user, all APs that serve it.
        wraps_around: Whether distances wrap around the edges of the area.
    """

    users: list[Position]
    pilots: list[int]
    masters: list[int]
    serving: list[list[int]]
    wraps_around: bool


class SiteMap(Record):
    """One deployment, as the report draws it. Positions are (x, y) in metres.

    Attributes:
        points: The points of the sweep that have this deployment.
        sites: The position of each AP.
        names: The name of each AP, if a file of sites names them.
        area: The corners of the area.
        users: The position of each user. It is empty if each frame draws new positions.
        links: The fronthaul links, as pairs of APs.
        cpu_at: The AP at whose site the CPU stands.
        down_aps: The APs that are down.
        down_links: The links that are down.
        clusters: The clusters, unless every AP serves every user.
    """

    points: list[dict[str, Value]]
    sites: list[Position]
    names: list[str]
    area: list[Position]
    users: list[Position]
    links: list[tuple[int, int]]
    cpu_at: int
    down_aps: list[int] = Field([])
    down_links: list[tuple[int, int]] = Field([])
    clusters: ClusterMap | None = None


class RunRecord(Record):
    """All that is stored of a run, finished or not: the content of results.json.

    Users get it as `cellfree.Results`, a subclass that can also show itself. The docstring of that
    class describes each attribute.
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
    summary: list[str] = Field([], repr=False)
    fingerprints: list[Fingerprint] = Field([], repr=False)
    corrections: int = Field(0, ge=0, repr=False)
    timelines: Timelines | None = Field(None, repr=False)
    folder: Path | None = Field(None, exclude=True)

    @field_validator("scenario")
    @classmethod
    def _with_former_defaults(cls, scenario: dict[str, Any]) -> dict[str, Any]:
        """State how a run defined Eb/N0, if it is from before users.ebn0_pilots gave a choice."""
        users, sweep = scenario.get("users"), scenario.get("sweep")
        if not isinstance(users, dict) or not isinstance(sweep, dict) or "ebn0_pilots" in users:
            return scenario
        if "ebn0_db" in users or "users.ebn0_db" in sweep:
            return scenario | {"users": users | {"ebn0_pilots": "time"}}
        return scenario

    @property
    def name(self) -> str:
        """The name of the scenario."""
        return str(self.scenario.get("name", ""))
