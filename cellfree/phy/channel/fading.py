"""Rayleigh fading: how a channel is drawn, and what it makes of the symbols."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex
from cellfree.streams import Streams


@dataclass(frozen=True)
class Fading:
    """One coefficient for each antenna and user, which holds for the frame."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes that a channel has after [frames, antennas, users]."""
        return ()

    @property
    def slot_correlation(self) -> float:
        """The correlation between a coefficient in one slot and the same one in the next."""
        return 1.0

    def draw(self, streams: Streams, name: str, antennas: int, users: int) -> Complex:
        """Independent channels of unit power."""
        return streams.complex_normal(name, antennas, users)

    def receive(self, channel: Complex, sent: Complex) -> Complex:
        """From [frames, users, slots] to [frames, antennas, slots]."""
        return channel @ sent


@dataclass(frozen=True)
class Aging(Fading):
    """A coefficient for each slot: Naraghi-Pour et al., (10).

    Attributes:
        memory: The correlation between one slot's coefficient and the next one's.
        slots: Pilot and data slots together.
    """

    memory: float
    slots: int

    @classmethod
    def of_doppler(cls, doppler: float, slots: int) -> "Aging":
        """Jakes's correlation, (2), for the largest Doppler shift times the length of a slot."""
        from scipy.special import j0

        return cls(float(j0(2 * np.pi * doppler)), slots)

    @property
    def shape(self) -> tuple[int, ...]:
        """The slots."""
        return (self.slots,)

    @property
    def slot_correlation(self) -> float:
        """The `memory` of the autoregressive model."""
        return self.memory

    def draw(self, streams: Streams, name: str, antennas: int, users: int) -> Complex:
        """The first slot has the channel that the frame would have without aging."""
        channel = streams.complex_normal(f"aging {name}", self.slots, antennas, users)
        channel *= np.sqrt(1 - self.memory**2)
        channel[:, 0] = super().draw(streams, name, antennas, users)
        for slot in range(1, self.slots):
            channel[:, slot] += self.memory * channel[:, slot - 1]
        return np.moveaxis(channel, 1, -1)

    def receive(self, channel: Complex, sent: Complex) -> Complex:
        """(8)."""
        by_slot = np.moveaxis(channel, -1, 1) @ sent.swapaxes(1, 2)[..., None]
        return np.ascontiguousarray(by_slot[..., 0].swapaxes(1, 2))
