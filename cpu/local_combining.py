"""Distributed combining in a user-centric network: each AP estimates the users that it serves."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from cellfree import Cpu, Estimate, InputError, Message, Node, Observation, Packed, Setting, codec
from cellfree.arrays import Complex, Real, power
from cellfree.dsp import Flops, LargeScaleDecoding, LocalCombining, SinrTerms, served_users
from cpu.moment_reports import Contribution, Weights, decode_report, encode_report
from cpu.overrides import mark_if_half_replaced
from cpu.with_statistics import SendsStatistics, is_power_optimized

DRAWS_IN_RECEIVER = 64  # of the fading, for the moments behind each frame's weights


def check_codec_for_estimates(name: str) -> str:
    """Refuse a codec that fits only an AP's own samples."""
    if codec(name).raw_samples_only:
        raise ValueError(
            f"{name} fits only an AP's own samples, in noise of unit power, but this receiver"
            " sends estimates of the symbols; choose a codec such as bfp9, or forward the"
            f" samples, with NAME@cpu:codec={name}"
        )
    return name


def _estimates(observation: Observation, combiners: Complex) -> Complex:
    """Return v_kᴴ y for the served users of each frame in turn, as [rows, data slots]."""
    by_frame = zip(combiners, served_users(observation), observation.data, strict=True)
    return np.concatenate(
        [columns[:, serves].conj().T @ data for columns, serves, data in by_frame]
    )


def _add_up(aps: Sequence[Contribution], decoding: LargeScaleDecoding) -> tuple[Complex, Real]:
    """Return the shifts [frames, users, data slots] and the SINRs [frames, users, 1].

    With the weights w of `decoding` and its SINR σ, the weighted sum is σ x plus noise of power σ.
    The codec, and the users whose variances were not sent, add e = Σ_l |w_l|² rest_l to that power.
    So both the sum and σ are multiplied by σ / (σ + e).
    """
    sinr = decoding.sinr
    shift = np.zeros((*sinr.shape, aps[0].estimates.shape[1]), complex)
    noise = sinr.copy()
    for ap, (estimates, moments, rest) in enumerate(aps):
        frames, rows = np.nonzero(moments.users >= 0)
        users = moments.users[frames, rows]
        weights = decoding.weights[frames, users, ap]
        shift[frames, users] += weights[:, None] * estimates
        noise[frames, users] += power(weights) * rest
    share = np.divide(sinr, noise, out=np.zeros_like(sinr), where=sinr > 0)[..., None]
    return share * shift, share * sinr[..., None]


