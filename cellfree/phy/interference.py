"""Interference from other cells, as in Naraghi-Pour et al., (6) and (7).

Every user has a counterpart in each other cell, with the same antenna correlation and a scaled
gain. Together, the counterparts of user k have the gain c β_k, where c is `Uplink.interference`.
Their signal is either drawn in full, or replaced by Gaussian noise of the same covariance.
"""

from dataclasses import replace

import numpy as np

from cellfree.arrays import Complex
from cellfree.phy.channel.small_scale import ChannelStatistics
from cellfree.phy.transmitter import draw_symbols, modulate
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots
from cellfree.streams import Streams


def draw_interfering_users(
    streams: Streams,
    ap: int,
    uplink: Uplink,
    statistics: ChannelStatistics,
    pilots: Pilots,
    cells: int,
) -> Complex:
    """Draw the other cells' signal at one AP: Σ_i H_i S_i (Naraghi-Pour et al., eq. 6).

    Cell i has a channel H_i of its own. Its symbols S_i are this cell's pilots, and its own data.

    Args:
        streams: The random numbers of a batch of frames.
        ap: The AP's number.
        uplink: The sizes and models.
        statistics: The statistics of the AP's channel to the users of its own cell.
        pilots: The pilots of those users.
        cells: The number of other cells.

    Returns:
        [frames, antennas, slots].
    """
    one_cell = replace(statistics, gain=uplink.interference * statistics.gain / cells)
    signals = []
    for cell in range(cells):
        sent = modulate(uplink, pilots, draw_symbols(streams, f"cell {cell}", uplink))
        channel = one_cell.draw(streams, f"cell {cell} at {ap}")
        signals.append(uplink.fading.receive(channel, sent))
    return np.asarray(sum(signals))


def draw_gaussian_interference(
    streams: Streams, ap: int, uplink: Uplink, statistics: ChannelStatistics
) -> Complex:
    """Draw noise of the covariance c Σ_k β_k R_k, independently for each slot.

    This is Naraghi-Pour et al., eq. 7, without the thermal noise. The arguments and the result
    are those of `draw_interfering_users`.
    """
    gain = uplink.interference * statistics.gain
    white = streams.complex_normal(f"interference {ap}", uplink.antennas, uplink.slots)
    if statistics.scattering is None:
        return np.asarray(white * np.sqrt(gain.sum(1))[:, None, None])
    covariance = statistics.scattering.covariance(np.maximum(gain, 1e-30), uplink.antennas)
    return np.asarray(np.linalg.cholesky(covariance) @ white)
