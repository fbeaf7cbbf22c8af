"""Compares estimates with the truth, frame by frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cellfree.arrays import Array, Flags, Integers, Real
from cellfree.fronthaul.network import CPU

Nmse = Literal["frame", "expected", "link"]
"""What a channel's error is divided by: its energy in that frame, its mean, or each link's own."""


class Claim(NamedTuple):
    """An AP's claim on users. The one with the highest decides a user.

    Attributes:
        strength: [frames, users].
        users: Of the same shape, if those are not all of them.
        everyone: How many there are.
    """

    strength: Real
    users: Integers | None
    everyone: int


@dataclass
class Score:
    """What one node got wrong, or all of them. None stands for what could not be scored.

    Attributes:
        diverged: [frames].
        decisions: [4, frames]: the symbols decided, the wrong ones, their bits, and the wrong ones.
            With a `claim`, there is a last axis for the users.
        history: [iterations]: the wrong symbols in all frames after each.
        channel: [2, frames]: the energy of the channel, and that of the estimate's error.
        decided_s: [frames]: the virtual time of the decisions.
        messages: [4, frames]: the message bits decoded, the wrong ones, the codewords, and the
            wrong ones. With a `claim`, there is a last axis for the users.
        message_history: [iterations]: the wrong message bits in all frames after each.
        channel_history: [iterations, frames]: the energy of the error after each.
    """

    diverged: Flags
    decisions: Integers | None = None
    history: Integers | None = None
    channel: Real | None = None
    decided_s: Real | None = None
    claim: Claim | None = None
    messages: Integers | None = None
    message_history: Integers | None = None
    channel_history: Real | None = None


def decision_counts(decided: Integers, sent: Integers, bits: int, by_user: bool) -> Integers:
    """`Score.decisions` for symbols of [frames, users, data slots]."""
    flipped = np.bitwise_count(np.bitwise_xor(decided, sent, order="C"))
    flipped = flipped if by_user else flipped.reshape(len(sent), -1)
    kind = np.int32 if by_user else np.int64  # those of a large network travel to the driver
    symbols = np.full(flipped.shape[:-1], flipped.shape[-1])
    return np.array([symbols, np.count_nonzero(flipped, -1), bits * symbols, flipped.sum(-1)], kind)


def message_counts(decoded: Integers, sent: Integers) -> Integers:
    """`Score.messages` with a last axis of codewords, for [frames, codewords, message bits]."""
    wrong = np.count_nonzero(decoded != sent, axis=-1)
    return np.array([np.full_like(wrong, sent.shape[-1]), wrong, np.ones_like(wrong), wrong > 0])


def errors_by_iteration(history: Sequence[Integers], sent: Integers) -> Integers | None:
    """`Score.history`, or `Score.message_history`."""
    if not len(history):
        return None
    sent = np.asfortranarray(sent) if np.isfortran(history[0]) else sent  # for speed
    return np.array([np.count_nonzero(decided != sent) for decided in history])


def combine(scores: Mapping[int, Score]) -> Score:
    """Score the network: by the CPU's estimates where it makes them, and else by the APs'."""
    aps = [scores[node] for node in sorted(scores) if node != CPU]
    cpu = scores.get(CPU, Score(aps[0].diverged))
    whole = Score(np.any([node.diverged for node in scores.values()], axis=0))
    estimators = aps if cpu.channel is None else [cpu]
    if all(node.channel is not None for node in estimators):
        whole.channel = _total(node.channel for node in estimators)
        whole.channel_history = _total(node.channel_history for node in estimators)

    deciders = [cpu] if cpu.decided_s is not None else aps
    times = [node.decided_s for node in deciders if node.decided_s is not None]
    whole.decided_s = np.max(times, axis=0) if times else None
    claims = [node.claim for node in deciders if node.claim is not None]
    whole.decisions = _counted([node.decisions for node in deciders], claims)
    whole.messages = _counted([node.messages for node in deciders], claims)
    if not claims:
        whole.history = _total(node.history for node in deciders)
        whole.message_history = _total(node.message_history for node in deciders)
    return whole


def _counted(by_node: Sequence[Integers | None], claims: Sequence[Claim]) -> Integers | None:
    counts = [count for count in by_node if count is not None]
    if not (counts and claims):
        return _total(counts)
    frames, everyone = np.arange(counts[0].shape[1])[:, None], claims[0].everyone
    best = np.full((len(frames), everyone), -np.inf)
    chosen = np.tile(counts[0][[0, 0, 2, 2], :, :1], everyone)  # all wrong, until it is claimed
    for count, claim in zip(counts, claims, strict=True):
        users = np.arange(everyone) if claim.users is None else claim.users
        wins = claim.strength > best[frames, users]
        best[frames, users] = np.maximum(claim.strength, best[frames, users])
        chosen[:, frames, users] = np.where(wins, count, chosen[:, frames, users])
    return np.asarray(chosen.sum(-1))


def claimed(by_ap: Array, claims: Sequence[Real]) -> Array:
    """From [APs, frames, users, ...], each user's part at the AP with the highest claim."""
    winners = np.argmax(claims, axis=0)
    chosen: Array = by_ap[winners, *np.indices(winners.shape)]
    return chosen


def _total(counts: Iterable[Array | None]) -> Array | None:
    present = [count for count in counts if count is not None]
    return np.sum(present, axis=0) if present else None
