"""What a node's program returns, and the check that it passes before anyone relies on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real
from cellfree.emulator.node import Setting
from cellfree.fronthaul.network import CPU


@dataclass(frozen=True)
class Estimate:
    """What one node makes of a batch of frames. It leaves out what it does not estimate.

    Attributes:
        channel: At an AP, its own: [frames, antennas, users]. At the CPU, all of them:
            [frames, APs, antennas, users].
        llr: ln P(0) / P(1): [frames, users, data slots, bits].
        symbols: Decisions, as indices of the constellation's points: [frames, users, data slots].
            By default they follow from the signs of `llr`.
        diverged: [frames]: where an iteration blew up, and a safe estimate took its place.
        history: `symbols` as they stood after each iteration.
        claim: [frames, users]. If the APs give this, only the one with the highest claim decides
            a user's symbols.
    """

    channel: Complex | None = None
    llr: Real | None = None
    symbols: Integers | None = None
    diverged: Flags | None = None
    history: Sequence[Integers] = ()
    claim: Real | None = None


def vet(estimate: object, node: int, frames: int, setting: Setting) -> Estimate:
    """Check the shapes, fill in the defaults, and replace and flag whatever is not finite."""
    if estimate is None:
        estimate = Estimate()
    if not isinstance(estimate, Estimate):
        raise TypeError(f"a program must return an Estimate or None, not {type(estimate).__name__}")
    constellation, grid = setting.constellation, (frames, setting.users, setting.data_slots)
    aps = [setting.network.aps] if node == CPU else []
    channel = _shaped(estimate.channel, "channel", frames, *aps, setting.antennas, setting.users)
    llr = _shaped(estimate.llr, "llr", *grid, constellation.bits)
    symbols = _shaped(estimate.symbols, "symbols", *grid)
    flags = _shaped(estimate.diverged, "diverged", frames)
    diverged = np.zeros(frames, bool) if flags is None else flags.astype(bool)

    if channel is not None and not np.isfinite(channel).all():
        broken = ~np.isfinite(channel).reshape(frames, -1).all(1)
        channel, diverged = np.where(broken, 0, channel.T).T, diverged | broken
    if llr is not None and not np.isfinite(llr).all():
        diverged |= np.isnan(llr).reshape(frames, -1).any(1)
        llr = np.nan_to_num(llr)
    if symbols is None:
        symbols = None if llr is None else constellation.decide(llr)
    elif (
        symbols.dtype.kind not in "iu" or symbols.min() < 0 or symbols.max() >= constellation.order
    ):
        raise ValueError(f"Estimate.symbols must be integers from 0 to {constellation.order - 1}")
    for decisions in estimate.history:
        _shaped(decisions, "history[i]", *grid)
    claim = _shaped(estimate.claim, "claim", frames, setting.users)
    return Estimate(channel, llr, symbols, diverged, estimate.history, claim)


def _shaped(values: Array | None, name: str, *shape: int) -> Array | None:
    if values is not None and np.shape(values) != shape:
        raise ValueError(f"Estimate.{name} has shape {np.shape(values)}, but must have {shape}")
    return None if values is None else np.asarray(values)
