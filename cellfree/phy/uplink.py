"""The sizes and models of a frame, which every node knows before any frame arrives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellfree.phy.adc import Quantizer
from cellfree.phy.channel.correlation import Correlation
from cellfree.phy.channel.fading import Fading
from cellfree.phy.codes.coding import Coding
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.ofdm import Grid
from cellfree.streams import BLOCK

_MOST_COEFFICIENTS_IN_DOUBLE_PRECISION = 2**18


@dataclass(frozen=True)
class Uplink:
    """The sizes and models of the uplink. Nothing here changes from frame to frame.

    A receiver's `Setting` has all these attributes, and adds the fronthaul network.

    Attributes:
        antennas: The number of antennas at each AP.
        users: The number of users, each with one antenna.
        pilot_slots: The number of slots, at the start of a frame, that carry pilots.
        data_slots: The number of slots that carry data. A user sends one symbol in each.
        constellation: The constellation of the data symbols.
        correlation: The model of an AP's antenna correlation, which includes any line of sight, or
            None for independent antennas.
        fading: The fading model: how the channel is spread in time and in frequency.
            Its `direct_share` is above 0 for Rician fading and AWGN.
        interference: The power that an AP receives from other cells, divided by the power that it
            receives from this cell's users.
        quantizer: The ADCs' quantizer, or None if the samples are exact.
        coding: The channel code and its place in the frame, or None for uncoded data.
        interferers_share_pilots: Whether the interference comes from other cells' users, who send
            this cell's pilots. Otherwise it is Gaussian noise.
        clustering: "all" if every AP serves every user, or "dcc" if `Observation.serves` says whom.
        power_rule: The rule behind `Observation.data_power`, or None if there is none.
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
    interferers_share_pilots: bool = field(default=False, kw_only=True)
    clustering: str = field(default="all", kw_only=True)
    power_rule: str | None = field(default=None, kw_only=True)

    @property
    def waveform(self) -> str:
        """The kind of frame and channel, which decides the receivers that can serve it.

        It is "flat" for a flat frame, and "ofdm" for an OFDM frame with taps that are one sample
        apart and hold for the frame. It is "nr" for the 5G slot, and for any other grid whose
        channel has a coefficient for each slot.
        """
        return self.fading.waveform

    @property
    def grid(self) -> Grid:
        """Where the slots lie in time and frequency. A flat frame has one subcarrier."""
        return self.fading.grid_of(self.slots)

    @property
    def slots(self) -> int:
        """The number of pilot and data slots in a frame."""
        return self.pilot_slots + self.data_slots

    @property
    def has_adc_levels(self) -> bool:
        """Whether the samples are the ADCs' own levels, so that `observation.adc` is set.

        On a grid they are not, since an FFT lies between the ADCs and the samples.
        """
        return self.quantizer is not None and self.waveform == "flat"

    @property
    def stream_block(self) -> int:
        """How many frames are drawn together. A grid with a channel for each slot is large."""
        return 1 if self.waveform == "nr" else BLOCK

    def truth_type(self, aps: int) -> np.dtype[Any]:
        """Return the dtype in which the true channels of a network of `aps` APs are kept.

        In a large network, or with a coefficient for each slot of a grid, they take most of the
        memory, so they are kept in single precision.
        """
        is_large = aps * self.antennas * self.users > _MOST_COEFFICIENTS_IN_DOUBLE_PRECISION
        return np.dtype(np.complex64 if is_large or self.waveform == "nr" else np.complex128)
