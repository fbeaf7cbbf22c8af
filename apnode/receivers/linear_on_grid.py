"""The two steps of a linear receiver at an AP, where each resource element has its own channel."""

import numpy as np

from apnode.algorithms.turbo import TurboDetector
from cellfree import Estimate, Node
from cellfree.arrays import Complex, Real
from cellfree.dsp import Flops, GridMMSE


async def estimate_from_pilots(node: Node) -> tuple[Complex, Real]:
    """Return this AP's `Estimate.channel`, and its `element_information`."""
    setting = node.setting
    fit = GridMMSE(node.observation, setting)
    information = fit.information()
    await node.compute(fit.flops, "estimate channel")
    flops = Flops.element_information(setting.antennas, setting.users, setting.data_slots)
    await node.compute(flops, "matched filter")
    return setting.fading.from_slots(fit.channel), information


async def detect_once(node: Node, information: Real, channel: Complex) -> Estimate:
    """Detect all users by LMMSE."""
    detector = TurboDetector(node.setting, len(information), feedback=False)
    flops, _ = detector.run_round(np.ones(len(information), bool), information)
    await node.compute(flops, "detect")
    return detector.estimate(channel)
