"""LMMSE detection over all antennas of the network."""

import dataclasses

import numpy as np

from apnode.linear.detection import lmmse
from apnode.linear.estimation import ChannelBelief, pilot_mmse
from cellfree import Cpu, Estimate, Observation
from cpu.sample_forwarding import SampleForwarding


class CentralizedLMMSE(SampleForwarding):
    """The APs send their samples and gains to the CPU: pilot MMSE estimates, LMMSE detection."""

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """The estimates' errors count as noise."""
        observations = await self.observations(cpu)
        beliefs = [pilot_mmse(observation) for observation in observations]
        channel = np.stack([belief.mean for belief in beliefs], axis=1)
        return dataclasses.replace(_detect(observations, beliefs), channel=channel)


class PerfectCSI(SampleForwarding):
    """LMMSE detection at the CPU, given the true channel."""

    genie = "channel"

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """As `CentralizedLMMSE`, with estimates that have no error."""
        assert cpu.true_channel is not None
        observations = await self.observations(cpu)
        no_error = np.zeros_like(observations[0].gain)
        beliefs = [ChannelBelief(true, no_error) for true in cpu.true_channel.swapaxes(0, 1)]
        return _detect(observations, beliefs)


def _detect(observations: list[Observation], beliefs: list[ChannelBelief]) -> Estimate:
    constellation, antennas = observations[0].constellation, beliefs[0].mean.shape[1]
    noise = np.stack([1 + belief.variance.sum(1) for belief in beliefs], axis=1)
    log_likelihood = lmmse(
        np.concatenate([belief.mean for belief in beliefs], axis=1),
        np.concatenate([observation.data for observation in observations], axis=1),
        noise.repeat(antennas, axis=1),
        constellation,
    )
    return Estimate(llr=constellation.llr(log_likelihood), symbols=log_likelihood.argmax(-1))