class CombinesLocally(SendsStatistics):
    """The base of the receivers whose APs apply a scheme of `LocalCombining`.

    A subclass says how the CPU learns the moments from which it makes its weights.
    """

    _scheme: ClassVar[Literal["l-mmse", "lp-mmse", "mr"]]

    @property
    @abstractmethod
    def _kind_of_weights(self) -> Weights:
        """The weights with which the CPU adds the estimates."""

    @abstractmethod
    def _encode(self, node: Node, local: LocalCombining, estimates: Complex) -> list[Packed]:
        """Return the parts of an AP's message, for the estimates [rows, data slots]."""

    @abstractmethod
    def _decode(self, cpu: Cpu, ap: int, message: Message) -> Contribution:
        """Return what the CPU learns from an AP's message."""

    @field_validator("codec")
    @classmethod
    def _check_codec(cls, name: str) -> str:
        return check_codec_for_estimates(name)

    async def run(self, node: Node) -> Estimate:
        """Combine this AP's antennas for its users, send the result, and relay for its subtree."""
        await mark_if_half_replaced(self, node)
        local = self._local(node.observation, node.index)
        parts = self._encode(node, local, _estimates(node.observation, local.combiners))
        channel, finding, combining = local.channel, local.combiner_flops(), local.detection_flops()
        del local  # or all APs of a process would hold their matrices for every user at once
        await node.compute(finding, "find combiners")
        await node.compute(combining, "combine")
        await self._send(node, *parts)
        return Estimate(channel=channel)

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Weight and add the estimates of each user's APs."""
        await mark_if_half_replaced(self, cpu)
        setting, weights = cpu.setting, self._kind_of_weights
        aps = [self._decode(cpu, ap, each) for ap, each in enumerate(await self._gather(cpu))]
        moments = [each.moments for each in aps]
        decoding = LargeScaleDecoding(
            moments, weights, cpu.data_power, at_full_power=is_power_optimized(setting)
        )
        shift, sinr = _add_up(aps, decoding)
        # The weights follow from statistics. Equal ones leave only additions and one scaling.
        terms = setting.data_slots * sum((each.users >= 0).sum(1) for each in moments)
        for_each_term = 2 if weights == "equal" else Flops.product(1, 1, 1)
        await cpu.compute(for_each_term * terms + Flops.decisions(setting), "combine")
        return Estimate.from_likelihood(shift, sinr, setting.constellation)

    def _local(self, observation: Observation, ap: int) -> LocalCombining:
        at_full_power = observation.is_power_optimized
        return LocalCombining(observation, self._scheme, ap, at_full_power=at_full_power)

    def _decoding(self, aps: Sequence[Observation]) -> LargeScaleDecoding:
        """Return the weights and the SINRs for the moments of the analysis."""
        moments = [self._local(each, ap).moments() for ap, each in enumerate(aps)]
        data_power, at_full_power = aps[0].data_power, aps[0].is_power_optimized
        return LargeScaleDecoding(
            moments, self._kind_of_weights, data_power, at_full_power=at_full_power
        )

    def _estimates_bits(self, setting: Setting) -> int | None:
        """Return the bits of one AP's estimates, or None if clusters make them vary."""
        bits = codec(self.codec).bits_for(2 * setting.data_slots)
        return None if bits is None or setting.clustering != "all" else setting.users * bits

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the use-and-then-forget bound, unless the codec rounds noticeably."""
        return self._decoding(aps).spectral_efficiency() if self._is_exact else None

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms:
        """Return the terms of that bound's SINR, without the codec's rounding."""
        return self._decoding(aps).sinr_terms

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a codec whose length varies."""
        if codec(self.codec).bits_for(2 * setting.data_slots) is None:
            raise InputError(
                f"the length of the codec {self.codec} varies, but the CPU tells one user's"
                " estimates from the next by their length; choose a codec such as bfp9"
            )
        return ()

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, the clusters and the data powers."""
        return ("correlation", "clustering", "power-rule")

    def memory(self, setting: Setting) -> int | None:
        """Count each AP's covariances, its estimates and moments at both ends, and the symbols."""
        users, slots = setting.users, setting.data_slots
        served = users if setting.clustering == "all" else min(users, setting.pilot_slots + 1)
        covariance = setting.antennas**2 if setting.correlation else 1
        per_ap = served * (48 * slots + 96 * users) + 96 * users * (setting.antennas + covariance)
        return setting.network.aps * per_ap + 64 * users * slots * setting.constellation.order


class ReportsMoments(CombinesLocally):
    """The base of the receivers whose APs send the moments, as `moment_reports.py` describes."""

    weights: Weights = Field(
        "near-optimal", description="The CPU's weights for the APs' estimates."
    )

    @property
    def _kind_of_weights(self) -> Weights:
        return self.weights

    def _encode(self, node: Node, local: LocalCombining, estimates: Complex) -> list[Packed]:
        moments = local.moments(DRAWS_IN_RECEIVER)
        parts = encode_report(node.observation, estimates, moments, self.weights, self.codec)
        return parts + self._cluster(node)

    def _decode(self, cpu: Cpu, ap: int, message: Message) -> Contribution:
        return decode_report(cpu, message, self.weights)

    def traffic(self, setting: Setting) -> int | None:
        """Count every AP's estimates and moments on every hop, unless they depend on the drop."""
        bits = self._estimates_bits(setting)
        if bits is None or self.weights == "equal":  # their moments depend on who shares a pilot
            return None
        return setting.network.tree.hops * (bits + 32 * setting.users * (3 * setting.users + 1))


class LPMMSE(ReportsMoments):
    r"""Local partial MMSE combining at each AP, and large-scale fading decoding at the CPU.

    This is `lp-mmse`, (5.39) of Demir, Björnson and Sanguinetti. AP $l$ serves the users $D_l$. It
    has their estimates $\hat h_{il}$, error covariances $C_{il}$ and data powers $p_i$. For each
    $k$ in $D_l$ it sends $v_{kl}^H y_l$, with

    $$
    v_{kl} = \Big( I + \sum_{i \in D_l} p_i (\hat h_{il} \hat h_{il}^H + C_{il}) \Big)^{-1}
    \hat h_{kl}.
    $$

    It also sends the moments that the CPU needs for its weights and for the SINRs.

    Attributes:
        codec: The name of the codec for the estimates.
        weights: "near-optimal", "optimal" or "equal", as in
            [`LargeScaleDecoding`][cellfree.dsp.LargeScaleDecoding].

    Examples:
        >>> import cellfree, cpu
        >>> both, keys = [cpu.LPMMSE, cpu.LPMMSE(weights="equal")], {"aps.clustering": "dcc"}
        >>> near, equal = cellfree.run({}, set=keys, receivers=both, frames=2, engine="local").rows
        >>> near.se_mean > equal.se_mean, near.statistics_bits > equal.statistics_bits
        (True, True)
    """

    _scheme = "lp-mmse"
