"""The paper's receiver, and its two baselines."""

import dataclasses
from typing import Literal

import numpy as np
from pydantic import Field

from apnode.algorithms.variational import big_amp
from apnode.algorithms.variational.mean_field import Csir, MeanField
from apnode.receivers.single_site.base import SingleSite
from apnode.receivers.single_site.turbo import Turbo
from cellfree import Estimate, InputError, Node, Setting
from cellfree.dsp import Information, PilotMMSE, demap, lmmse

# At high SNR, (27) only moves a sample to the point of its cell that is nearest to the prediction.
# That would hold an early, poor estimate in place.
_ITERATIONS_ON_THE_LEVELS = 4


class VB(SingleSite):
    """Variational Bayes for ADCs of few bits, with the decoder in the loop (Thoota and Murthy)."""

    csir: Csir = Field(
        "statistical",
        description="What it knows of the channel: perfect (a bound), statistical, gains or none.",
    )
    iterations: int = Field(16, ge=1, le=1000, description="Rounds over all variables.")
    feedback: bool = Field(True, description="With a code: one decoder iteration in each round.")

    @property
    def genie(self) -> Literal["channel"] | None:  # type: ignore[override]
        """Algorithm 1 is given the channel."""
        return "channel" if self.csir == "perfect" else None

    def receive(self, node: Node) -> Estimate:
        """Algorithms 1 to 4, and section III-E."""
        beliefs = MeanField(node.observation, self.csir, node.true_channel)
        turbo = Turbo(node, self.feedback)
        for iteration in range(self.iterations):
            turbo.decode(beliefs.update_symbols(turbo.prior))
            if not self.genie:
                beliefs.update_channel()
                turbo.note(beliefs.channel)
            if (
                node.observation.adc
                and _ITERATIONS_ON_THE_LEVELS <= iteration < self.iterations - 1
            ):
                beliefs.update_samples()
        return turbo.estimate()

    def working_bytes(self, setting: Setting) -> int:
        """With correlation, each user's eigenvectors."""
        has_modes = (
            setting.correlation and setting.correlation.angles and self.csir == "statistical"
        )
        modes = 64 * setting.users * setting.antennas**2 if has_modes else 0
        return super().working_bytes(setting) + modes

    def memory(self, setting: Setting) -> int:
        """Its results after each iteration."""
        each = setting.users * (24 * setting.antennas + 4 * setting.data_slots)
        return super().memory(setting) + self.iterations * each

    def advise(self, setting: Setting) -> tuple[str, ...]:
        """Algorithm 1 has one channel for the frame."""
        if self.genie and setting.fading.shape:
            raise InputError("it needs a channel that holds for the frame; try perfect-csi")
        return (*super().advise(setting),)


class SoftMMSE(SingleSite):
    """Pilot MMSE estimates and LMMSE detection, with the antennas taken as independent."""

    naive: bool = Field(
        False, description="Count neither the ADCs' distortion nor the estimates' error as noise."
    )

    def receive(self, node: Node) -> Estimate:
        """One pass."""
        seen, unit = dataclasses.replace(node.observation, scattering=None), np.ones((1, 1, 1))
        if self.naive and seen.adc:
            unit = np.sqrt(seen.adc.noise)[:, None, None]
            samples, gain = seen.adc.levels(seen.samples) / unit, seen.gain / unit[..., 0] ** 2
            seen = dataclasses.replace(seen, samples=samples, gain=gain)
        estimator = PilotMMSE(seen)
        pair = estimator.channel, seen.data
        information = Information.of(*(pair if self.naive else map(estimator.whiten, pair)))
        llr = demap(*lmmse(information), seen.constellation).llr
        return Estimate(np.asarray(unit * estimator.channel), llr)


class BiGAMP(SingleSite):
    """Bilinear generalized approximate message passing, for Gaussian noise. A reconstruction."""

    iterations: int = Field(500, ge=2, le=10_000, description="The most; it stops once it settles.")
    damping: float = Field(0.5, gt=0, le=1, description="The weight of the new message.")

    def receive(self, node: Node) -> Estimate:
        """Each frame takes as many iterations as it needs."""
        seen = node.observation
        frames = zip(seen.samples, seen.pilots.sequences, seen.gain, strict=True)
        found = [
            big_amp.solve(*frame, seen.constellation, self.iterations, self.damping)
            for frame in frames
        ]
        channel, llr, diverged = map(np.array, zip(*found, strict=True))
        return Estimate(channel, llr, diverged=diverged)
