"""One AP's signal processing between two exchanges, where each resource element has its channel.

Its evidence is each bit's LLR, [frames, users, data slots, bits], which is what a decoder takes and
gives. An AP demaps with the others' LLRs as the prior, so its own are messages of belief
propagation on the bits, and those of several APs add up.
"""

from typing import Any

import numpy as np

from apnode.algorithms.turbo import soft_symbols
from cellfree import Observation, Setting
from cellfree.arrays import Complex, Flags, Real
from cellfree.dsp import Flops, GridMMSE, demap, detect_elements


class GridStep:
    """Estimates the channel from soft symbols, and detects over the AP's own antennas.

    Args:
        observation: The AP's samples and gains.
        setting: The sizes and models.
        damping: The weight of the new LLRs against the last ones.
        largest_llr: The limit on this AP's own LLRs, so that the others can overrule it.

    Attributes:
        llr: This AP's latest evidence. It is 0 for the blocks that have passed their check.
    """

    def __init__(
        self, observation: Observation, setting: Setting, damping: float, largest_llr: float
    ) -> None:
        self._observation, self._setting = observation, setting
        self._damping, self._largest_llr = np.float32(damping), largest_llr
        self._fit: GridMMSE | None = None
        self.llr = no_llrs(setting, len(observation.gain))

    def update(self, heard: Real, frames: Flags, passed: Flags) -> Real:
        """Run one iteration in some frames, and return its operations, [frames].

        Args:
            heard: The sum of the other APs' LLRs and the decoder's.
            frames: [frames]: the frames that have not ended. The first update needs all.
            passed: [frames, users]: the blocks of which `heard` is certain.
        """
        flops = np.zeros(len(frames))
        if not frames.any():
            return flops
        setting, constellation = self._setting, self._setting.constellation
        is_open = ~passed[frames]
        heard, llr = heard[frames], self.llr[frames]
        llr[~is_open] = 0
        if self._fit is None:
            self._fit, damping = GridMMSE(self._observation, setting), np.float32(1)
            prior: tuple[Any, ...] = ()
        else:
            # The estimate takes all that is known of a symbol. The detector must leave out this
            # AP's own view, which comes from the very sample that it is about to use.
            belief, others = (soft_symbols(each, constellation) for each in (heard + llr, heard))
            self._fit.refit(frames, belief.mean, belief.variance)
            prior, damping = (others.mean, others.variance), self._damping
        shift, precision = detect_elements(self._fit.information(frames), *prior)
        new = demap(shift[is_open], precision[is_open], constellation, heard[is_open]).llr
        new.clip(-self._largest_llr, self._largest_llr, out=new)
        llr[is_open] += damping * (new - llr[is_open])
        self.llr[frames] = llr

        users, slots = setting.users, setting.data_slots
        detector = Flops.element_information(setting.antennas, users, slots)
        detector += Flops.detect_elements(users, slots)
        per_symbol = Flops.demap(constellation)
        if prior:
            per_symbol += 2 * Flops.moments(constellation) + 4 * constellation.bits
        flops[frames] = self._fit.flops[frames] + detector + is_open.sum(1) * slots * per_symbol
        return flops

    @property
    def channel(self) -> Complex:
        """The estimate of each frame's last update, in the form of `Estimate.channel`."""
        assert self._fit is not None
        return self._setting.fading.from_slots(self._fit.channel)


def no_llrs(setting: Setting, frames: int) -> Real:
    """Return LLRs that say nothing of any bit of so many frames."""
    shape = frames, setting.users, setting.data_slots, setting.constellation.bits
    return np.zeros(shape, np.float32)
