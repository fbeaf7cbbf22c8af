"""Level 4 of cooperation: LMMSE detection over all antennas of the network."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from apnode.deciding import decided
from apnode.linear.cooperation import ergodic_efficiency
from apnode.linear.detection import Information, lmmse
from apnode.linear.estimation import PilotMMSE
from cellfree import Cpu, Estimate, Observation
from cellfree.arrays import Real
from cellfree.phy.pilots import Pilots
from cpu.sample_forwarding import SampleForwarding


class CentralizedLMMSE(SampleForwarding):
    """Level 4: the APs send samples and gains to the CPU. Pilot MMSE estimates, LMMSE detection."""

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """The estimates' errors count as noise."""
        aps, amplitude = await self.observations(cpu)
        channels, whitened = [], []
        for seen in aps:
            estimator = PilotMMSE(seen)
            channels.append(estimator.channel)
            whitened.append([estimator.whiten(estimator.channel), estimator.whiten(seen.data)])
        information = Information.of(*map(np.hstack, zip(*whitened, strict=True)))
        channel = amplitude * np.stack(channels, axis=1)
        return decided(*lmmse(information), cpu.setting.constellation, channel)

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
        arrived = np.stack([seen.samples.any((1, 2), keepdims=True) for seen in aps], axis=1)
        channel = (cpu.true_channel * arrived / amplitude).reshape(
            len(arrived), -1, cpu.setting.users
        )
        information = Information.of(channel, np.hstack([seen.data for seen in aps]))
        return decided(*lmmse(information), cpu.setting.constellation)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """That of level 4, if each user had a pilot of its own and of boundless energy."""
        frames, users = aps[0].gain.shape
        pilots = Pilots(np.diag(np.full(users, 1e8 + 0j)), np.tile(np.arange(users), (frames, 1)))
        blank = np.zeros((*aps[0].samples.shape[:2], users), complex)
        ideal = [dataclasses.replace(seen, samples=blank, pilots=pilots) for seen in aps]
        return ergodic_efficiency(ideal) if self.is_exact else None
