"""Centralized combining in a user-centric network: the CPU combines each user's own APs."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from cellfree import Cpu, Estimate, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import CentralCombining, Flops, SinrTerms
from cpu.sample_forwarding import SampleForwarding

Scheme = Literal["mmse", "p-mmse", "p-rzf", "mr"]


class CombinesCentrally(SampleForwarding):
    """The base of the receivers that apply a scheme of `CentralCombining` to forwarded samples."""

    _scheme: ClassVar[Scheme]

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Combine the samples of each user's APs, and decide with the SINR that results."""
        return await self._detect_in_clusters(cpu, *await self.observations(cpu))

    async def _detect_in_clusters(
        self, cpu: Cpu, aps: Sequence[Observation], amplitude: Real
    ) -> Estimate:
        combining = self._combining(aps)
        shift, sinr = combining.detect()
        await cpu.compute(combining.combiner_flops(), "find combiners")
        await cpu.compute(combining.detection_flops() + Flops.decisions(cpu.setting), "detect")
        channel = amplitude * combining.channel
        return Estimate.from_likelihood(shift, sinr, cpu.setting.constellation, channel)

    def _combining(self, aps: Sequence[Observation]) -> CentralCombining:
        return CentralCombining(aps, self._scheme, at_full_power=aps[0].is_power_optimized)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the mean of log2(1 + SINR) over the fading, unless the codec rounds noticeably."""
        return self._combining(aps).spectral_efficiency() if self._is_exact else None

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms:
        """Return the terms of the use-and-then-forget SINR, without the codec's rounding."""
        return self._combining(aps).moments().sinr_terms()

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, the clusters and the data powers."""
        return ("correlation", "clustering", "power-rule")

    def memory(self, setting: Setting) -> int | None:
        """Count copies of the samples, the estimates with their covariances, and the symbols."""
        covariance = setting.antennas**2 if setting.correlation else 1
        per_user = 96 * (setting.antennas + covariance)
        per_ap = 64 * setting.antennas * setting.slots + per_user * setting.users
        symbols = setting.users * setting.data_slots * setting.constellation.order
        return setting.network.aps * per_ap + 64 * (symbols + setting.users**2)


class PRZF(CombinesCentrally):
    r"""Partial regularized zero-forcing at the CPU, over the APs that serve each user.

    This is `p-rzf`, (5.18) of Demir, Björnson and Sanguinetti. It is `p-mmse` without the errors'
    covariances:

    $$
    v_k = \Big( I + \sum_{i \in S_k} p_i \hat h_i \hat h_i^H \Big)^{-1} \hat h_k.
    $$

    Examples:
        >>> import cellfree, cpu
        >>> both, keys = [cpu.PRZF, cpu.PMMSE], {"aps.clustering": "dcc"}
        >>> rzf, mmse = cellfree.run({}, set=keys, receivers=both, frames=2, engine="local").rows
        >>> rzf.se_mean < mmse.se_mean
        True
    """

    _scheme = "p-rzf"
