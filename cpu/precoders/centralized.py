"""Centralized precoding: the APs send their pilot samples, and the CPU precodes for all of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from apnode import gather_from_aps, pack_items, receive_from_cpu, scatter_to_aps, send_to_cpu
from cellfree import (
    Cpu,
    EffectiveChannel,
    InputError,
    Node,
    Observation,
    Packed,
    SampleCodecName,
    Setting,
    codec,
)
from cellfree.arrays import Complex, Flags, Real, power
from cellfree.dsp import CentralCombining, CentralPrecoding, Flops, served_users
from cpu.overrides import mark_if_half_replaced
from cpu.precoders.linear import (
    LinearPrecoder,
    by_link,
    phase_error_rad,
    received_by_link,
    superpose,
)
from cpu.precoders.user_data import receive_user_data, send_user_data, user_data_traffic
from cpu.sample_forwarding import SampleForwarding

_FINE_BITS = 8  # from this width on, a codec's rounding is taken for noise that leaves the mean


class _PilotForwarding(SampleForwarding):
    """The uplink's way of bringing samples and statistics to the CPU, for the pilot slots alone."""

    def allows_for(self) -> tuple[str, ...]:
        return ("correlation", "clustering")

    async def send(self, node: Node) -> None:
        """Run an AP's side."""
        observation, downlink = node.observation, node.setting.downlink
        assert downlink is not None
        assert observation.downlink_gain is not None
        await self.run(node)
        if downlink.gain_ratio is None:
            gain, ratio = observation.gain, np.zeros(observation.gain.shape)
            np.divide(observation.downlink_gain, gain, out=ratio, where=gain > 0)
            await send_to_cpu(node, codec("float32").encode(ratio).as_statistics())
        if node.cpu:
            await node.cpu.send(np.asarray(observation.frame_numbers))

    async def receive(self, cpu: Cpu) -> list[Observation]:
        """Run the CPU's side, and return each AP's observation with its downlink gains."""
        assert cpu.setting.downlink is not None
        aps, amplitude = await self.observations(cpu)
        ratio = cpu.setting.downlink.gain_ratio
        if ratio is None:
            ratios = np.stack([each.decode() for each in await gather_from_aps(cpu)], 1)
        else:
            ratios = np.array(ratio)
        ratios = ratios * amplitude[..., 0] ** 2
        numbers = (await cpu.link.receive()).decode().astype(int)
        return [
            replace(each, downlink_gain=each.gain * ratios[:, ap], frame_numbers=numbers)
            for ap, each in enumerate(aps)
        ]


