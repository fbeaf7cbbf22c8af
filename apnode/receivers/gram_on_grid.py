"""The program of `gram-ep` where the channel varies within a frame, or the decoder is in the loop.

It is the loop of gram_ep.py with a Gram matrix for each resource element. Only the root decides.
"""

import numpy as np

from apnode.algorithms.turbo import TurboDetector
from apnode.protocols.grid_sums import GridSums, is_reliable
from apnode.protocols.turbo_round import run_turbo_round
from cellfree import Estimate, Node
from cellfree.dsp import Flops, GridMMSE


async def run_on_grid(
    node: Node, codec: str, rounds: int, feedback: bool, steps: int, damping: float
) -> Estimate:
    """Run one AP's program. The arguments are the options of `GramEP`."""
    setting, observation = node.setting, node.observation
    frames = len(observation.gain)
    sums = GridSums(node, codec, can_end=feedback)
    detector = None if node.parent else TurboDetector(setting, frames, feedback, steps, damping)
    if detector:
        mean, variance = detector.mean, detector.variance
    else:
        mean = np.zeros((frames, setting.users, setting.data_slots), np.complex64)
        variance = np.ones(mean.shape, np.float32)
    gram_flops = Flops.element_information(setting.antennas, setting.users, setting.data_slots)

    fit = GridMMSE(observation, setting)
    for number in range(1, rounds + 1):
        active = sums.active
        if number > 1:
            fit.refit(active, mean[active], variance[active])
        await node.compute(fit.flops + active * gram_flops, "estimate channel")
        information = await sums.add_up(fit.information(active))
        if detector:
            await run_turbo_round(node, detector, active, information)
        del information  # on a wide carrier, it is as large as the channel
        if number == rounds:
            break
        if detector:
            await sums.announce(mean, variance, detector.unfinished)
        else:
            await sums.hear(mean, variance)
        if not sums.active.any() and is_reliable(setting):
            break
    channel = setting.fading.from_slots(fit.channel)
    return detector.estimate(channel) if detector else Estimate(channel=channel)
