"""Running sums. Their size does not grow with the frames, and a run resumes from them."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from cellfree.arrays import Integers
from cellfree.fronthaul.ledger import Ledger, on_fronthaul
from cellfree.metrics import intervals
from cellfree.metrics.scores import Score

Reason = Literal["frames", "errors", "precision", "time"]

_FEWEST_FRAMES_TO_PAIR = 10  # with errors; the normal approximation means nothing below
_SYMBOL_FIELDS = {  # those of `Errors`, under the names that a stored tally has for them
    "trials": "symbols",
    "errors": "symbol_errors",
    "squares": "symbol_error_squares",
    "worst": "worst_frame_errors",
    "bad_frames": "frames_with_errors",
}


class Errors(BaseModel):
    """One kind of error, summed over frames.

    Attributes:
        squares: The sum of the square of each frame's errors.
        worst: The most errors in one frame.
        bad_frames: Those with any.
    """

    frames: int = 0
    trials: int = 0
    errors: int = 0
    squares: int = 0
    worst: int = 0
    bad_frames: int = 0

    def plus(self, trials: Integers, errors: Integers) -> "Errors":
        """With more frames, each of which had so many trials and errors."""
        counts = errors.tolist()
        return Errors(
            frames=self.frames + len(counts),
            trials=self.trials + int(trials.sum()),
            errors=self.errors + sum(counts),
            squares=self.squares + sum(count**2 for count in counts),
            worst=max(self.worst, *counts),
            bad_frames=self.bad_frames + sum(map(bool, counts)),
        )

    @property
    def rate(self) -> float:
        """Errors over trials."""
        return self.errors / self.trials

    def interval(self, users: int) -> tuple[float, float]:
        """It allows for a burst as large as the worst frame, or else as one user's whole frame."""
        burst = max(self.worst, self.trials // (self.frames * users))
        return self.interval_with(burst if self.errors else 0)

    def interval_with(self, burst: int) -> tuple[float, float]:
        """It allows for one more frame with so many errors. With 0, that may be any number."""
        if burst and not self.errors:
            return 0.0, intervals.bursts_unseen(self.trials, burst)
        return intervals.error_rate(self.frames, self.trials, self.errors, self.squares, burst)

    def less(self, other: "Errors", product: int) -> tuple[float, tuple[float, float] | None]:
        """The difference in rate, and its interval. `product` sums that of each frame's errors."""
        mine, theirs = self.trials // self.frames, other.trials // other.frames
        # In whole numbers, so that equal receivers give exactly 0.
        total = self.errors * theirs - other.errors * mine
        squares = self.squares * theirs**2 + other.squares * mine**2 - 2 * product * mine * theirs
        (low, high), scale = intervals.mean(self.frames, total, squares), mine * theirs
        is_enough = max(self.bad_frames, other.bad_frames) >= _FEWEST_FRAMES_TO_PAIR
        return total / (scale * self.frames), (low / scale, high / scale) if is_enough else None


class Tally(BaseModel):
    """One receiver's sums over frames.

    Attributes:
        bit_errors: Among the bits of the symbols.
        message_bits: With a code, like `blocks`: the errors that decoding leaves.
        nmse_squares: The sum of the square of each frame's NMSE.
    """

    frames: int = 0
    diverged_frames: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    symbol_error_squares: int = 0
    worst_frame_errors: int = 0
    frames_with_errors: int = 0
    bit_errors: int = 0
    message_bits: Errors = Errors()
    blocks: Errors = Errors()
    nmse_frames: int = 0
    nmse: float = 0.0
    nmse_squares: float = 0.0
    latency_s: float = 0.0
    errors_by_iteration: list[int] = []
    message_errors_by_iteration: list[int] = []
    nmse_by_iteration: list[float] = []
    link_bits: list[tuple[int, int, int]] = []
    envelope_bits: int = 0

    @property
    def symbol_counts(self) -> Errors:
        """The fields on symbols, as one."""
        counts = {name: getattr(self, stored) for name, stored in _SYMBOL_FIELDS.items()}
        return Errors(frames=self.frames if self.symbols else 0, **counts)

    @property
    def decisive(self) -> Errors:
        """The errors that count in the end: in message bits with a code, or else in symbols."""
        return self.message_bits if self.message_bits.trials else self.symbol_counts

    def plus(self, score: Score, ledger: Ledger) -> "Tally":
        """A new tally with one more batch. Real numbers are added in the frames' order."""
        new = self.model_copy()
        new.frames += len(score.diverged)
        new.diverged_frames += int(score.diverged.sum())
        loads = Counter({(a, b): bits for a, b, bits in self.link_bits})
        loads.update(on_fronthaul(ledger.payload))
        new.link_bits = [(*link, bits) for link, bits in sorted(loads.items())]
        new.envelope_bits += sum(on_fronthaul(ledger.envelope).values())
        if score.decisions is not None:
            counts = self.symbol_counts.plus(*score.decisions[:2])
            for name, stored in _SYMBOL_FIELDS.items():
                setattr(new, stored, getattr(counts, name))
            new.bit_errors += int(score.decisions[3].sum())
        if score.messages is not None:
            new.message_bits = self.message_bits.plus(*score.messages[:2])
            new.blocks = self.blocks.plus(*score.messages[2:])
        new.errors_by_iteration = _added(self.errors_by_iteration, score.history)
        new.message_errors_by_iteration = _added(
            self.message_errors_by_iteration, score.message_history
        )
        if score.decided_s is not None:
            new.latency_s = _in_order(self.latency_s, score.decided_s)
        if score.channel is not None:
            energy, error = score.channel[:, score.channel[0] > 0]
            new.nmse_frames += len(energy)
            new.nmse = _in_order(self.nmse, error / energy)
            new.nmse_squares = _in_order(self.nmse_squares, (error / energy) ** 2)
            if score.channel_history is not None:
                ratios = score.channel_history[:, score.channel[0] > 0] / energy
                sums = self.nmse_by_iteration or [0.0] * len(ratios)
                new.nmse_by_iteration = list(map(_in_order, sums, ratios))
        return new

    def figures(self, users: int, data_slots: int, bits_per_symbol: int) -> dict[str, Any]:
        """The measured fields of a `Row`."""
        loads = [(a, b, self._each(bits)) for a, b, bits in self.link_bits]
        counts = {"frames", "diverged_frames", "symbols", "symbol_errors", "frames_with_errors"}
        figures = self.model_dump(include={*counts, "bit_errors"}) | {
            "deciders": self.symbols // (self.frames * users * data_slots),
            "bits": self.symbols * bits_per_symbol,
            "fronthaul_bits": self._each(sum(bits for _, _, bits in self.link_bits)),
            "envelope_bits": self._each(self.envelope_bits),
            "busiest_link_bits": max((bits for _, _, bits in loads), default=0),
            "link_bits": loads,
            "latency_s": self.latency_s / self.frames,
        }
        if self.symbols:
            figures["ser"] = self.symbol_errors / self.symbols
            figures["ser_interval"] = self.symbol_counts.interval(users)
            figures["ser_by_iteration"] = [n / self.symbols for n in self.errors_by_iteration]
            figures["ber"] = self.bit_errors / (self.symbols * bits_per_symbol)
        if self.blocks.trials:
            figures |= self._decoded_figures(users)
        if self.nmse_frames:
            figures["nmse_db"] = intervals.decibels(self.nmse / self.nmse_frames)
            sums = self.nmse_frames, self.nmse, self.nmse_squares
            figures["nmse_db_interval"] = intervals.mean_db(*sums)
            means = (total / self.nmse_frames for total in self.nmse_by_iteration)
            figures["nmse_db_by_iteration"] = list(map(intervals.decibels, means))
        return figures

    def _decoded_figures(self, users: int) -> dict[str, Any]:
        bits, blocks = self.message_bits, self.blocks
        return {
            "frames_with_errors": bits.bad_frames,
            "bits": bits.trials,
            "bit_errors": bits.errors,
            "ber": bits.rate,
            "ber_interval": bits.interval(users),
            "ber_by_iteration": [n / bits.trials for n in self.message_errors_by_iteration],
            "blocks": blocks.trials,
            "block_errors": blocks.errors,
            "bler": blocks.rate,
            "bler_interval": blocks.interval(users),
        }

    def _each(self, bits: int) -> float:
        return bits / self.frames if bits % self.frames else bits // self.frames


def _added(sums: list[int], counts: Integers | None) -> list[int]:
    more = [] if counts is None else counts.tolist()
    return list(map(sum, itertools.zip_longest(sums, more, fillvalue=0)))


def _in_order(start: float, terms: Any) -> float:
    return float(np.cumsum(np.concatenate([[start], terms]))[-1])


class PointTally(BaseModel):
    """All receivers' sums at one point.

    Attributes:
        products: For each pair of receivers in order, the sum of the products of a frame's errors.
        message_products: The same for message bits.
        seconds: The time that its frames took.
        stopped_by: The rule that ended it; None while it is under way.
    """

    tallies: list[Tally]
    products: list[int]
    message_products: list[int] = []
    seconds: float = 0.0
    stopped_by: Reason | None = None

    @classmethod
    def empty(cls, receivers: int) -> "PointTally":
        """Before the first frame."""
        return cls(tallies=[Tally()] * receivers, products=[0] * (receivers * (receivers - 1) // 2))

    @property
    def frames(self) -> int:
        """How many are done."""
        return self.tallies[0].frames

    def plus(
        self, scores: Sequence[Score], ledgers: Sequence[Ledger], seconds: float
    ) -> "PointTally":
        """A new tally with one more batch, so that an interruption never leaves half of one."""
        return PointTally(
            tallies=list(map(Tally.plus, self.tallies, scores, ledgers)),
            products=_added(self.products, _products([s.decisions for s in scores])),
            message_products=_added(self.message_products, _products([s.messages for s in scores])),
            seconds=self.seconds + seconds,
        )

    def differences(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        """For each pair that decides: their places, and the rates of a `Difference`."""
        pairs = itertools.combinations(enumerate(self.tallies), 2)
        for pair, ((i, a), (j, b)) in enumerate(pairs):
            if a.symbols and b.symbols:
                ser, interval = a.symbol_counts.less(b.symbol_counts, self.products[pair])
                rates: dict[str, Any] = {"ser": ser, "ser_interval": interval}
                if a.message_bits.trials:
                    ber, interval = a.message_bits.less(b.message_bits, self.message_products[pair])
                    rates |= {"ber": ber, "ber_interval": interval}
                yield i, j, rates


def _products(counts: Sequence[Integers | None]) -> Integers | None:
    """For each pair of receivers, from their trials and errors in each frame."""
    if not (present := [each[1] for each in counts if each is not None]):
        return None
    errors = np.array([0 * present[0] if each is None else each[1] for each in counts], float)
    return np.asarray((errors @ errors.T)[np.triu_indices(len(counts), 1)], np.int64)
