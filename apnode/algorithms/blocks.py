"""What one node knows of the users' blocks, where the APs exchange each bit's LLR."""

import numpy as np

from apnode.algorithms.decisions import Decisions
from apnode.algorithms.grid_step import no_llrs
from cellfree import Estimate, Setting
from cellfree.arrays import Complex, Flags, Integers, Real

_CERTAIN = np.float32(30)  # the LLR of a bit of a block that has passed, as the decoders give it


class Blocks(Decisions):
    """A node's decisions, and the blocks that it has decoded or has been told.

    With feedback, the decoder is one more source of evidence, at the one node that calls `decide`.
    The arguments are those of `Decisions`.
    """

    def __init__(self, setting: Setting, frames: int, feedback: bool) -> None:
        super().__init__(setting, frames, feedback)
        self._from_decoder = no_llrs(setting, frames)

    def added_to(self, llr: Real) -> Real:
        """Return LLRs plus the decoder's extrinsic ones. A block that has passed is certain."""
        if not self.coding:
            return llr
        total = llr + self._from_decoder
        total[self.passed] = self._from_decoder[self.passed]
        return total

    def learn(self, blocks: Flags, messages: Integers) -> None:
        """Take in the `messages` of the `blocks` [frames, users] that another node has decoded."""
        assert self.coding is not None
        if blocks.any():
            self.messages[blocks] = messages
            bits = self.coding.symbols_of(self.messages[blocks], np.nonzero(blocks)[1])
            self._from_decoder[blocks] = np.where(bits, -_CERTAIN, _CERTAIN)
            self.passed |= blocks

    def decide(self, total: Real) -> Real:
        """Decide on the sum of all APs' LLRs, and return the decoder's operations, [frames]."""
        flops = np.zeros(len(total))
        if self.coding:
            is_open = ~self.passed
            llr = total[is_open].clip(-_CERTAIN, _CERTAIN)
            posterior, flops = self.decode(is_open, llr)
            self._from_decoder[is_open] = posterior - llr * ~self.passed[is_open][:, None, None]
            flops += is_open.sum(1) * total[0, 0].size
        else:
            self.take(slice(None), total)
        self.record()
        return flops

    def estimate(self, channel: Complex | None = None) -> Estimate:
        """Return the decisions so far, or only the channel at a node that has made none."""
        return super().estimate(channel) if self.history else Estimate(channel=channel)