class CentralizedPrecoder(LinearPrecoder):
    r"""The CPU precodes over each user's APs. Derive from this, and write `directions`.

    The APs send the CPU their pilot samples and statistics. From your directions $v_k$, which span
    the APs that serve user $k$, this class makes

    $$w_k = \sqrt{\rho_k} \, v_k / \sqrt{\mathrm{E} \|v_k\|^2},$$

    with powers $\rho_k$ that keep each AP within its limit, and it gives the hardening bound.

    Attributes:
        power: "scalable", "equal" or "max-min".
        exponent: $\upsilon$ in the scalable rule (7.43), the exponent of the sum of a user's gains.
        share_exponent: $\kappa$ in that rule, where the largest share that one AP has in a user's
            power has the exponent $-\kappa$.
        send: What an AP gets from the CPU: the precoded "samples", or its users' "bits" with their
            precoding vectors, from which it makes the same samples.
        codec: The codec for the pilot samples, and for the precoded samples or the vectors.

    Examples:
        Zero-forcing over all antennas of the network:

        >>> import numpy as np
        >>> import cellfree, cpu
        >>> class ZeroForcing(cpu.CentralizedPrecoder):
        ...     def directions(self, aps):
        ...         channel = np.stack([cellfree.dsp.PilotMMSE(ap).channel for ap in aps], 1)
        ...         frames, _, _, users = channel.shape
        ...         inverse = np.linalg.pinv(channel.reshape(frames, -1, users))
        ...         return cellfree.arrays.adjoint(inverse).reshape(channel.shape)
        >>> keys, both = {"frame.pilots": 8}, [ZeroForcing, "mr"]
        >>> zf, mr = cellfree.run({}, set=keys, precoders=both, frames=2, engine="local").rows
        >>> zf.se_mean > mr.se_mean
        True
    """

    exponent: float = Field(
        -0.5, ge=-2, le=2, description="Scalable powers go with a user's gain to this power."
    )
    share_exponent: float = Field(
        0.5, ge=0, le=1, description="They fall with this power of its largest share at one AP."
    )
    send: Literal["samples", "bits"] = Field(
        "samples", description="Send the APs precoded samples, or bits and precoding vectors."
    )
    codec: SampleCodecName = Field("float32", description="A codec for samples, such as bfp9.")

    forwards_samples = True

    _scheme: ClassVar[Literal["p-mmse", "p-rzf", "mr"]] = "mr"

    @field_validator("codec")
    @classmethod
    def _check_codec(cls, name: str) -> str:
        if codec(name).raw_samples_only:
            raise ValueError(
                f"{name} fits only an AP's own samples, in noise of unit power, but the CPU sends"
                " precoded ones; choose a codec such as bfp9"
            )
        return name

    def directions(self, aps: Sequence[Observation]) -> Complex:
        """Return the directions, `[frames, APs, antennas, users]`. By default, the estimates.

        They may have any scale, and are set to 0 where an AP does not serve a user. For the means
        over the fading, this method is also called on 512 frames that are drawn with each frame's
        statistics. So it must treat each frame by itself. A precoder that overrides it has no count
        of operations.

        Args:
            aps: Each AP's pilot samples and statistics.
        """
        return CentralCombining(aps, self._scheme, at_full_power=True).combiners

    async def run(self, node: Node) -> Complex:
        """Send this AP's pilot samples, and return the signal that the CPU has chosen for it."""
        await mark_if_half_replaced(self, node)
        await _PilotForwarding(codec=self.codec).send(node)
        if self.send == "samples":
            return (await receive_from_cpu(node)).decode()
        serves = served_users(node.observation)
        points = await receive_user_data(node, serves)
        weights = received_by_link((await receive_from_cpu(node)).parts[0], serves)
        await node.compute(serves.sum(1) * _flops_per_link(node.setting), "precode")
        return superpose(weights, points, serves)

    async def run_cpu(self, cpu: Cpu) -> EffectiveChannel | None:
        """Find the precoding vectors, and send each AP its part."""
        await mark_if_half_replaced(self, cpu)
        aps = await _PilotForwarding(codec=self.codec).receive(cpu)
        if self.send == "bits":
            await send_user_data(cpu)  # they travel while the CPU computes
        precoding = self._precoding(aps, cpu.setting)
        weights, serves = precoding.weights(), [served_users(each) for each in aps]
        await cpu.compute(precoding.flops(), "find precoders")
        if self.send == "samples":
            await cpu.compute(np.sum(serves, (0, 2)) * _flops_per_link(cpu.setting), "precode")
        encoded = [self._encode(cpu, weights[:, ap], each) for ap, each in enumerate(serves)]
        await scatter_to_aps(cpu, [packed for packed, _ in encoded])

        if codec(self.codec).bits < _FINE_BITS:
            return None
        rounding = sum(
            np.asarray(ap.downlink_gain) * error[:, None]
            for ap, (_, error) in zip(aps, encoded, strict=True)
        )
        channel = precoding.effective_channel
        return EffectiveChannel(channel.mean, channel.variance + rounding)

    def _encode(self, cpu: Cpu, weights: Complex, serves: Flags) -> tuple[Packed, Real]:
        """Return an AP's message, and the power that its rounding adds to the signal, [frames]."""
        assert cpu.symbols is not None
        used, vectors, error = codec(self.codec), by_link(weights, serves), np.zeros(len(serves))
        if self.send == "bits":
            packed = pack_items(self.codec, vectors, serves.sum(1))
            if self.codec != "float32":
                errors = power(received_by_link(packed, serves) - vectors).sum(1)
                np.add.at(error, np.nonzero(serves)[0], errors)
            return packed, error
        samples = superpose(vectors, cpu.setting.constellation.points[cpu.symbols[serves]], serves)
        packed = used.encode(samples)
        if self.codec != "float32":
            error = power(used.decode(packed) - samples).sum(1).mean(1)
        return packed, error

    def _precoding(self, aps: Sequence[Observation], setting: Setting) -> CentralPrecoding:
        is_built_in = type(self).directions is CentralizedPrecoder.directions
        directions = self._scheme if is_built_in else self.directions
        exponents = self.exponent, self.share_exponent
        return CentralPrecoding(aps, directions, self.power, exponents, phase_error_rad(setting))

    def effective_channel(
        self, aps: Sequence[Observation], setting: Setting
    ) -> EffectiveChannel | None:
        """Return the terms of the hardening bound, unless the codec rounds noticeably."""
        return self._precoding(aps, setting).effective_channel if self.codec == "float32" else None

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a codec whose length varies, if it is to carry the precoding vectors."""
        if self.send == "bits" and codec(self.codec).bits_for(2 * setting.antennas) is None:
            raise InputError(
                f"the length of the codec {self.codec} varies, but with send=bits an AP tells one"
                " precoding vector from the next by its length; choose a codec such as bfp9"
            )
        return _PilotForwarding(codec=self.codec).advise(setting)

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codec."""
        _PilotForwarding(codec=self.codec).prepare(setting)

    def traffic(self, setting: Setting) -> int | None:
        """Count the pilot samples and statistics, and what each AP gets, on every hop."""
        assert setting.downlink is not None
        used, hops, users = codec(self.codec), setting.network.tree.hops, setting.users
        up = _PilotForwarding(codec=self.codec).traffic(replace(setting, data_slots=0))
        ratios = 32 * users if setting.downlink.gain_ratio is None else 0
        data: int | None = 0
        count, each = 1, used.bits_for(2 * setting.antennas * setting.data_slots)
        if self.send == "bits":
            data, count, each = (
                user_data_traffic(setting),
                users,
                used.bits_for(2 * setting.antennas),
            )
        if up is None or data is None or each is None:
            return None
        return up + data + hops * (ratios + count * each)


