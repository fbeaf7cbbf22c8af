"""Distributed precoding: each AP gets its users' bits, and precodes with its own estimates."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from apnode import (
    gather_from_aps,
    pack_items,
    receive_from_cpu,
    scatter_to_aps,
    send_to_cpu,
    unpack_items,
)
from cellfree import Cpu, EffectiveChannel, Message, Node, Observation, Setting, codec
from cellfree.arrays import Complex, Flags, Real
from cellfree.dsp import DistributedBound, Flops, LocalCombining, LocalPrecoding
from cpu.overrides import mark_if_half_replaced
from cpu.precoders.linear import (
    LinearPrecoder,
    by_link,
    phase_error_rad,
    received_by_link,
    superpose,
)
from cpu.precoders.user_data import receive_user_data, send_user_data, user_data_traffic
from cpu.with_statistics import cluster_from


class DistributedPrecoder(LinearPrecoder):
    r"""Each AP precodes for the users that it serves. Derive from this, and write `directions`.

    AP $l$ gets the bits of its users, and sends $\sum_k w_{kl} s_k$. From your directions $v_{kl}$,
    this class makes

    $$w_{kl} = \sqrt{\rho_{kl}} \, v_{kl} / \sqrt{\mathrm{E} \|v_{kl}\|^2},$$

    with $\sum_k \rho_{kl} \le 1$, and it gives the hardening bound. For max-min powers, the APs
    send the CPU the moments of their beams, and get the powers back. The other rules need no
    message.

    Attributes:
        power: "scalable", "equal" or "max-min".
        exponent: $\upsilon$ in the scalable rule $\rho_{kl} \propto \beta_{kl}^\upsilon$, (6.36).

    Examples:
        Equal-gain transmission keeps only the phases of the channel estimates:

        >>> import numpy as np
        >>> import cellfree, cpu
        >>> class EqualGain(cpu.DistributedPrecoder):
        ...     def directions(self, observation):
        ...         return np.exp(1j * np.angle(cellfree.dsp.PilotMMSE(observation).channel))
        >>> (row,) = cellfree.run({}, precoders=EqualGain, frames=4, engine="local").rows
        >>> round(row.ap_power), row.se_mean > 0
        (1, True)
    """

    exponent: float = Field(
        0.5, ge=-2, le=2, description="Scalable powers go with the gains to this power."
    )

    _scheme: ClassVar[Literal["lp-mmse", "mr"]] = "mr"

    def directions(self, observation: Observation) -> Complex:
        """Return one AP's directions, `[frames, antennas, users]`. By default, its estimates.

        They may have any scale, and are set to 0 for the users that the AP does not serve. For the
        means over the fading, this method is also called on 512 frames that are drawn with each
        frame's statistics. So it must treat each frame by itself. A precoder that overrides it
        has no count of operations.

        Args:
            observation: The AP's pilot samples and statistics.
        """
        return LocalCombining(observation, self._scheme, 0, at_full_power=True).combiners

    async def run(self, node: Node) -> Complex:
        """Find this AP's precoding vectors, receive its users' data, and precode them."""
        await mark_if_half_replaced(self, node)
        local = self._local(node.observation, node.index)
        serves, setting = local.serves, node.setting
        if self.power == "max-min":
            powers = await _powers_from_cpu(node, local)
        else:
            powers = local.powers(self.power, self.exponent)
        weights, flops = by_link(local.weights(powers), serves), local.flops()
        del local  # or all APs of a process would hold their matrices for every user at once
        points = await receive_user_data(node, serves)
        await node.compute(flops, "find precoders")
        for_each_user = Flops.product(setting.antennas, 1, setting.data_slots)
        await node.compute(serves.sum(1) * for_each_user, "precode")
        return superpose(weights, points, serves)

    async def run_cpu(self, cpu: Cpu) -> EffectiveChannel | None:
        """Choose the powers if they are max-min, and send the users' data."""
        await mark_if_half_replaced(self, cpu)
        channel = await _choose_powers(cpu) if self.power == "max-min" else None
        await send_user_data(cpu)
        return channel

    def effective_channel(self, aps: Sequence[Observation], setting: Setting) -> EffectiveChannel:
        """Return the terms of the hardening bound, from the same moments that the APs use."""
        moments, powers = [], []
        for ap, observation in enumerate(aps):
            local = self._local(observation, ap)
            moments.append((local.serves, local.mean, local.variance))
            if self.power != "max-min":
                powers.append(local.powers(self.power, self.exponent))
        bound = DistributedBound(moments, phase_error_rad(setting))
        return bound.effective_channel(np.stack(powers, 1) if powers else bound.max_min()[0])

    def traffic(self, setting: Setting) -> int | None:
        """Count the users' bits on each link and, for max-min, the moments and the powers."""
        bits = user_data_traffic(setting)
        if bits is None or self.power != "max-min":
            return bits
        return bits + setting.network.tree.hops * setting.users * 32 * (3 * setting.users + 1)

    def _local(self, observation: Observation, ap: int) -> LocalPrecoding:
        is_built_in = type(self).directions is DistributedPrecoder.directions
        return LocalPrecoding(observation, self._scheme if is_built_in else self.directions, ap)


