"""Levels 2 and 3 of cooperation: each AP combines its antennas, and the CPU adds the results."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np

from apnode import noise_of_items, pack_items, unpack_items
from cellfree import Cpu, Estimate, Message, Node, Observation, Packed, Setting, codec
from cellfree.arrays import Complex, Real, power
from cellfree.dsp import (
    Flops,
    GridMMSE,
    LocalCombining,
    PilotMMSE,
    large_scale_spectral_efficiency,
    large_scale_weights,
    mmse_combiners,
    served_users,
    weights_for_responses,
)
from cpu.local_combining import DRAWS_IN_RECEIVER, CombinesLocally
from cpu.moment_reports import Contribution, Weights
from cpu.on_grid import cpu_memory
from cpu.overrides import mark_if_half_replaced
from cpu.with_statistics import has_clusters_or_powers, is_user_centric, observation_from

_LEAST_NOISE_SHARE = 1e-5  # caps an AP's SNR at 50 dB, so that float32 resolves its responses


def _combine_elements(fit: GridMMSE, samples: Complex) -> tuple[Complex, Complex]:
    """Return v_kᴴ y as [frames, k, data slots], and the mean of v_kᴴ h_i as [frames, k, i]."""
    frames, _, users, _ = fit.channel.shape
    slots = samples.shape[-1]
    estimates = np.empty((frames, users, slots), np.complex64)
    responses = np.empty((frames, users, users), np.complex64)
    for frame in range(frames):
        channel = np.moveaxis(fit.channel[frame, ..., -slots:], -1, 0).astype(complex)
        scale = (fit.noise[frame] + _LEAST_NOISE_SHARE * power(channel).sum((1, 2))) ** -0.5
        channel *= scale[:, None, None]
        combiners = mmse_combiners(channel)
        estimates[frame] = np.einsum("dkn,nd->kd", combiners, scale * samples[frame])
        responses[frame] = np.tensordot(combiners, channel, axes=([0, 2], [0, 1])) / slots
    return estimates, responses


def _statistics_from(cpu: Cpu, message: Message) -> Observation:
    """Return an AP's observation with the statistics in its message, and with samples of 0."""
    shape = len(cpu.pilots.assignment), cpu.setting.antennas, cpu.setting.pilot_slots
    return observation_from(cpu, message, np.zeros(shape, complex))


