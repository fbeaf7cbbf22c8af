"""Running sums for one receiver at one point. Their size does not grow with the frames."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellfree.fronthaul.ledger import Ledger, on_fronthaul
from cellfree.results import intervals
from cellfree.results.scores import Score


@dataclass
class Tally:
    """Sums over frames. The names that end in `squares` are sums of each frame's square."""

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
    errors_by_iteration: list[int] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)

    def add(self, score: Score, ledger: Ledger) -> None:
        """Count a batch."""
        self.frames += len(score.diverged)
        self.diverged_frames += int(score.diverged.sum())
        self.ledger.add(ledger)
        if score.decisions is not None:
            symbols, errors, bit_errors = score.decisions.tolist()
            self.symbols += sum(symbols)
            self.symbol_errors += sum(errors)
            self.symbol_error_squares += sum(count**2 for count in errors)
            self.worst_frame_errors = max(self.worst_frame_errors, *errors)
            self.frames_with_errors += sum(map(bool, errors))
            self.bit_errors += sum(bit_errors)
        if score.history is not None:
            both = itertools.zip_longest(
                self.errors_by_iteration, score.history.tolist(), fillvalue=0
            )
            self.errors_by_iteration = [before + new for before, new in both]
        if score.decided_s is not None:
            self.latency_s = float(np.cumsum([self.latency_s, *score.decided_s])[-1])  # in order
        if score.channel is not None:
            for energy, error in score.channel.T.tolist():  # in order, whatever the batches
                if energy > 0:
                    self.nmse_frames += 1
                    self.nmse += error / energy
                    self.nmse_squares += (error / energy) ** 2

    def figures(self, users: int, data_slots: int, bits_per_symbol: int) -> dict[str, Any]:
        """The measured fields of a `Row`."""
        loads = {link: self._each(bits) for link, bits in on_fronthaul(self.ledger.payload).items()}
        figures: dict[str, Any] = {
            "frames": self.frames,
            "diverged_frames": self.diverged_frames,
            "deciders": self.symbols // (self.frames * users * data_slots),
            "symbols": self.symbols,
            "symbol_errors": self.symbol_errors,
            "frames_with_errors": self.frames_with_errors,
            "bits": self.symbols * bits_per_symbol,
            "bit_errors": self.bit_errors,
            "fronthaul_bits": self._each(sum(on_fronthaul(self.ledger.payload).values())),
            "envelope_bits": self._each(sum(on_fronthaul(self.ledger.envelope).values())),
            "busiest_link_bits": max(loads.values(), default=0),
            "link_bits": [(*link, bits) for link, bits in loads.items()],
            "latency_s": self.latency_s / self.frames,
        }
        if self.symbols:
            one_user = self.symbols // (self.frames * users)
            figures["ser"] = self.symbol_errors / self.symbols
            figures["ser_by_iteration"] = [n / self.symbols for n in self.errors_by_iteration]
            figures["ber"] = self.bit_errors / (self.symbols * bits_per_symbol)
            figures["ser_interval"] = intervals.error_rate(
                self.frames,
                self.symbols,
                self.symbol_errors,
                self.symbol_error_squares,
                burst=max(self.worst_frame_errors, one_user),
            )
        if self.nmse_frames:
            figures["nmse_db"] = intervals.decibels(self.nmse / self.nmse_frames)
            sums = self.nmse_frames, self.nmse, self.nmse_squares
            figures["nmse_db_interval"] = intervals.mean_db(*sums)
        return figures

    def _each(self, bits: int) -> float:
        return bits / self.frames if bits % self.frames else bits // self.frames
