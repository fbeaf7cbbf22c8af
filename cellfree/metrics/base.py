"""What a metric is: the steps that it defines, and what each step is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, create_model

from cellfree.arrays import Array, Real
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.link_model import LinkModel
from cellfree.fronthaul.packets import NO_PACKETS, Packets
from cellfree.metrics.scores import NetworkScores, Nmse, Score
from cellfree.phy.frames import Batch
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.setting import Setting
from topologies.tree import Link

Measurement = TypeVar("Measurement")
RunningSums = TypeVar("RunningSums", bound=BaseModel)


class Record(BaseModel):
    """The base of data that a run folder stores: immutable, and with no NaN or infinity.

    A field that a later version adds must have a default, so that older folders still open.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


@dataclass(frozen=True)
class NodeResult:
    """One node's estimate of a batch of frames, together with the truth.

    Attributes:
        node: The AP's number, or `CPU`.
        estimate: What the node's program returned, checked and with its defaults filled in.
        batch: The frames, with the true symbols, messages and channels as far as they are known.
        setting: The sizes, the models and the network.
        nmse: How the channel's error is normalized.
        by_user: Whether each user's errors are to be kept, beside their sum.
    """

    node: int
    estimate: Estimate
    batch: Batch
    setting: Setting
    nmse: Nmse
    by_user: bool = False

    def for_own_users(self, truth: Array) -> Array:
        """Reduce [frames, users, ...] to the users that the estimate holds, in their order."""
        users = self.estimate.users
        if users is None:
            return truth
        return truth[np.arange(len(users))[:, None], users]


@dataclass(frozen=True)
class Conditions:
    """What a metric may need to know, besides its sums, to compute its fields of a row.

    Attributes:
        users: The number of users.
        data_slots: The number of data symbols that each user sends per frame.
        bits_per_symbol: The number of bits that one symbol carries.
        frame_rate_hz: The number of frames per second.
        nmse: How the channel's error was normalized.
        packets: The fronthaul's packets.
        link_models: The links that are not ideal, as in `Network.models`.
        has_speeds: Whether computing takes time at any node.
        deadline_s: The time at which the decisions are scored, if there is a deadline.
        has_transport_blocks: Whether the frame is an NR slot, with one such block for each user.
    """

    users: int
    data_slots: int
    bits_per_symbol: int
    frame_rate_hz: float = 1000.0
    nmse: Nmse = "frame"
    packets: Packets = NO_PACKETS
    link_models: Mapping[Link, LinkModel] = field(default_factory=dict)
    has_speeds: bool = False
    deadline_s: float | None = None
    has_transport_blocks: bool = False

    @classmethod
    def of(cls, setting: Setting, frame_rate_hz: float, nmse: Nmse) -> "Conditions":
        """Return the conditions at one point of a study."""
        return cls(
            users=setting.users,
            data_slots=setting.data_slots,
            bits_per_symbol=setting.constellation.bits,
            frame_rate_hz=frame_rate_hz,
            nmse=nmse,
            packets=setting.network.packets,
            link_models=setting.network.models,
            has_speeds=bool(setting.network.gflops),
            deadline_s=setting.network.deadline_s,
            has_transport_blocks=setting.coding is not None and setting.coding.code.has_crc,
        )


@dataclass(frozen=True)
class Column:
    """One column of the table of results.

    Attributes:
        heading: The text above the column, with its unit.
        cell: Returns the text of the cell for a `Row`.
        drop_order: On a narrow terminal, columns are dropped in this order, the lowest number
            first. A column with None is never dropped.
        note: A sentence that stands below a table with this column.
    """

    heading: str
    cell: Callable[[Any], str]
    drop_order: int | None = None
    note: str = ""


class Metric(Generic[Measurement, RunningSums]):
    """One thing that a study measures. A subclass overrides the steps that it needs.

    A metric keeps no state. `Measurement` is the type of what `measure` and `combine` return.

    Attributes:
        name: The key of its measurement in a `Score`. A run folder may store it, so never change
            the name of a released metric.
        sums: The class of its running sums. Their fields become fields of `Tally`.
        fields: The class that declares its fields of a `Row`.
    """

    name: str
    sums: type[RunningSums]
    fields: type[Record]

    def measure(self, result: NodeResult) -> Measurement | None:
        """Compare one node's estimate with the truth. Return None if there is nothing to compare.

        The measurement of every node travels to the driver for every batch, so keep it small.
        """
        return None

    def combine(self, nodes: NetworkScores) -> Measurement | None:
        """Turn the nodes' measurements of a batch into one for the whole network, or None."""
        return None

    def add(self, sums: RunningSums, measured: Measurement | None, ledger: Ledger) -> RunningSums:
        """Return the sums with one more batch. The lists in `sums` must not be changed in place.

        Args:
            sums: The sums over all earlier batches.
            measured: What `combine` returned for this batch.
            ledger: The bits that the receiver sent in this batch.
        """
        return sums

    def row_fields(self, sums: RunningSums, frames: int, conditions: Conditions) -> dict[str, Any]:
        """Return the values of its fields of a `Row`. A field that is left out keeps its default.

        Args:
            sums: The sums so far.
            frames: The number of frames that `add` has been called for, at least 1. That is fewer
                than the run's frames if the run was begun before this metric existed.
            conditions: The sizes and rates of the point.
        """
        return {}

    def migrate(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return values for those of its sums that an earlier version did not store.

        Args:
            stored: A receiver's sums of all metrics as they were stored, after at least one frame.
                The sums that it has are kept, whatever this method returns.
        """
        return {}

    def columns(self, rows: Sequence[Any]) -> list[Column]:
        """Return the columns that it needs in a table of these `Row`s."""
        return []

    def measurement(self, score: Score) -> Measurement | None:
        """Return this metric's measurement in a score, or None if the score has none."""
        return score.measurements.get(self.name)

    def measurements(self, scores: Iterable[Score]) -> list[Measurement]:
        """Return this metric's measurement from each of the scores that has one."""
        name = self.name
        return [score.measurements[name] for score in scores if name in score.measurements]


def sum_in_order(start: float, terms: Real) -> float:
    """Add [frames] of real numbers to `start` one by one, in the order of the frames.

    `numpy.sum` adds in pairs, so its rounding would depend on where the batches begin and end.
    """
    return float(np.cumsum(np.concatenate([[start], terms]))[-1])


def add_in_order(start: list[list[float]], terms: Real) -> list[list[float]]:
    """Add [frames, m, n] to [m, n] as `sum_in_order` does. An empty `start` stands for zeros."""
    first = np.array([start]) if start else np.zeros_like(terms[:1])
    total: list[list[float]] = np.cumsum(np.concatenate([first, terms]), axis=0)[-1].tolist()
    return total


def merge_fields(
    name: str,
    base: type[BaseModel],
    parts: Iterable[type[BaseModel]],
    first: Sequence[str] = (),
) -> Any:
    """Create one flat pydantic model with the fields of all `parts`.

    Args:
        name: The name of the new class.
        base: Its base class.
        parts: The models whose fields it gets. Their methods are not taken over.
        first: The fields that come first, in this order. The others follow in the parts' order.

    Raises:
        TypeError: If two of the models have a field of the same name.
    """
    fields: dict[str, Any] = {}
    for part in parts:
        for key, info in part.model_fields.items():
            if key in fields or key in base.model_fields:
                raise TypeError(f"{part.__module__}: the field {key} exists already; rename it")
            fields[key] = (info.annotation, info)
    ordered = {key: fields[key] for key in first} | fields
    return create_model(name, __base__=base, **ordered)
