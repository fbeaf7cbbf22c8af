"""Precoders that are simple enough for closed forms, for independent antennas."""

import numpy as np

import cellfree


def estimate_variance(observation):
    """[frames, users]: the variance of one coefficient of the MMSE estimate."""
    on_pilot = (observation.pilots.sharing @ observation.gain[..., None])[..., 0]
    return observation.gain**2 / (on_pilot + 1 / observation.pilots.energy)


class MaximumRatio(cellfree.Precoder):
    """Each AP gives every user an equal share of its power. It states nothing."""

    power: float = 1.0

    async def run(self, node):
        observation = node.observation
        symbols = await self.receive_symbols(node)
        on_pilot = (observation.pilots.sharing @ observation.gain[..., None])[..., 0]
        variance = (on_pilot + 1 / observation.pilots.energy)[:, None]
        beams = observation.pilots.despread(observation.samples) / np.sqrt(variance)
        await node.compute(1000)
        return np.sqrt(self.power / (node.setting.users * node.setting.antennas)) * beams @ symbols

    def traffic(self, setting):
        bits = setting.users * setting.data_slots * setting.constellation.bits
        return (setting.network.aps - 1) * bits


class StatedMaximumRatio(MaximumRatio):
    """The same, with the closed form of Ngo et al. (2017), Theorem 1, and with phase errors."""

    def effective_channel(self, aps, setting):
        share = self.power / setting.users
        coherence = np.exp(-(setting.downlink.phase_error_rad**2))
        gain = np.array([ap.downlink_gain for ap in aps])
        of_estimate = np.array([estimate_variance(ap) / ap.gain.clip(1e-300) for ap in aps])
        by_ap = np.sqrt(share * setting.antennas * gain * of_estimate)
        signal = coherence * by_ap.sum(0) ** 2
        of_one_beam = signal + (1 - coherence) * (by_ap**2).sum(0)
        sharers = aps[0].pilots.sharing.sum(-1)
        variance = 1 + self.power * gain.sum(0) + sharers * of_one_beam - signal
        return cellfree.EffectiveChannel(np.sqrt(signal), variance)


class Inverting(cellfree.Precoder):
    """Knows the true channel to one user, and makes it receive its symbols with this SNR."""

    genie = "channel"
    repeats = 2
    snr: float = 10.0

    async def run(self, node):
        symbols = await self.receive_symbols(node)
        ratio = node.observation.downlink_gain / node.observation.gain
        channel = node.true_channel * np.sqrt(ratio)[:, None]
        beam = channel / (abs(channel) ** 2).sum(1, keepdims=True)
        return np.sqrt(self.snr) / node.setting.network.aps * beam @ symbols


def downlink_rows(precoders, frames, changes=(), **options):
    options = {"engine": "local", "frames": frames, "set": dict(changes), **options}
    return cellfree.run({}, precoders=precoders, **options).rows
