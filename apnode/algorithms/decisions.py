"""The decisions of a node that detects in rounds, with or without a decoder in its loop."""

import numpy as np

from cellfree import Estimate, Setting
from cellfree.arrays import Complex, Flags, Integers, Real


class Decisions:
    """The newest decisions on a batch, and those after each round.

    Args:
        setting: The sizes, the constellation and the code.
        frames: The number of frames in the batch.
        feedback: Whether the decoder is in the loop.

    Attributes:
        coding: The code, or None without feedback.
        passed: [frames, users]: the blocks that have passed their check.
        llr: [frames, users, data slots, bits]: the posterior LLRs.
        symbols: [frames, users, data slots]: the symbols that those LLRs give.
        messages: With feedback, [frames, users, message bits]: the decoded bits.
        history: The symbols after each round that was recorded.
    """

    def __init__(self, setting: Setting, frames: int, feedback: bool) -> None:
        self._constellation = setting.constellation
        self.coding = setting.coding if feedback else None
        shape = frames, setting.users, setting.data_slots
        self.passed: Flags = np.zeros(shape[:2], bool)
        self.llr: Real = np.zeros((*shape, setting.constellation.bits), np.float32)
        self.symbols: Integers = np.zeros(shape, np.uint8)
        message_shape = self.coding.shape if self.coding else (setting.users, 0)
        self.messages: Integers = np.zeros((frames, *message_shape), np.uint8)
        self.history: list[Integers] = []
        self._message_history: list[Integers] = []

    @property
    def unfinished(self) -> Flags:
        """[frames]: where a block has not passed yet."""
        return np.asarray(~self.passed.all(1))

    def take(self, where: Flags | slice, llr: Real) -> None:
        """Decide some frames, or some blocks [frames, users], by these posterior LLRs."""
        self.llr[where], self.symbols[where] = llr, self._constellation.decide(llr)

    def decode(self, blocks: Flags, llr: Real) -> tuple[Real, Real]:
        """Decode some blocks [frames, users] afresh, from their LLRs [blocks, data slots, bits].

        Returns:
            Their posterior LLRs in the same shape, and the decoder's operations, [frames].
        """
        assert self.coding is not None
        frame, user = np.nonzero(blocks)
        attempt = self.coding.attempt(llr, user)
        self.take(blocks, attempt.llr)
        self.messages[blocks], self.passed[blocks] = attempt.messages, attempt.passed
        return attempt.llr, np.bincount(frame, attempt.flops, len(blocks)).astype(float)

    def record(self) -> None:
        """Add the newest decisions to the histories."""
        self.history.append(self.symbols.copy())
        if self.coding:
            self._message_history.append(self.messages.copy())

    def estimate(self, channel: Complex | None = None) -> Estimate:
        """Return the decisions so far. With feedback they are those after the decoder."""
        return Estimate(
            channel=channel,
            llr=self.llr,
            symbols=self.symbols,
            history=self.history,
            messages=self.messages if self.coding else None,
            message_history=self._message_history,
        )
