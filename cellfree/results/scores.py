"""Compares estimates with the truth, frame by frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, power
from cellfree.fronthaul.network import CPU


@dataclass
class Score:
    """What one node got wrong, or all of them. None stands for what could not be scored.

    Attributes:
        diverged: [frames].
        decisions: [3, frames]: the symbols decided, the wrong symbols, and the wrong bits. With a
            `claim`, there is a last axis for the users.
        history: [iterations]: the wrong symbols in all frames after each.
        channel: [2, frames]: the energy of the channel, and that of the estimate's error.
        decided_s: [frames]: the virtual time of the decisions.
        claim: [frames, users]: the AP with the highest decides that user.
    """

    diverged: Flags
    decisions: Integers | None = None
    history: Integers | None = None
    channel: Real | None = None
    decided_s: Real | None = None
    claim: Real | None = None


def decision_counts(decided: Integers, sent: Integers, by_user: bool) -> Integers:
    """`Score.decisions` for symbols of [frames, users, data slots]."""
    flipped = np.bitwise_count(np.bitwise_xor(decided, sent, order="C"))
    flipped = flipped if by_user else flipped.reshape(len(sent), -1)
    symbols = np.full(flipped.shape[:-1], flipped.shape[-1])
    return np.array([symbols, np.count_nonzero(flipped, -1), flipped.sum(-1)], np.int64)


def errors_by_iteration(history: Sequence[Integers], sent: Integers) -> Integers | None:
    """`Score.history`."""
    if not len(history):
        return None
    sent = np.asfortranarray(sent) if np.isfortran(history[0]) else sent  # for speed
    return np.array([np.count_nonzero(decided != sent) for decided in history])


def channel_energies(estimated: Complex, true: Complex) -> Real:
    """`Score.channel`."""
    return np.array([power(x).reshape(len(x), -1).sum(1) for x in (true, estimated - true)])


def combine(scores: Mapping[int, Score]) -> Score:
    """Score the network: by the CPU's estimates where it makes them, and else by the APs'."""
    aps = [scores[node] for node in sorted(scores) if node != CPU]
    cpu = scores.get(CPU, Score(aps[0].diverged))
    whole = Score(np.any([node.diverged for node in scores.values()], axis=0), channel=cpu.channel)
    if cpu.channel is None and all(ap.channel is not None for ap in aps):
        whole.channel = _total(ap.channel for ap in aps)

    deciders = [cpu] if cpu.decided_s is not None else aps
    times = [node.decided_s for node in deciders if node.decided_s is not None]
    whole.decided_s = np.max(times, axis=0) if times else None
    counts = [node.decisions for node in deciders if node.decisions is not None]
    claims = [node.claim for node in deciders if node.claim is not None]
    if counts and claims:
        whole.decisions = claimed(np.moveaxis(np.array(counts), 1, -1), claims).sum(1).T
    else:
        whole.decisions = _total(counts)
        whole.history = _total(node.history for node in deciders)
    return whole


def claimed(by_ap: Array, claims: Sequence[Real]) -> Array:
    """From [APs, frames, users, ...], each user's part at the AP with the highest claim."""
    winners = np.argmax(claims, axis=0)
    chosen: Array = by_ap[winners, *np.indices(winners.shape)]
    return chosen


def _total(counts: Iterable[Array | None]) -> Array | None:
    present = [count for count in counts if count is not None]
    return np.sum(present, axis=0) if present else None
