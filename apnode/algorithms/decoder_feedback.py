"""The decoder's side of a receiver in which a detector and a decoder exchange LLRs.

Such a receiver is often called a turbo receiver. It works with any channel code, and not only with
a turbo code. The single-site receivers for ADCs of few bits and for OFDM use this module.
"""

from cellfree import Estimate, Setting
from cellfree.arrays import Complex, Flags, Integers, Real


class DecoderFeedback:
    """Runs one iteration of the decoder for each iteration of a receiver, and records the results.

    The decoder keeps its internal messages from one iteration to the next. Without a code, or with
    `feedback` off, there is no decoder: `prior` stays None, and the results are only recorded.

    Args:
        setting: Gives the code and the constellation.
        frames: The number of frames that are received together.
        feedback: Whether the decoder takes part in the iterations.

    Attributes:
        prior: The decoder's newest extrinsic LLRs, which are the detector's prior:
            [frames, users, data slots, bits]. None until a decoder has run.
    """

    def __init__(self, setting: Setting, frames: int, feedback: bool = True) -> None:
        self._constellation = setting.constellation
        self._decoder = setting.coding.decoder(frames) if setting.coding and feedback else None
        self.prior: Real | None = None
        self._symbol_history: list[Integers] = []
        self._message_history: list[Integers] = []
        self._channel_history: list[Complex] = []

    def decode(self, llr: Real) -> None:
        """Run one iteration of the decoder, and decide the symbols from llr + prior.

        Args:
            llr: The detector's extrinsic LLRs, [frames, users, data slots, bits]. They must not
                include `prior`, or the decoder would count its own output as new evidence.
        """
        if self._decoder:
            self.prior = self._decoder.decode(llr)
            self._message_history.append(self._decoder.messages())
        self._posterior = llr if self.prior is None else llr + self.prior
        if not self._symbol_history:
            self._first_posterior = self._posterior
        self._symbol_history.append(self._constellation.decide(self._posterior))

    def record_channel(self, channel: Complex) -> None:
        """Record the channel estimate of an iteration, [frames, antennas, users, ...]."""
        self._channel_history.append(channel)

    def estimate(self, diverged: Flags | None = None) -> Estimate:
        """Return the results of the last iteration, with the history of all iterations.

        Args:
            diverged: [frames]: the frames whose iteration blew up. These frames get the results of
                the first iteration in place of all later results.
        """
        if diverged is not None and diverged.any():
            self._revert_to_first_iteration(diverged)
        return Estimate(
            channel=self._channel_history[-1] if self._channel_history else None,
            llr=self._posterior,
            diverged=diverged,
            history=self._symbol_history,
            messages=self._message_history[-1] if self._message_history else None,
            message_history=self._message_history,
            channel_history=self._channel_history,
        )

    def _revert_to_first_iteration(self, frames: Flags) -> None:
        self._posterior[frames] = self._first_posterior[frames]
        for history in (self._symbol_history, self._message_history, self._channel_history):
            for later in history[1:]:
                later[frames] = history[0][frames]