def _flops_per_link(setting: Setting) -> int:
    """Count the product of one user's precoding vector at one AP and its symbols."""
    return Flops.product(setting.antennas, 1, setting.data_slots)


class PMMSEPrecoder(CentralizedPrecoder):
    r"""Partial MMSE precoding at the CPU, over the APs that serve each user.

    This is the precoder `p-mmse`, (6.17) of Demir, Björnson and Sanguinetti. Its directions are the
    combiners of the receiver [`PMMSE`][cpu.PMMSE], at the full uplink power.

    Examples:
        With 200 data slots, bits and precoding vectors are far cheaper to send than samples:

        >>> import cellfree, cpu
        >>> both = [cpu.PMMSEPrecoder(), cpu.PMMSEPrecoder(send="bits")]
        >>> keys = {"frame.data": 200}
        >>> rows = cellfree.run({}, set=keys, precoders=both, frames=2, engine="local").rows
        >>> [row.fronthaul_bits for row in rows], rows[0].ser == rows[1].ser
        ([851968, 113536], True)
    """

    _scheme = "p-mmse"


class PRZFPrecoder(CentralizedPrecoder):
    """Partial regularized zero-forcing at the CPU: `p-mmse` without the errors' covariances.

    This is the precoder `p-rzf`, (6.18) of Demir, Björnson and Sanguinetti. Its directions are the
    combiners of the receiver [`PRZF`][cpu.PRZF], at the full uplink power.

    Examples:
        >>> import cellfree, cpu
        >>> fair = cpu.PRZFPrecoder(power="max-min")
        >>> rows = cellfree.run({}, precoders=["p-rzf", fair], frames=2, engine="local").rows
        >>> rows[1].se_5th_percentile > rows[0].se_5th_percentile
        True
    """

    _scheme = "p-rzf"