async def _powers_from_cpu(node: Node, local: LocalPrecoding) -> Real:
    """Send the moments of this AP's beams, and return the powers [frames, users] that come back."""
    serves = local.serves
    parts = [pack_items("float32", each, serves.sum(1)) for each in (local.mean, local.variance)]
    if node.setting.clustering != "all":
        parts.append(codec("flag1").encode(serves))
    await send_to_cpu(node, *(part.as_statistics() for part in parts))
    powers = np.zeros(serves.shape)
    powers[serves] = received_by_link((await receive_from_cpu(node)).parts[0], serves)
    return powers


async def _choose_powers(cpu: Cpu) -> EffectiveChannel:
    """Run the CPU's side of `_powers_from_cpu`, and return the effective channel that results."""
    aps = [_moments_in(message, cpu.setting) for message in await gather_from_aps(cpu)]
    bound = DistributedBound(aps, phase_error_rad(cpu.setting))
    powers, has_converged = bound.max_min()
    by_ap = [
        pack_items("float32", powers[:, ap][serves], serves.sum(1)).as_statistics()
        for ap, (serves, _, _) in enumerate(aps)
    ]
    await scatter_to_aps(cpu, by_ap)
    return bound.effective_channel(powers)._replace(has_converged=has_converged)


def _moments_in(message: Message, setting: Setting) -> tuple[Flags, Complex, Real]:
    """Return what `DistributedBound` takes for an AP. One whose message is lost serves nobody."""
    (mean, counts), (variance, _) = map(unpack_items, message.parts[:2])
    serves = cluster_from(message)
    if serves is None:
        serves = np.repeat(counts[:, None] > 0, setting.users, 1)
    return serves, mean, variance


class MRPrecoder(DistributedPrecoder):
    r"""Maximum-ratio precoding at each AP, also called conjugate beamforming.

    This is the precoder `mr`, (6.26) of Demir, Björnson and Sanguinetti. The direction is the
    channel estimate, $v_{kl} = \hat h_{kl}$. Its normalization and its bound are closed forms.

    Examples:
        Each of the tree's 15 links carries the 10 QPSK symbols of 8 users once:

        >>> import cellfree, cpu
        >>> (row,) = cellfree.run({}, precoders=cpu.MRPrecoder, frames=4, engine="local").rows
        >>> row.fronthaul_bits == 15 * 8 * 10 * 2
        True
    """


class LPMMSEPrecoder(DistributedPrecoder):
    r"""Local partial MMSE precoding: each AP suppresses interference among the users it serves.

    This is the precoder `lp-mmse`, (6.33) of Demir, Björnson and Sanguinetti. With the estimates
    $\hat h_{il}$ and their error covariances $C_{il}$ at the full uplink power, and the users $D_l$
    of AP $l$,

    $$
    v_{kl} = \Big( I + \sum_{i \in D_l} (\hat h_{il} \hat h_{il}^H + C_{il}) \Big)^{-1} \hat h_{kl}.
    $$

    Examples:
        >>> import cellfree, cpu
        >>> both = [cpu.LPMMSEPrecoder, cpu.MRPrecoder]
        >>> mmse, mr = cellfree.run({}, precoders=both, frames=4, engine="local").rows
        >>> mmse.se_mean > mr.se_mean
        True
    """

    _scheme = "lp-mmse"
