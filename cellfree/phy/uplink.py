"""The make-up of a frame, which every node knows before any arrives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellfree.phy.adc import Quantizer
from cellfree.phy.channel.correlation import Correlation
from cellfree.phy.channel.fading import Fading
from cellfree.phy.codes.coding import Coding
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.ofdm import Multipath

_MOST_LINKS_IN_DOUBLE = 2**18


@dataclass(frozen=True)
class Uplink:
    """Sizes and models, with nothing that is drawn for a frame.

    Attributes:
        antennas: At each AP.
        correlation: Between them; None if they fade independently.
        fading: Whether the channel holds for a frame, ages, or has taps and an OFDM grid.
        interference: The power from other cells at an AP, over that of the users there.
        quantizer: That of the ADCs; None if the samples are exact.
        coding: The channel code and its place in the frame; None if there is none.
    """

    antennas: int
    users: int
    pilot_slots: int
    data_slots: int
    constellation: Constellation
    correlation: Correlation | None = None
    fading: Fading = field(default_factory=Fading)
    interference: float = 0.0
    quantizer: Quantizer | None = None
    coding: Coding | None = None

    @property
    def waveform(self) -> str:
        """Either ofdm, where the slots are resource elements, or flat."""
        return "ofdm" if isinstance(self.fading, Multipath) else "flat"

    @property
    def slots(self) -> int:
        """Pilot and data slots together."""
        return self.pilot_slots + self.data_slots

    def truth_type(self, aps: int) -> np.dtype[Any]:
        """That in which true channels are kept. In a large network they take most of the memory."""
        is_large = aps * self.antennas * self.users > _MOST_LINKS_IN_DOUBLE
        return np.dtype(np.complex64 if is_large else np.complex128)
