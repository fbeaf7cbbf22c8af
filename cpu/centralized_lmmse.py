"""Level 4 of cooperation: LMMSE detection over all antennas of the network."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from apnode import TurboDetector
from cellfree import Cpu, Estimate, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import (
    Flops,
    PilotMMSE,
    demap,
    detect_lmmse,
    ergodic_spectral_efficiency,
    whiten_noise,
)
from cellfree.phy import Pilots
from cpu.central_combining import CombinesCentrally, Scheme
from cpu.on_grid import cpu_memory, with_pilots_alone, with_true_channels
from cpu.sample_forwarding import SampleForwarding
from cpu.with_statistics import has_clusters_or_powers, is_user_centric


def _detection_flops(setting: Setting, slots_per_channel: int) -> int:
    """Count LMMSE detection over all antennas, if a channel holds for that many data slots."""
    antennas = setting.network.aps * setting.antennas
    per_channel = Flops.detect_lmmse(antennas, setting.users, slots_per_channel)
    return setting.data_slots // slots_per_channel * per_channel + Flops.decisions(setting)


class CentralizedLMMSE(CombinesCentrally):
    r"""Level 4: the CPU gets all samples, estimates channels from the pilots, and detects by LMMSE.

    This is `centralized-lmmse`. With the MMSE estimates $\hat h_k$ over all antennas and their
    error covariances $C_k$, the combiner of user $k$ is

    $$
    v_k = \Big( I + \sum_i (\hat h_i \hat h_i^H + C_i) \Big)^{-1} \hat h_k.
    $$

    Under `aps.clustering`, only the antennas of the APs that serve $k$ are stacked, and under
    `users.power_rule` each term of the sum has its user's data power. That is the scheme "mmse" of
    [`CentralCombining`][cellfree.dsp.CentralCombining].

    On an OFDM grid, the estimates are those of [`GridMMSE`][cellfree.dsp.GridMMSE], and each
    resource element has a combiner of its own.

    Examples:
        Each of 32 hops carries 32 complex samples and 8 gains, in float32:

        >>> import cellfree, cpu
        >>> row = cellfree.run({}, receivers=cpu.CentralizedLMMSE, frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 32 * (32 * 64 + 8 * 32)
        True
    """

    waveform = "any"

    _scheme: ClassVar[Scheme] = "mmse"

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Estimate each AP's channel, and detect with the estimates' errors counted as noise."""
        aps, amplitude = await self.observations(cpu)
        if cpu.setting.waveform != "flat":
            return await with_pilots_alone(cpu, aps, amplitude)
        if is_user_centric(aps[0]):
            return await self._detect_in_clusters(cpu, aps, amplitude)
        channels, white_channels, white_samples = [], [], []
        for observation in aps:
            estimator = PilotMMSE(observation)
            channels.append(estimator.channel)
            white_channels.append(estimator.whiten(estimator.channel))
            white_samples.append(estimator.whiten(observation.data))
        shift, precision = detect_lmmse(np.hstack(white_channels), np.hstack(white_samples))
        await cpu.compute(sum(map(Flops.whitened_estimate, aps)), "estimate channel")
        await cpu.compute(_detection_flops(cpu.setting, cpu.setting.data_slots), "detect")
        channel = amplitude * np.stack(channels, axis=1)
        return Estimate.from_likelihood(shift, precision, cpu.setting.constellation, channel)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the mean of log2(1 + SINR) over the fading, unless the codec rounds noticeably."""
        if is_user_centric(aps[0]):
            return super().spectral_efficiency(aps)
        return ergodic_spectral_efficiency(aps) if self._is_exact else None

    def advise(self, setting: Setting) -> Iterable[str]:
        """Warn that on a grid the detector does not keep to the clusters."""
        warnings = list(super().advise(setting))
        if setting.waveform != "flat" and setting.clustering != "all":
            warnings.append("on a grid it ignores aps.clustering, and uses every AP for every user")
        return warnings

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codec and of the detector."""
        super().prepare(setting)
        if setting.waveform != "flat":
            TurboDetector.prepare(setting)
        elif not has_clusters_or_powers(setting):
            channel = np.ones((1, 1, setting.users), complex)
            samples = np.ones((1, 1, setting.data_slots), complex)
            demap(*detect_lmmse(channel, samples), setting.constellation)

    def memory(self, setting: Setting) -> int | None:
        """Count the estimates and the detector, on a grid or in a user-centric network."""
        if has_clusters_or_powers(setting):
            return super().memory(setting)
        return None if setting.waveform == "flat" else cpu_memory(setting)


class PMMSE(CentralizedLMMSE):
    r"""Partial MMSE combining at the CPU, over the APs that serve each user.

    This is `p-mmse`, (5.16) of Demir, Björnson and Sanguinetti. The APs forward their samples. For
    user $k$, the CPU stacks the antennas of that user's APs, with the estimates $\hat h_i$, their
    error covariances $C_i$ and the data powers $p_i$. Its combiner is

    $$
    v_k = \Big( I + \sum_{i \in S_k} p_i (\hat h_i \hat h_i^H + C_i) \Big)^{-1} \hat h_k,
    $$

    where $S_k$ holds the users who have a serving AP in common with $k$. Without clusters, and so
    on any grid, it is `centralized-lmmse`.

    Examples:
        Each of 32 hops carries 32 complex samples, 8 gains, and 8 bits for the AP's users:

        >>> import cellfree, cpu
        >>> keys = {"aps.clustering": "dcc"}
        >>> (row,) = cellfree.run({}, set=keys, receivers=cpu.PMMSE, frames=2, engine="local").rows
        >>> row.fronthaul_bits == 32 * (32 * 64 + 8 * 32 + 8)
        True
    """

    _scheme = "p-mmse"


class PerfectCSI(SampleForwarding):
    r"""LMMSE detection at the CPU, given the true channel.

    This is `perfect-csi`. The symbols' estimate is $(I + H^H H)^{-1} H^H y$, with the true channel
    $H$ over all antennas. It is a genie-aided reference for linear detection. A receiver that uses
    the constellation, as EP does, can make fewer errors.

    Attributes:
        feedback: Whether the decoder's soft symbols are cancelled, for up to 16 rounds.

    Examples:
        >>> import cellfree, cpu
        >>> receivers = [cpu.PerfectCSI, cpu.CentralizedLMMSE]
        >>> perfect, pilots = cellfree.run({}, receivers=receivers, frames=64, engine="local").rows
        >>> perfect.ser < pilots.ser
        True
    """

    feedback: bool = Field(False, description="Put the decoder inside the loop.")

    genie = "channel"
    waveform = "any"

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Detect with the true channels of the APs whose samples have arrived."""
        assert cpu.true_channel is not None
        aps, amplitude = await self.observations(cpu)
        channels, samples = [], []
        for ap, observation in enumerate(aps):
            has_arrived = observation.samples.any((1, 2))
            scale = has_arrived / amplitude[:, ap, 0, 0]
            channels.append(whiten_noise(observation, (cpu.true_channel[:, ap].T * scale).T))
            samples.append(whiten_noise(observation, observation.data))
        setting = cpu.setting
        slots_per_channel = 1 if setting.fading.shape else setting.data_slots
        if setting.interference and setting.correlation:  # the noise is not white
            columns = setting.users * setting.data_slots // slots_per_channel + setting.data_slots
            await cpu.compute(sum(Flops.whiten(each, columns) for each in aps), "whiten")
        if self._is_on_grid(setting):
            return await with_true_channels(cpu, channels, samples, self.feedback)
        shift, precision = detect_lmmse(np.hstack(channels), np.hstack(samples))
        await cpu.compute(_detection_flops(setting, slots_per_channel), "detect")
        return Estimate.from_likelihood(shift, precision, cpu.setting.constellation)

    def _is_on_grid(self, setting: Setting) -> bool:
        return self.feedback or setting.waveform != "flat"

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse feedback without a code that fits it."""
        if self.feedback:
            TurboDetector.check_feedback(setting)
        return super().advise(setting)

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codec, and on a grid those of the detector."""
        super().prepare(setting)
        if self._is_on_grid(setting):
            TurboDetector.prepare(setting)

    def memory(self, setting: Setting) -> int:
        """Count a few copies of the channel, the samples and the symbols' likelihoods."""
        if self._is_on_grid(setting):
            return cpu_memory(setting, copies=3)
        antennas = setting.network.aps * setting.antennas
        channel = setting.users * math.prod(setting.fading.shape) * (antennas + setting.users)
        symbols = setting.users * setting.data_slots * setting.constellation.order
        return 64 * (channel + symbols + antennas * (setting.slots + setting.antennas))

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return that of level 4 if each user had its own pilot, of practically infinite energy."""
        if not self._is_exact:
            return None
        frames, users = aps[0].gain.shape
        pilots = Pilots(np.diag(np.full(users, 1e8 + 0j)), np.tile(np.arange(users), (frames, 1)))
        blank = np.zeros((*aps[0].samples.shape[:2], users), complex)
        ideal = [dataclasses.replace(each, samples=blank, pilots=pilots) for each in aps]
        return ergodic_spectral_efficiency(ideal)

    def allows_for(self) -> tuple[str, ...]:
        """List both models, since the receiver is given the channel of every slot."""
        return ("aging", "correlation")
