"""Zhao and Slock's EP, with all APs' messages combined at once."""

import numpy as np

from apnode.algorithms.ep import evidence
from apnode.algorithms.ep.local import LocalEP
from apnode.receivers.ep_base import EPReceiver
from cellfree import Cpu, Estimate
from cpu.sample_forwarding import SampleForwarding


class CentralizedEP(SampleForwarding, EPReceiver):
    """The APs send their samples and gains to the CPU, which runs the same EP for all of them."""

    needs_angles = False

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Algorithm 1, with the exact sum in place of (36)."""
        observations, amplitude = await self.observations(cpu)
        aps = [LocalEP(observation, self.damping) for observation in observations]
        total, history = aps[0].no_evidence(), []
        local = [total] * len(aps)
        for _ in range(self.iterations):
            local = [ep.update(total - own) for ep, own in zip(aps, local, strict=True)]
            total = sum(local[1:], start=local[0].copy("K"))
            history.append(evidence.decide(total, cpu.setting.constellation))
        channels = [ep.channel(total - own) for ep, own in zip(aps, local, strict=True)]
        llr = evidence.llr(total, cpu.setting.constellation)
        diverged = np.any([ep.diverged for ep in aps], axis=0)
        channel = np.asarray(amplitude * np.stack(channels, axis=1), complex)
        return Estimate(channel, llr, history[-1], diverged, history)
