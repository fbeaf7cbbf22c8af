"""What a link does to a message: it delays the message, and may lose it.

Time is virtual, so nothing here sleeps: a message is only stamped with its time of arrival.
"""

import math
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Flags, Real
from cellfree.fronthaul.message import Message
from cellfree.streams import Streams
from topologies.tree import Link

# Losses are drawn for this many messages at once. Changing it changes the losses of every seed.
_MESSAGES_PER_DRAW = 32


@dataclass(frozen=True)
class LinkModel:
    """The properties of a link, which hold for each direction apart. The default is an ideal link.

    Attributes:
        rate_mbps: The rate, in Mbit/s.
        delay_us: The time from sending a bit to its arrival, in µs.
        loss: The probability that one frame's message is lost.
        down: Whether the link is out of service, and carries nothing.
    """

    rate_mbps: float = math.inf
    delay_us: float = 0.0
    loss: float = 0.0
    down: bool = False


IDEAL = LinkModel()


class DirectedLink:
    """One direction of one link, while it carries the messages of one batch of frames.

    Each frame has the link to itself, from time 0: frames do not queue behind each other.

    Attributes:
        sent: The number of messages so far, which is the sequence number of the next.
    """

    def __init__(self, link: Link, model: LinkModel, seed: int, frames: range) -> None:
        self._link = link
        self._model = model
        self._seed = seed
        self._frames = frames
        self._is_ideal = model == IDEAL
        self._busy_until_s: Real | float = 0.0
        self.sent = 0

    def carry(self, message: Message, now_s: Real | None) -> tuple[Message, int]:
        """Carry a message over the link.

        For each frame, a message of b bits that is sent at time t waits until the link is free:

            busy_until = max(t, busy_until) + b / rate
            arrival = busy_until + delay

        Args:
            message: What the node sends.
            now_s: The sender's clock t, [frames], or None if it is still at 0.

        Returns:
            The message as it arrives, and the payload bits of all frames that entered the link.
            Those include the frames that this link then loses.
        """
        model, frames = self._model, len(self._frames)
        self.sent += 1
        if model.down:
            return Message(message.parts, np.ones(frames, bool)), 0
        bits = message.frame_bits()
        total = frames * bits if isinstance(bits, int) else int(np.add.reduce(bits))
        if self._is_ideal and now_s is None and message.arrival_s is None:
            return message, total

        missing = message.missing
        arrival_s = now_s
        if model.rate_mbps < math.inf or model.delay_us:
            start_s = np.maximum(np.zeros(frames) if now_s is None else now_s, self._busy_until_s)
            self._busy_until_s = start_s + bits / (1e6 * model.rate_mbps)
            arrival_s = self._busy_until_s + 1e-6 * model.delay_us
        if arrival_s is not None and missing is not None:
            arrival_s = arrival_s * ~missing  # time 0: no node waits for a frame that was not sent
        if model.loss:
            missing = self._losses() if missing is None else missing | self._losses()
        return Message(message.parts, missing, arrival_s), total

    def _losses(self) -> Flags:
        """Return the frames that lose the current message, [frames].

        A loss depends only on the seed, the link, the frame and the message's sequence number, and
        so is the same on every engine and with every batch size.
        """
        draw, column = divmod(self.sent - 1, _MESSAGES_PER_DRAW)
        if column == 0:
            streams = Streams(self._seed, self._frames)
            uniform = streams.uniform(f"loss {self._link} {draw}", _MESSAGES_PER_DRAW)
            self._lost = uniform < self._model.loss
        return self._lost[:, column]
