"""Level 4 of cooperation: LMMSE detection over all antennas of the network."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from cellfree import Cpu, Estimate, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import (
    Information,
    PilotMMSE,
    detect_lmmse,
    ergodic_efficiency,
    lmmse,
    whiten_noise,
)
from cellfree.phy import Pilots
from cpu.sample_forwarding import SampleForwarding


class CentralizedLMMSE(SampleForwarding):
    """Level 4: the APs send samples and gains to the CPU. Pilot MMSE estimates, LMMSE detection."""

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """The estimates' errors count as noise."""
        aps, amplitude = await self.observations(cpu)
        channels, pairs = [], []
        for seen in aps:
            estimator = PilotMMSE(seen)
            channels.append(estimator.channel)
            pairs.append([estimator.whiten(estimator.channel), estimator.whiten(seen.data)])
        information = Information.of(*map(np.hstack, zip(*pairs, strict=True)))
        channel = amplitude * np.stack(channels, axis=1)
        return Estimate.from_likelihood(*lmmse(information), cpu.setting.constellation, channel)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """The mean of log2(1 + SINR), with the SINR that the estimates give."""
        return ergodic_efficiency(aps) if self.is_exact else None


class PerfectCSI(SampleForwarding):
    """LMMSE detection at the CPU, given the true channel."""

    genie = "channel"

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Only the APs whose samples arrived take part."""
        assert cpu.true_channel is not None
        aps, amplitude = await self.observations(cpu)
        channels, samples = [], []
        for ap, seen in enumerate(aps):
            scale = seen.samples.any((1, 2)) / amplitude[:, ap, 0, 0]
            channels.append(whiten_noise(seen, (cpu.true_channel[:, ap].T * scale).T))
            samples.append(whiten_noise(seen, seen.data))
        return Estimate.from_likelihood(
            *detect_lmmse(np.hstack(channels), np.hstack(samples)), cpu.setting.constellation
        )

    def memory(self, setting: Setting) -> int:
        """A few copies of the channel, and of the evidence on the symbols."""
        antennas = setting.network.aps * setting.antennas
        channel = setting.users * math.prod(setting.fading.shape) * (antennas + setting.users)
        symbols = setting.users * setting.data_slots * setting.constellation.order
        return 64 * (channel + symbols + antennas * (setting.slots + setting.antennas))

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """That of level 4, if each user had a pilot of its own and of boundless energy."""
        frames, users = aps[0].gain.shape
        pilots = Pilots(np.diag(np.full(users, 1e8 + 0j)), np.tile(np.arange(users), (frames, 1)))
        blank = np.zeros((*aps[0].samples.shape[:2], users), complex)
        ideal = [dataclasses.replace(seen, samples=blank, pilots=pilots) for seen in aps]
        return ergodic_efficiency(ideal) if self.is_exact else None
