"""Levels 2 and 3 of cooperation: each AP combines its antennas, and the CPU adds the results."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from apnode.protocols.forwarding import gather
from cellfree import Cpu, Estimate, Node, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import PilotMMSE, large_scale_weights, mmse_combiners
from cpu.sample_forwarding import SampleForwarding, observed


class LocalMMSE(SampleForwarding):
    """Level 2: each AP sends its local MMSE estimates of the symbols, and the CPU averages them."""

    has_optimal_weights: ClassVar[bool] = False

    async def run(self, node: Node) -> Estimate:
        """Combine, send, and relay for the APs below."""
        estimator = PilotMMSE(node.observation)
        channel, samples = map(estimator.whiten, (estimator.channel, node.observation.data))
        await self.send(node, mmse_combiners(channel) @ samples)
        return Estimate(estimator.channel)

    def complex_values(self, setting: Setting) -> int:
        """One for each symbol."""
        return setting.users * setting.data_slots

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """The CPU knows the channels' statistics, but no estimate of them."""
        messages, setting = await gather(cpu), cpu.setting
        no_samples = np.zeros(
            (len(cpu.pilots.assignment), setting.antennas, setting.pilot_slots), complex
        )
        aps = [observed(cpu, message, no_samples) for message in messages]
        weights, sinr = large_scale_weights(aps, self.has_optimal_weights)
        shift = sum(
            weights[..., ap, None] * message.decode() for ap, message in enumerate(messages)
        )
        return Estimate.from_likelihood(np.asarray(shift), sinr[..., None], setting.constellation)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """The use-and-then-forget bound."""
        if not self.is_exact:
            return None
        return np.asarray(np.log2(1 + large_scale_weights(aps, self.has_optimal_weights)[1]))


class LSFD(LocalMMSE):
    """Level 3: as local-mmse, with the optimal weights of large-scale fading decoding."""

    has_optimal_weights = True
