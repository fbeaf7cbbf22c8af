"""Running sums. Their size does not grow with the frames, and a run resumes from them."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from cellfree.fronthaul.ledger import Ledger, on_fronthaul
from cellfree.results import intervals
from cellfree.results.scores import Score

Reason = Literal["frames", "errors", "precision", "time"]

_FEWEST_FRAMES_TO_PAIR = 10  # with errors; the normal approximation means nothing below


class Tally(BaseModel):
    """One receiver's sums over frames. Names that end in `squares` sum each frame's square."""

    frames: int = 0
    diverged_frames: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    symbol_error_squares: int = 0
    worst_frame_errors: int = 0
    frames_with_errors: int = 0
    bit_errors: int = 0
    nmse_frames: int = 0
    nmse: float = 0.0
    nmse_squares: float = 0.0
    latency_s: float = 0.0
    errors_by_iteration: list[int] = []
    link_bits: list[tuple[int, int, int]] = []
    envelope_bits: int = 0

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
            symbols, errors, bit_errors = score.decisions.tolist()
            new.symbols += sum(symbols)
            new.symbol_errors += sum(errors)
            new.symbol_error_squares += sum(count**2 for count in errors)
            new.worst_frame_errors = max(self.worst_frame_errors, *errors)
            new.frames_with_errors += sum(map(bool, errors))
            new.bit_errors += sum(bit_errors)
        if score.history is not None:
            both = self.errors_by_iteration, score.history.tolist()
            new.errors_by_iteration = list(map(sum, itertools.zip_longest(*both, fillvalue=0)))
        if score.decided_s is not None:
            new.latency_s = _in_order(self.latency_s, score.decided_s)
        if score.channel is not None:
            energy, error = score.channel[:, score.channel[0] > 0]
            new.nmse_frames += len(energy)
            new.nmse = _in_order(self.nmse, error / energy)
            new.nmse_squares = _in_order(self.nmse_squares, (error / energy) ** 2)
        return new

    def ser_interval(self, users: int) -> tuple[float, float]:
        """It allows for a burst as large as the worst frame, or else as one user's whole frame."""
        burst = max(self.worst_frame_errors, self.symbols // (self.frames * users))
        counts = self.frames, self.symbols, self.symbol_errors, self.symbol_error_squares
        return intervals.error_rate(*counts, burst)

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
            figures["ser_interval"] = self.ser_interval(users)
            figures["ser_by_iteration"] = [n / self.symbols for n in self.errors_by_iteration]
            figures["ber"] = self.bit_errors / (self.symbols * bits_per_symbol)
        if self.nmse_frames:
            figures["nmse_db"] = intervals.decibels(self.nmse / self.nmse_frames)
            sums = self.nmse_frames, self.nmse, self.nmse_squares
            figures["nmse_db_interval"] = intervals.mean_db(*sums)
        return figures

    def _each(self, bits: int) -> float:
        return bits / self.frames if bits % self.frames else bits // self.frames


def _in_order(start: float, terms: Any) -> float:
    return float(np.cumsum(np.concatenate([[start], terms]))[-1])


class PointTally(BaseModel):
    """All receivers' sums at one point.

    Attributes:
        products: For each pair of receivers in order, the sum of the products of a frame's errors.
        seconds: The time that its frames took.
        stopped_by: The rule that ended it; None while it is under way.
    """

    tallies: list[Tally]
    products: list[int]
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
        none = np.zeros(len(scores[0].diverged))
        errors = np.array([none if s.decisions is None else s.decisions[1] for s in scores], float)
        products = (errors @ errors.T)[np.triu_indices(len(scores), 1)]
        return PointTally(
            tallies=list(map(Tally.plus, self.tallies, scores, ledgers)),
            products=[old + int(new) for old, new in zip(self.products, products, strict=True)],
            seconds=self.seconds + seconds,
        )

    def differences(self) -> Iterator[tuple[int, int, float, tuple[float, float] | None]]:
        """For each pair that decides: their places, their SERs' difference, and its interval."""
        pairs = itertools.combinations(enumerate(self.tallies), 2)
        for ((i, a), (j, b)), product in zip(pairs, self.products, strict=True):
            if a.symbols and b.symbols:
                each_a, each_b = a.symbols // a.frames, b.symbols // b.frames
                # In whole numbers, so that equal receivers give exactly 0.
                total = a.symbol_errors * each_b - b.symbol_errors * each_a
                squares = a.symbol_error_squares * each_b**2 + b.symbol_error_squares * each_a**2
                squares -= 2 * product * each_a * each_b
                low, high = intervals.mean(self.frames, total, squares)
                scale = each_a * each_b
                is_enough = (
                    max(a.frames_with_errors, b.frames_with_errors) >= _FEWEST_FRAMES_TO_PAIR
                )
                interval = (low / scale, high / scale) if is_enough else None
                yield i, j, total / (scale * self.frames), interval