class LocalMMSE(CombinesLocally):
    r"""Level 2: each AP sends its local MMSE estimates of the symbols, and the CPU averages them.

    This is `local-mmse`. With the MMSE combiner $v_{kl}$ over its own antennas, AP $l$ sends
    $v_{kl}^H y_l$ for each user $k$. The CPU forms

    $$
    \hat x_k = \sum_l a_{kl}^* \, v_{kl}^H y_l,
    $$

    with equal weights $a_{kl}$. It knows the channels' statistics, but no estimate of them.

    Under `aps.clustering`, an AP sends estimates only of the users that it serves, and under
    `users.power_rule` the combiners allow for the data powers. That is the scheme "l-mmse" of
    [`LocalCombining`][cellfree.dsp.LocalCombining].

    On an OFDM grid, each resource element has its own combiners. In place of its gains, an AP then
    sends the means of $v_{kl}^H h_{il}$ over the frame, from which the CPU gets weights and SINRs.

    Attributes:
        codec: The name of a codec for samples.

    Examples:
        Each of 32 hops carries 80 complex estimates and 8 gains, in float32:

        >>> import cellfree, cpu
        >>> row = cellfree.run({}, receivers=cpu.LocalMMSE, frames=4, engine="local").rows[0]
        >>> row.fronthaul_bits == 32 * (80 * 64 + 8 * 32)
        True
    """

    waveform = "any"

    _scheme = "l-mmse"
    _has_optimal_weights: ClassVar[bool] = False

    @property
    def _kind_of_weights(self) -> Weights:
        return "optimal" if self._has_optimal_weights else "equal"

    async def run(self, node: Node) -> Estimate:
        """Combine this AP's antennas, send the result, and relay for its subtree."""
        if has_clusters_or_powers(node.setting):
            return await super().run(node)
        await mark_if_half_replaced(self, node)
        if node.setting.waveform != "flat":
            return await self._run_on_grid(node)
        estimator = PilotMMSE(node.observation)
        combiners = mmse_combiners(estimator.whiten(estimator.channel))
        antennas, users = node.setting.antennas, node.setting.users
        combining = Flops.product(users, antennas, node.setting.data_slots)
        await node.compute(Flops.whitened_estimate(node.observation), "estimate channel")
        await node.compute(Flops.mmse_combiners(antennas, users) + combining, "combine")
        estimates = combiners @ estimator.whiten(node.observation.data)
        await self._send(node, codec(self.codec).encode(estimates), *self._statistics(node))
        return Estimate(channel=estimator.channel)

    async def _run_on_grid(self, node: Node) -> Estimate:
        setting = node.setting
        antennas, users, slots = setting.antennas, setting.users, setting.data_slots
        fit = GridMMSE(node.observation, setting)
        estimates, responses = _combine_elements(fit, node.observation.data)
        await node.compute(fit.flops, "estimate channel")
        combining = Flops.mmse_combiners(antennas, users) + 2 * antennas * (users + 1)
        combining += Flops.product(users, antennas, users + 1)
        await node.compute(slots * combining, "combine")
        statistics = codec("float32").encode(responses).as_statistics()
        await self._send(node, codec(self.codec).encode(estimates), statistics)
        return Estimate(channel=setting.fading.from_slots(fit.channel))

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Weight and add the APs' estimates."""
        if has_clusters_or_powers(cpu.setting):
            return await super().run_cpu(cpu)
        await mark_if_half_replaced(self, cpu)
        setting = cpu.setting
        messages = await self._gather(cpu)
        weights, sinr = self._weights(cpu, messages)
        shift = sum(
            weights[..., ap, None] * message.decode() for ap, message in enumerate(messages)
        )
        # The weights follow from statistics. Equal ones leave only additions and one scaling.
        symbols, aps = setting.users * setting.data_slots, len(messages)
        adding = Flops.product(symbols, aps, 1) if self._has_optimal_weights else 2 * symbols * aps
        await cpu.compute(adding + Flops.decisions(setting), "combine")
        return Estimate.from_likelihood(np.asarray(shift), sinr[..., None], setting.constellation)

    def _weights(self, cpu: Cpu, messages: list[Message]) -> tuple[Complex, Real]:
        """Return the weights [frames, users, APs] and the SINRs, from the messages' statistics."""
        setting = cpu.setting
        if setting.waveform != "flat":
            responses = np.stack([message.decode(1) for message in messages], 1, dtype=complex)
            return weights_for_responses(responses, self._has_optimal_weights)
        statistics = [_statistics_from(cpu, message) for message in messages]
        return large_scale_weights(statistics, self._has_optimal_weights)

    def _encode(self, node: Node, local: LocalCombining, estimates: Complex) -> list[Packed]:
        """Send the gains and angles, which take fewer bits than the moments that they determine."""
        counts = served_users(node.observation).sum(1)
        return [pack_items(self.codec, estimates, counts), *self._statistics(node)]

    def _decode(self, cpu: Cpu, ap: int, message: Message) -> Contribution:
        estimates, counts = unpack_items(message.parts[0])
        rounding = noise_of_items(message.parts[0])
        statistics = _statistics_from(cpu, message)
        serves = served_users(statistics) & (counts > 0)[:, None]
        local = self._local(dataclasses.replace(statistics, serves=serves), ap)
        return Contribution(estimates, local.moments(DRAWS_IN_RECEIVER), rounding)

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a codec whose length varies, if the APs serve only some users."""
        return super().advise(setting) if has_clusters_or_powers(setting) else ()

    def traffic(self, setting: Setting) -> int | None:
        """Count every AP's estimates and statistics, on every hop to the CPU."""
        if has_clusters_or_powers(setting):
            return self._traffic_with(setting, self._estimates_bits(setting))
        symbols = setting.users * setting.data_slots
        if setting.waveform == "flat":
            return self._traffic_with(setting, codec(self.codec).bits_for(2 * symbols))
        bits = codec(self.codec).bits_for(2 * symbols)
        return None if bits is None else setting.network.tree.hops * (bits + 64 * setting.users**2)

    def memory(self, setting: Setting) -> int | None:
        """Count the estimates of channels and symbols, on a grid or in a user-centric network."""
        if has_clusters_or_powers(setting):
            return super().memory(setting)
        return None if setting.waveform == "flat" else cpu_memory(setting, copies=2)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the use-and-then-forget bound, unless the codec rounds noticeably."""
        if is_user_centric(aps[0]):
            return super().spectral_efficiency(aps)
        if not self._is_exact:
            return None
        return large_scale_spectral_efficiency(aps, self._has_optimal_weights)


class LSFD(LocalMMSE):
    """Level 3: as local-mmse, with the optimal weights of large-scale fading decoding.

    This is `lsfd`. The weights are those of
    [`large_scale_weights`][cellfree.dsp.large_scale_weights].

    Examples:
        >>> import cellfree, cpu
        >>> receivers = [cpu.LSFD, cpu.LocalMMSE]
        >>> optimal, equal = cellfree.run({}, receivers=receivers, frames=4, engine="local").rows
        >>> optimal.se_mean > equal.se_mean
        True
    """

    _has_optimal_weights = True
