"""The running sums of a study: of one receiver, and of all receivers at one point.

results.json stores these sums, and a run resumes from them. Their size does not grow with the
number of frames.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer, model_validator

from cellfree.arrays import Integers
from cellfree.fronthaul.ledger import Ledger
from cellfree.metrics.base import Conditions, Metric, RunningSums, merge_fields
from cellfree.metrics.definitions import (
    METRICS,
    channel_nmse,
    decoded_errors,
    ser_stage,
    symbol_errors,
)
from cellfree.metrics.error_counts import BatchErrors, Errors, add_counts
from cellfree.metrics.row import Reason
from cellfree.metrics.scores import Score

__all__ = ["Errors", "PointTally", "Reason", "Tally"]

_SUM_NAMES = {metric.name: tuple(metric.sums.model_fields) for metric in METRICS}


class _Frames(BaseModel):
    frames: int = 0
    frames_missed: dict[str, int] = {}


if TYPE_CHECKING:
    # A type checker cannot follow `merge_fields`. These are the sums that typed code reads.
    class _AllSums(
        _Frames, symbol_errors.Sums, ser_stage.Sums, decoded_errors.Sums, channel_nmse.Sums
    ): ...

else:
    _AllSums = merge_fields("_AllSums", _Frames, [metric.sums for metric in METRICS])


class Tally(_AllSums):
    """One receiver's running sums. The sums of every metric are its fields, side by side.

    Attributes:
        frames: The number of frames that have been run.
        frames_missed: For each metric that did not exist when the run was begun, the number of
            frames that its sums lack. It is stored only if there is such a metric.
    """

    @model_validator(mode="before")
    @classmethod
    def _complete_older_sums(cls, stored: Any) -> Any:
        """Migrate a stored tally. A metric that still has no sums has missed all frames so far."""
        if not isinstance(stored, dict) or not stored.get("frames"):
            return stored
        noted = stored.get("frames_missed", {})
        if not isinstance(noted, dict):
            return stored  # the validation of the field refuses it
        for metric in METRICS:
            stored = metric.migrate(stored) | stored
        missed = {
            name: stored["frames"]
            for name, sums in _SUM_NAMES.items()
            if sums and stored.keys().isdisjoint(sums)
        }
        return stored | {"frames_missed": noted | missed}

    @model_serializer(mode="wrap")
    def _without_empty_frames_missed(self, serialize: SerializerFunctionWrapHandler) -> Any:
        stored = serialize(self)
        if not self.frames_missed:
            stored.pop("frames_missed", None)
        return stored

    @property
    def symbol_counts(self) -> Errors:
        """The sums of the symbol errors."""
        return symbol_errors.as_errors(self, self.frames)

    @property
    def decisive(self) -> Errors:
        """The errors that the stop rules judge: of message bits with a code, or else of symbols."""
        return self.message_bits if self.message_bits.trials else self.symbol_counts

    def plus(self, score: Score, ledger: Ledger) -> "Tally":
        """Return a new tally with one more batch, given the network's score and its traffic."""
        updated: dict[str, Any] = {"frames": self.frames + score.frames}
        for metric in METRICS:
            sums = metric.add(self._sums_of(metric), metric.measurement(score), ledger)
            updated |= vars(sums)
        return self.model_copy(update=updated)

    def row_fields(self, conditions: Conditions) -> dict[str, Any]:
        """Return the measured fields of a `Row`. Each metric covers only the frames that it saw."""
        fields: dict[str, Any] = {}
        for metric in reversed(METRICS):  # if two metrics give one field, the earlier one counts
            frames_seen = self.frames - self.frames_missed.get(metric.name, 0)
            if frames_seen > 0:
                fields |= metric.row_fields(self._sums_of(metric), frames_seen, conditions)
        return fields | {"frames": self.frames}

    def figures(self, users: int, data_slots: int, bits_per_symbol: int) -> dict[str, Any]:
        """Return those of `row_fields` that follow from the sums and the frame's sizes alone."""
        fields = self.row_fields(Conditions(users, data_slots, bits_per_symbol))
        for name in ("frame_rate_hz", "fronthaul_mbps", "wire_mbps", "nmse_over"):
            fields.pop(name, None)
        return fields

    def _sums_of(self, metric: Metric[Any, RunningSums]) -> RunningSums:
        """Return the metric's own sums. It must not see `frames`, which it may have missed."""
        values = vars(self)
        return metric.sums.model_construct(**{key: values[key] for key in _SUM_NAMES[metric.name]})


