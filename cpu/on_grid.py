"""The CPU's linear receivers where each resource element has a channel of its own."""

from collections.abc import Sequence

import numpy as np

from apnode import TurboDetector, run_turbo_round
from cellfree import Cpu, Estimate, Observation, Setting
from cellfree.arrays import Complex, Real
from cellfree.dsp import Flops, GridMMSE, element_information


async def with_pilots_alone(cpu: Cpu, aps: Sequence[Observation], amplitude: Real) -> Estimate:
    """Estimate each AP's channel from its pilots, and detect once by LMMSE."""
    setting = cpu.setting
    information = _no_information(setting, len(amplitude))
    fits = [GridMMSE(ap, setting) for ap in aps]
    for fit in fits:
        fit.information(add_to=information)
        await cpu.compute(fit.flops + _information_flops(setting), "estimate channel")
    return await _detect_once(cpu, information, network_channel(setting, fits, amplitude))


async def with_true_channels(
    cpu: Cpu, channels: Sequence[Complex], samples: Sequence[Complex], feedback: bool
) -> Estimate:
    """Detect by LMMSE, given each AP's channel and its data samples, in white noise."""
    setting, frames = cpu.setting, len(samples[0])
    information = _no_information(setting, frames)
    noise = np.ones((frames, setting.data_slots))
    for channel, data in zip(channels, samples, strict=True):
        by_slot = setting.fading.by_slot(channel)
        by_slot = np.broadcast_to(by_slot, (*by_slot.shape[:3], setting.slots))
        information += element_information(by_slot, data, noise)
    await cpu.compute(len(channels) * _information_flops(setting), "matched filter")
    if not feedback:
        return await _detect_once(cpu, information)
    detector = TurboDetector(setting, frames, feedback)
    for _ in range(detector.ROUNDS):
        if (is_open := detector.unfinished).any():
            await run_turbo_round(cpu, detector, is_open, information[is_open])
    return detector.estimate()


def network_channel(setting: Setting, fits: list[GridMMSE], amplitude: Real) -> Complex:
    """Return all APs' fits as one `Estimate.channel`. This empties `fits`, to free their memory."""
    shape = (len(amplitude), len(fits), setting.antennas, setting.users, *setting.fading.shape)
    channels = np.empty(shape, np.complex64)
    for index in reversed(range(len(fits))):
        channel = fits.pop().channel
        if (amplitude[:, index] != 1).any():
            channel *= amplitude[:, index, None].astype(np.float32)
        channels[:, index] = setting.fading.from_slots(channel)
    return channels


def cpu_memory(setting: Setting, copies: int = 1) -> int:
    """Return the bytes per frame of so many copies of all channels, and of the detector."""
    channel = 8 * setting.antennas * setting.users * setting.slots
    bits = setting.users * setting.data_slots * setting.constellation.bits
    samples = 48 * setting.antennas * setting.slots
    return setting.network.aps * (copies * channel + samples) + 4 * channel + 400 * bits


def addition_flops(setting: Setting) -> int:
    """Count adding one AP's information to the others'."""
    return setting.users * (setting.users + 2) * setting.data_slots


async def _detect_once(cpu: Cpu, information: Real, channel: Complex | None = None) -> Estimate:
    detector = TurboDetector(cpu.setting, len(information), feedback=False)
    flops, _ = detector.run_round(detector.unfinished, information)
    await cpu.compute(flops, "detect")
    return detector.estimate(channel)


def _no_information(setting: Setting, frames: int) -> Real:
    """Return the zeros to which the APs' `element_information` is added."""
    return np.zeros((frames, setting.users, setting.users + 2, setting.data_slots), np.float32)


def _information_flops(setting: Setting) -> int:
    """Count one AP's information, and adding it to the others'."""
    own = Flops.element_information(setting.antennas, setting.users, setting.data_slots)
    return own + addition_flops(setting)
