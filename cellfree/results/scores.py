"""Compares estimates with the truth, frame by frame."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, power
from cellfree.fronthaul.network import CPU


@dataclass(frozen=True)
class Score:
    """What one node got wrong, or all of them. None stands for what could not be scored.

    Attributes:
        diverged: [frames].
        decisions: [3, frames]: the symbols decided, the wrong symbols, and the wrong bits.
        channel: [2, frames]: the energy of the channel, and that of the estimate's error.
    """

    diverged: Flags
    decisions: Integers | None = None
    channel: Real | None = None


def score(
    channels: tuple[Complex | None, Complex | None],
    symbols: tuple[Integers | None, Integers | None],
    diverged: Flags,
) -> Score:
    """Score one node. Each pair is its estimate and the truth."""
    frames, decisions, channel = len(diverged), None, None
    (decided, sent), (estimated, true) = symbols, channels
    if decided is not None and sent is not None:
        flipped = np.bitwise_count(np.bitwise_xor(decided, sent, order="C")).reshape(frames, -1)
        counts = np.full(frames, flipped.shape[1]), np.count_nonzero(flipped, 1), flipped.sum(1)
        decisions = np.array(counts, np.int64)
    if estimated is not None and true is not None:
        channel = np.array([power(x).reshape(frames, -1).sum(1) for x in (true, estimated - true)])
    return Score(diverged, decisions, channel)


def combine(scores: Mapping[int, Score]) -> Score:
    """Score the network: by the CPU's estimates where it makes them, and else by the APs'."""
    aps = [scores[node] for node in sorted(scores) if node != CPU]
    cpu = scores.get(CPU, Score(aps[0].diverged))
    decisions, channel = cpu.decisions, cpu.channel
    if decisions is None:
        decisions = _total(ap.decisions for ap in aps)
    if channel is None and all(ap.channel is not None for ap in aps):
        channel = _total(ap.channel for ap in aps)
    return Score(np.any([node.diverged for node in scores.values()], axis=0), decisions, channel)


def _total(counts: Iterable[Array | None]) -> Array | None:
    present = [count for count in counts if count is not None]
    return np.sum(present, axis=0) if present else None
