"""Estimating, detecting and decoding for `on-demand`: at an AP, and as a last resort at the CPU."""

from typing import NamedTuple

import numpy as np

from apnode.algorithms.on_demand.planner import needed_sinr
from apnode.algorithms.turbo import TurboDetector
from cellfree import Observation, Setting
from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.dsp import Flops, GridMMSE, detect_elements

ATTEMPTS = 6
"""The most attempts of a master in one round."""

_PROMISING = 0.65  # the share of the needed SINR from which a master tries again by itself


class Likelihood(NamedTuple):
    """The shift and the precision [data slots] of one user's symbols. Those of several APs add."""

    shift: Complex
    precision: Real


def new_detector(setting: Setting, frames: int, at_cpu: bool) -> TurboDetector:
    """Return the detector of `gram-ep`. A master does not clip, as its next round brings help."""
    return TurboDetector(setting, frames, feedback=True, steps=3, damping=0.2, clips=at_cpu)


def information_of(
    observation: Observation, setting: Setting, mean: Complex, variance: Real
) -> tuple[Real, Real]:
    """Estimate one AP's channel, and return its `element_information` and the operations."""
    shape = (len(mean), setting.users, setting.users + 2, setting.data_slots)
    information, flops = np.empty(shape, np.float32), np.empty(len(mean))
    has_data = mean.any((1, 2))
    for frames, uses_data in ((has_data, True), (~has_data, False)):
        if frames.any():
            own = observation[np.flatnonzero(frames)]
            fit = GridMMSE(own, setting, *((mean[frames], variance[frames]) if uses_data else ()))
            information[frames] = fit.information()
            flops[frames] = fit.flops
    gram_flops = Flops.element_information(setting.antennas, setting.users, setting.data_slots)
    return information, flops + gram_flops


class LocalDecoder:
    """One AP's beliefs about a batch, as a master of some users and a helper of others.

    Attributes:
        detector: Holds the soft symbols, and the blocks that this AP has decoded or been told.
        help: By frame and user, the sum of the helpers' likelihoods.
        sinr: [frames, users]: the effective SINR of the last attempt, 2^mean(log₂(1 + p)) - 1.
    """

    def __init__(self, observation: Observation, setting: Setting) -> None:
        self._observation, self._setting = observation, setting
        self.detector = new_detector(setting, len(observation.gain), at_cpu=False)
        self.help: dict[tuple[int, int], Likelihood] = {}
        self.sinr: Real = np.zeros(observation.gain.shape)
        self._information: dict[int, Real] = {}

    def estimate(self, frames: Flags) -> Real:
        """Estimate the channel in some frames from all that is known; return the operations."""
        indices, flops = np.flatnonzero(frames), np.zeros(len(frames))
        soft = self.detector.mean[frames], self.detector.variance[frames]
        information, flops[frames] = information_of(
            self._observation[indices], self._setting, *soft
        )
        self._information = dict(zip(indices.tolist(), information, strict=True))
        return flops

    def likelihoods(self, wanted: Flags) -> tuple[dict[tuple[int, int], Likelihood], Real]:
        """Detect the `wanted` [frames, users] from this AP's samples alone, after `estimate`."""
        found = {}
        for frame in np.flatnonzero(wanted.any(1)).tolist():
            soft = self.detector.mean[frame], self.detector.variance[frame]
            (shift,), (precision,) = detect_elements(self._information[frame][None], *soft)
            for user in np.flatnonzero(wanted[frame]).tolist():
                found[frame, user] = Likelihood(shift[user], precision[user])
        return found, np.where(wanted.any(1), self._detection_flops, 0)

    def attempt(self, wanted: Flags) -> tuple[Flags, Real, Real]:
        """Detect with the helpers' likelihoods, and decode the `wanted`, after `estimate`.

        Returns:
            The users for whom another attempt is worth while, the detector's operations, and the
            decoder's.
        """
        detector, frames, users = self.detector, np.asarray(wanted.any(1)), self._setting.users
        indices = np.flatnonzero(frames).tolist()
        information = np.stack([self._information[frame] for frame in indices])
        for row, frame in zip(information, indices, strict=True):
            for user in np.flatnonzero(wanted[frame]).tolist():
                if (frame, user) in self.help:  # an observation of this user alone
                    shift, precision = self.help[frame, user]
                    row[user, [user, users, users + 1]] += precision, shift.real, shift.imag
        _, precision = detect_elements(information, 0, detector.variance[frames])
        self.sinr[wanted] = np.expm1(np.log1p(precision[wanted[frames]]).mean(1))
        detector_flops, decoder_flops = detector.update(frames, information, wanted)
        has_news = (wanted & detector.passed).any(1, keepdims=True)
        is_promising = has_news | (self.sinr > _PROMISING * needed_sinr(self._setting))
        detector_flops = detector_flops + frames * self._detection_flops
        return wanted & ~detector.passed & is_promising, detector_flops, decoder_flops

    def cleaned_samples(self, frame: int) -> tuple[Complex, float]:
        """Return a frame's samples without the users that are decoded, and the operations.

        The CPU estimates these users' channels again, and so finds and cancels what is left.
        """
        own, passed = self._observation[frame : frame + 1], self.detector.passed[frame]
        if not passed.any():
            return own.samples[0], 0.0
        mean = self.detector.mean[frame] * passed[:, None]
        variance = np.where(passed[:, None], self.detector.variance[frame], np.float32(1))
        fit = GridMMSE(own, self._setting, mean[None], variance[None])
        sent = np.concatenate([own.pilots.sequences[0], mean], axis=1)[passed]
        cancelled = fit.channel[0][:, passed] * sent
        return own.samples[0] - cancelled.sum(1), float(fit.flops[0] + 8 * cancelled.size)

    def message(self, frame: int, user: int) -> Integers:
        """Return the newest decision on a block."""
        messages = self.detector.estimate().messages
        assert messages is not None
        return np.asarray(messages[frame, user])

    @property
    def _detection_flops(self) -> float:
        return float(Flops.detect_elements(self._setting.users, self._setting.data_slots))


def joint_information(
    aps: list[Observation], setting: Setting, mean: Complex, variance: Real
) -> tuple[Real, float]:
    """Add up several APs' information on one frame, and return it with the operations."""
    total, flops = np.zeros((setting.users, setting.users + 2, setting.data_slots), "f4"), 0.0
    for ap in aps:
        information, more = information_of(ap, setting, mean[None], variance[None])
        total += information[0]
        flops += more[0] + total.size
    return total, flops