class PointTally(BaseModel):
    """The running sums of all receivers at one point of a sweep.

    Attributes:
        tallies: Each receiver's sums, in the order of the study's receivers.
        products: For each pair of receivers, Σ a_f b_f, where a_f and b_f are their numbers of
            symbol errors in frame f. The paired intervals need it. The pairs are in the order
            (0, 1), (0, 2), ..., (1, 2), ...
        message_products: The same for the errors in message bits. It is empty without a code.
        unconverged_powers: For each receiver, the frames in which its power rule did not converge.
            It is empty if there are none.
        seconds: The real time that the point's frames have taken.
        stopped_by: The stop rule that ended the point. None while the point is unfinished.
        before_last_batch: The sums from which the point goes on if it gets more frames. They are
            kept only if it has ended within a group of parallel frames, which must then be run
            again as a whole.
    """

    tallies: list[Tally]
    products: list[int]
    message_products: list[int] = []
    unconverged_powers: list[int] = []
    seconds: float = 0.0
    stopped_by: Reason | None = None
    before_last_batch: "PointTally | None" = None

    @classmethod
    def empty(cls, receivers: int) -> "PointTally":
        """Return the sums before the first frame, for this number of receivers."""
        pairs = receivers * (receivers - 1) // 2
        return cls(tallies=[Tally()] * receivers, products=[0] * pairs)

    @property
    def frames(self) -> int:
        """The number of frames that have been run. It is the same for all receivers."""
        return self.tallies[0].frames

    def plus(
        self,
        scores: Sequence[Score],
        ledgers: Sequence[Ledger],
        seconds: float,
        unconverged_powers: Sequence[int] = (),
    ) -> "PointTally":
        """Return new sums with one more batch, given each receiver's score and traffic.

        Nothing is changed in place, so an interruption never leaves half of a batch in the sums.
        """
        symbols = [symbol_errors.METRIC.measurement(score) for score in scores]
        messages = [decoded_errors.METRIC.measurement(score) for score in scores]
        unconverged = np.array(unconverged_powers) if any(unconverged_powers) else None
        return PointTally(
            tallies=list(map(Tally.plus, self.tallies, scores, ledgers)),
            products=add_counts(self.products, _pair_products(symbols)),
            message_products=add_counts(self.message_products, _pair_products(messages)),
            unconverged_powers=add_counts(self.unconverged_powers, unconverged),
            seconds=self.seconds + seconds,
        )

    def differences(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """Yield the paired differences of each two receivers that both decide symbols.

        Yields:
            The two receivers' indices, and the fields of their `Difference` that hold rates: the
            first receiver's rate minus the second's, with its interval. The SER's is None unless
            both receivers decide their symbols on the same side of the decoder.
        """
        pairs = itertools.combinations(enumerate(self.tallies), 2)
        for pair, ((i, first), (j, second)) in enumerate(pairs):
            if not (first.symbols and second.symbols):
                continue
            rates: dict[str, Any] = {"ser": None, "ser_interval": None}
            if first.ser_stage == second.ser_stage != "unstated":
                ser, interval = first.symbol_counts.less(second.symbol_counts, self.products[pair])
                rates = {"ser": ser, "ser_interval": interval}
            if first.message_bits.trials:
                product = self.message_products[pair]
                ber, interval = first.message_bits.less(second.message_bits, product)
                rates |= {"ber": ber, "ber_interval": interval}
            yield i, j, rates


def _pair_products(by_receiver: Sequence[BatchErrors | None]) -> Integers | None:
    """Return [pairs]: Σ a_f b_f over one batch. Return None if no receiver has such errors."""
    by_frame = {i: each.counts[1] for i, each in enumerate(by_receiver) if each is not None}
    if not by_frame:
        return None
    frames = len(next(iter(by_frame.values())))
    errors = np.zeros((len(by_receiver), frames))  # NumPy multiplies floats faster than integers
    for receiver, counts in by_frame.items():
        errors[receiver] = counts
    return np.asarray((errors @ errors.T)[np.triu_indices(len(errors), 1)], np.int64)
