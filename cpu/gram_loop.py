"""The loop of `gram-ep` with feedback, as the CPU runs it on the samples of all APs.

It takes the steps of the APs' own programs, and adds in the same order, so that the results are the
same to the last bit. But it packs no messages, which would take as long as the signal processing.
"""

from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from apnode import GramEP, TurboDetector, run_turbo_round
from cellfree import Cpu, Estimate, Observation, Receiver
from cellfree.arrays import Complex, Flags, Real
from cellfree.dsp import Flops, GridMMSE
from cpu.on_grid import addition_flops, network_channel


def needs_no_messages(receiver: Receiver) -> TypeGuard[GramEP]:
    """Tell whether `GramLoop` is this receiver. A subclass or a codec could change the result."""
    return type(receiver) is GramEP and receiver.feedback and receiver.codec == "float32"


class GramLoop:
    """The CPU's beliefs about a batch, which last from one set of samples to the next.

    Args:
        receiver: Gives the options.
        cpu: The CPU.
        frames: The number of frames in the batch.
        counts_silent_aps: Whether an AP without samples costs operations, as a virtual AP does.
    """

    def __init__(self, receiver: GramEP, cpu: Cpu, frames: int, counts_silent_aps: bool) -> None:
        self._cpu, self._counts_silent_aps = cpu, counts_silent_aps
        self.detector = TurboDetector(cpu.setting, frames, True, receiver.steps, receiver.damping)
        self._has_soft_symbols = False

    async def run(
        self, frames: Flags, aps: Sequence[Observation], amplitude: Real, rounds: int
    ) -> Complex:
        """Run rounds in some frames until their blocks pass, and return those frames' channels.

        `aps` and `amplitude` are as for `run_at_cpu`, and hold those frames alone.
        """
        cpu, detector = self._cpu, self.detector
        has_samples = np.array([ap.gain.any(1) for ap in aps])
        soft = (detector.mean[frames], detector.variance[frames]) if self._has_soft_symbols else ()
        fits = [GridMMSE(ap, cpu.setting, *soft) for ap in aps]
        self._has_soft_symbols = True
        is_open = frames
        for number in range(1, rounds + 1):
            flops = np.zeros(len(frames))
            flops[frames] = self._flops(fits, has_samples)
            await cpu.compute(flops * is_open, "estimate channel")
            await run_turbo_round(cpu, detector, is_open, self._sum(fits, is_open[frames]))
            is_open = frames & detector.unfinished
            if number == rounds or not is_open.any():
                break
            given = is_open[frames], detector.mean[is_open], detector.variance[is_open]
            for fit in fits:
                fit.refit(*given)
        return network_channel(cpu.setting, fits, amplitude)

    def _sum(self, fits: Sequence[GridMMSE], frames: Flags) -> Real:
        """Add up the APs' information along the tree."""
        tree = self._cpu.setting.network.tree
        sums: dict[int, Real] = {}
        for ap in reversed(tree.depth_first()):
            below = (sums.pop(child) for child in tree.children[ap])
            sums[ap] = fits[ap].information(frames, add_to=next(below, None))
            for further in below:
                sums[ap] += further
        return sums[tree.root]

    def _flops(self, fits: Sequence[GridMMSE], has_samples: Flags) -> Real:
        """Count the last fits, their information and its sum, [frames]."""
        setting = self._cpu.setting
        own = Flops.element_information(setting.antennas, setting.users, setting.data_slots)
        by_ap = np.rint([fit.flops for fit in fits]) + own + addition_flops(setting)
        if self._counts_silent_aps:
            return np.asarray(by_ap.sum(0) - addition_flops(setting))  # one for each link
        return np.asarray((by_ap * has_samples).sum(0))


async def run_gram_ep(
    receiver: GramEP, cpu: Cpu, aps: Sequence[Observation], amplitude: Real
) -> Estimate:
    """Do what `run_at_cpu` does, for a receiver that `needs_no_messages`."""
    loop = GramLoop(receiver, cpu, len(amplitude), counts_silent_aps=True)
    channel = await loop.run(loop.detector.unfinished, aps, amplitude, receiver.iterations)
    return loop.detector.estimate(channel)
