"""Small cells: level 1 of cooperation, at which the APs do not cooperate at all."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from apnode.algorithms.turbo import TurboDetector
from apnode.receivers.linear_on_grid import detect_once, estimate_from_pilots
from apnode.receivers.on_grid import advise_on_grid, grid_memory
from cellfree import Estimate, InputError, Node, Observation, Receiver, Setting
from cellfree.arrays import Integers, Real
from cellfree.dsp import (
    CentralCombining,
    Flops,
    PilotMMSE,
    SinrTerms,
    detect_lmmse,
    ergodic_spectral_efficiency,
    served_users,
)


def _combining(aps: Sequence[Observation]) -> CentralCombining:
    return CentralCombining(aps, "mmse", at_full_power=aps[0].is_power_optimized)


def _strongest(aps: Sequence[Observation]) -> Integers:
    """Return each user's strongest AP, [drops, users]."""
    return np.asarray(np.argmax([each.gain for each in aps], axis=0))


def _at_strongest_aps(aps: Sequence[Observation]) -> CentralCombining:
    """Return the combiners of a network in which each user's cluster is its strongest AP alone."""
    strongest = _strongest(aps)
    return _combining(
        [dataclasses.replace(each, serves=strongest == ap) for ap, each in enumerate(aps)]
    )


async def _decide_served_users(node: Node) -> Estimate:
    """Detect the users that this AP serves, and claim no others."""
    observation, setting = node.observation, node.setting
    serves = served_users(observation)
    combining = _combining([observation])
    shift, sinr = combining.detect()
    await node.compute(combining.combiner_flops(), "find combiners")
    decisions = Flops.decisions(setting) // setting.users * serves.sum(1)
    await node.compute(combining.detection_flops() + decisions, "detect")
    channel = combining.channel[:, 0]
    estimate = Estimate.from_likelihood(shift, sinr, setting.constellation, channel)
    return dataclasses.replace(estimate, claim=np.where(serves, observation.gain, -1))


class SmallCell(Receiver):
    """Level 1: each user's strongest AP decodes it alone, by LMMSE. Nothing is sent.

    This is `small-cell`. An AP estimates its channel with [`PilotMMSE`][cellfree.dsp.PilotMMSE],
    and detects with [`detect_lmmse`][cellfree.dsp.detect_lmmse] over its own antennas. On an OFDM
    grid it uses [`GridMMSE`][cellfree.dsp.GridMMSE], and detects on each resource element. With one
    AP, it is the conventional single-site receiver.

    Under `aps.clustering`, an AP decides only the users that it serves, among whom are all whose
    strongest AP it is. Under `users.power_rule`, its combiners allow for the data powers.

    Examples:
        >>> import apnode, cellfree
        >>> row = cellfree.run({}, receivers=apnode.SmallCell, frames=16, engine="local").rows[0]
        >>> row.fronthaul_bits, row.deciders
        (0, 1)
    """

    waveform = "any"

    async def run(self, node: Node) -> Estimate:
        """Decide all users. The gains, given as the `claim`, tell whose decision counts."""
        observation, setting = node.observation, node.setting
        if setting.waveform != "flat":
            channel, by_element = await estimate_from_pilots(node)
            estimate = await detect_once(node, by_element, channel)
            return dataclasses.replace(estimate, claim=observation.gain)
        if observation.serves is not None or observation.data_power is not None:
            return await _decide_served_users(node)
        estimator = PilotMMSE(observation)
        shift, precision = detect_lmmse(
            estimator.whiten(estimator.channel), estimator.whiten(observation.data)
        )
        await node.compute(Flops.whitened_estimate(observation), "estimate channel")
        detection = Flops.detect_lmmse(setting.antennas, setting.users, setting.data_slots)
        await node.compute(detection + Flops.decisions(setting), "detect")
        estimate = Estimate.from_likelihood(
            shift, precision, observation.constellation, estimator.channel
        )
        return dataclasses.replace(estimate, claim=observation.gain)

    def advise(self, setting: Setting) -> Sequence[str]:
        """Refuse codewords that span two users, since one AP must decode each codeword."""
        if setting.coding and setting.network.aps > 1 and np.ptp(setting.coding.senders, 1).any():
            raise InputError("codewords run from one user into the next; leave code.length out")
        return [] if setting.waveform == "flat" else [*advise_on_grid(setting, feedback=False)]

    def prepare(self, setting: Setting) -> None:
        """On a grid, compile the kernels of the detector."""
        if setting.waveform != "flat":
            TurboDetector.prepare(setting)

    def memory(self, setting: Setting) -> int | None:
        """On a grid, count each AP's channel estimate and LLRs, and a decoder."""
        if setting.waveform == "flat":
            return None
        bits = setting.users * setting.data_slots * setting.constellation.bits
        return grid_memory(setting) + 8 * setting.network.aps * bits

    def traffic(self, setting: Setting) -> int:
        """Return 0: nothing is sent."""
        return 0

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real:
        """Return each user's mean of log2(1 + SINR) at its strongest AP."""
        if aps[0].data_power is not None:
            return _at_strongest_aps(aps).spectral_efficiency()
        strongest = _strongest(aps)
        efficiency = np.zeros(strongest.shape)
        for ap in np.unique(strongest):
            drops = np.flatnonzero((strongest == ap).any(1))
            at_this_ap = ergodic_spectral_efficiency([aps[ap][drops]], first_ap=int(ap))
            efficiency[drops] += at_this_ap * (strongest[drops] == ap)
        return efficiency

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms:
        """Return the terms of the use-and-then-forget SINR at each user's strongest AP."""
        return _at_strongest_aps(aps).moments().sinr_terms()

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, the clusters and the data powers."""
        return ("correlation", "clustering", "power-rule")
