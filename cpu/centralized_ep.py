"""The EP of Zhao and Slock at the CPU, where all APs' evidence is added up at once."""

import numpy as np

from apnode import EPReceiver, EvidenceFormat
from cellfree import Cpu, Estimate
from cpu.sample_forwarding import SampleForwarding


class CentralizedEP(SampleForwarding, EPReceiver):
    r"""The APs send their samples and gains to the CPU, which runs the same EP for all of them.

    This is `centralized-ep`. The CPU holds a [`LocalEP`][apnode.LocalEP] for each AP $l$. In each
    iteration it gives that step the exact sum $\sum_{j \neq l} e_j$ of the others' evidence, in
    place of consensus propagation.

    Examples:
        A sweep also gives every AP the exact sum, so each of the 16 makes the CPU's errors:

        >>> import cellfree, cpu
        >>> receivers = [cpu.CentralizedEP, "decentralized-ep:schedule=sweep"]
        >>> central, sweep = cellfree.run({}, receivers=receivers, frames=32, engine="local").rows
        >>> sweep.symbol_errors == 16 * central.symbol_errors
        True
    """

    needs_angles = False

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Iterate all APs' local steps on the forwarded samples."""
        observations, amplitude = await self.observations(cpu)
        steps = [self.start_step(observation) for observation in observations]
        evidence = EvidenceFormat(cpu.setting.constellation)
        total = evidence.zeros(len(amplitude), cpu.setting.users, cpu.setting.data_slots)
        local = [total] * len(steps)
        history = []
        for _ in range(self.iterations):
            local = [step.update(total - own) for step, own in zip(steps, local, strict=True)]
            total = sum(local[1:], start=local[0].copy("K"))
            history.append(evidence.decide(total))

        estimates = [step.channel(total - own) for step, own in zip(steps, local, strict=True)]
        channels = [each for each in estimates if each is not None]
        diverged = [step.diverged for step in steps if step.diverged is not None]
        return Estimate(
            channel=np.asarray(amplitude * np.stack(channels, 1), complex) if channels else None,
            llr=evidence.llr(total),
            symbols=history[-1],
            diverged=np.any(diverged, axis=0) if diverged else None,
            history=history,
        )
