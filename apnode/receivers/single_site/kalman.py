"""The paper's receiver, its bounds and its baselines."""

import dataclasses
from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from pydantic import Field

from apnode.algorithms.kalman.block_fading import alternate
from apnode.algorithms.kalman.tracker import Tracker
from apnode.receivers.single_site.base import SingleSite
from cellfree import Estimate, InputError, Node, Observation, Setting
from cellfree.arrays import Complex
from cellfree.dsp import demap, detect_lmmse, whiten_noise


class _InModes(SingleSite):
    def advise(self, setting: Setting) -> Iterable[str]:
        """The rows fall apart only if all users have the same eigenvectors."""
        if setting.correlation and setting.correlation.angles:
            cause = "it needs one correlation matrix for all users"
            raise InputError(f'{cause}; set channel.model to "rayleigh", with channel.correlation')
        return super().advise(setting)

    def working_bytes(self, setting: Setting) -> int:
        """A mean and a covariance for each slot."""
        covariances = setting.users * (setting.antennas if setting.correlation else 1)
        return 16 * setting.slots * setting.users * (4 * setting.antennas + covariances)


def _filtered(node: Node) -> Tracker:
    """The first pass of Algorithm 1."""
    memory = node.setting.fading.slot_correlation
    tracker = Tracker(node.observation, memory, node.true_symbols)
    tracker.filter(detect=node.true_symbols is None)
    return tracker


def _channel_of(tracker: Tracker, node: Node) -> Estimate:
    channel = tracker.channel(by_slot=bool(node.setting.fading.shape))
    return Estimate(channel, diverged=tracker.diverged)


def _decisions_of(tracker: Tracker, node: Node) -> Estimate:
    llr = demap(*tracker.likelihood, node.setting.constellation).llr
    return dataclasses.replace(_channel_of(tracker, node), llr=llr, symbols=tracker.symbols)


def _detected(seen: Observation, channel: Complex) -> Estimate:
    """(59), with the estimate for the channel."""
    shift, precision = detect_lmmse(whiten_noise(seen, channel), whiten_noise(seen, seen.data))
    symbols = seen.constellation.log_likelihood(shift, precision).argmax(-1)
    return Estimate(channel, demap(shift, precision, seen.constellation).llr, symbols)


class KalmanEP(_InModes):
    """Semi-blind EP on an aging channel, by Kalman filter and smoother (Naraghi-Pour et al.)."""

    iterations: int = Field(10, ge=1, le=1000, description="The most; it stops once it settles.")

    def receive(self, node: Node) -> Estimate:
        """Algorithm 1. A frame is done once a pass has changed none of its decisions."""
        tracker = _filtered(node)
        history, moving = [tracker.symbols], ~tracker.diverged
        while moving.any() and len(history) <= self.iterations:
            if len(history) > 1:
                tracker.filter(detect=False, only=moving)
            tracker.smooth(detect=True, only=moving)
            history.append(tracker.symbols)
            moving &= (history[-1] != history[-2]).any((1, 2)) & ~tracker.diverged
        if tracker.diverged.any():
            tracker.filter(detect=True, only=tracker.diverged)
            tracker.smooth(detect=False, only=tracker.diverged)
        history = history[1:] + [tracker.symbols] * (self.iterations + 1 - len(history))
        return dataclasses.replace(_decisions_of(tracker, node), history=history)


class KFM(_InModes):
    """A Kalman filter that decides each slot from its prediction, and learns from the decision."""

    def receive(self, node: Node) -> Estimate:
        """One pass."""
        return _decisions_of(_filtered(node), node)


class KSM(_InModes):
    """kf-m, then a Kalman smoother on its decisions, then detection with the smoothed channel."""

    def receive(self, node: Node) -> Estimate:
        """Two passes."""
        tracker = _filtered(node)
        tracker.smooth(detect=False)
        channel = tracker.channel(by_slot=bool(node.setting.fading.shape))
        return dataclasses.replace(_detected(node.observation, channel), diverged=tracker.diverged)


class KFTM(_InModes):
    """The Kalman filter's channel estimate, given the true symbols."""

    genie = "symbols"

    def receive(self, node: Node) -> Estimate:
        """One pass."""
        return _channel_of(_filtered(node), node)


class KSTM(_InModes):
    """The Kalman smoother's channel estimate, given the true symbols."""

    genie = "symbols"

    def receive(self, node: Node) -> Estimate:
        """Two passes."""
        tracker = _filtered(node)
        tracker.smooth(detect=False)
        return _channel_of(tracker, node)


class SBEM(_InModes):
    """Semi-blind EM with Gaussian symbols, for block fading. A reconstruction."""

    iterations: int = Field(20, ge=1, le=1000, description="Turns of symbols and channel.")
    is_expected: ClassVar[bool] = True

    def receive(self, node: Node) -> Estimate:
        """One channel for the frame, and then (59)."""
        channel = alternate(node.observation, self.iterations, expected=self.is_expected)
        return _detected(node.observation, np.asarray(channel))


class RALS(SBEM):
    """Regularized alternating least squares, for block fading. A reconstruction."""

    is_expected = False
