"""The decoder's side of a turbo receiver."""

from cellfree import Estimate, Node
from cellfree.arrays import Complex, Flags, Integers, Real


class Turbo:
    """Runs one decoder iteration for each of the receiver's, and keeps the results of each.

    Attributes:
        prior: The decoder's last word: [frames, users, data slots, bits]; None if there is none.
    """

    def __init__(self, node: Node, feedback: bool = True) -> None:
        coding, self._constellation = node.setting.coding, node.setting.constellation
        self._decoder = coding.decoder(len(node.observation.gain)) if coding and feedback else None
        self.prior: Real | None = None
        self._symbols: list[Integers] = []
        self._messages: list[Integers] = []
        self._channels: list[Complex] = []

    def decode(self, llr: Real) -> None:
        """Take the detector's LLRs, without the prior: else the decoder would hear itself."""
        if self._decoder:
            self.prior = self._decoder.decode(llr)
            self._messages.append(self._decoder.messages())
        self._llr = llr if self.prior is None else llr + self.prior
        if not self._symbols:
            self._first_llr = self._llr
        self._symbols.append(self._constellation.decide(self._llr))

    def note(self, channel: Complex) -> None:
        """Take the channel's estimate after an iteration."""
        self._channels.append(channel)

    def estimate(self, diverged: Flags | None = None) -> Estimate:
        """All as it stands, with its history. Frames that `diverged` go back to the start."""
        if diverged is not None and diverged.any():
            for history in (
                [self._first_llr, self._llr],
                self._symbols,
                self._messages,
                self._channels,
            ):
                for later in history[1:]:
                    later[diverged] = history[0][diverged]
        return Estimate(
            channel=self._channels[-1] if self._channels else None,
            llr=self._llr,
            diverged=diverged,
            history=self._symbols,
            messages=self._messages[-1] if self._messages else None,
            message_history=self._messages,
            channel_history=self._channels,
        )
