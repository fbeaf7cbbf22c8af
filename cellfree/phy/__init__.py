"""The air: waveforms, channels, codes, the front end, and the frames that the APs receive."""

from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.codes.base import LLR_LIMIT
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.ofdm import Multipath
from cellfree.phy.waveform.pilots import Pilots

__all__ = ["LLR_LIMIT", "Constellation", "Multipath", "Pilots", "Scattering"]
