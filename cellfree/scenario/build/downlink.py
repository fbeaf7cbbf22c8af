"""Builds the downlink of a scenario, and refuses the airs that it cannot serve."""

import math

from cellfree.errors import InputError
from cellfree.phy.air import Air
from cellfree.phy.downlink import Downlink
from cellfree.scenario.schema import Scenario


def build_downlink(scenario: Scenario, air: Air) -> Downlink:
    """Return the APs' power and phase error. With `users.snr_db`, that is the APs' SNR too.

    Raises:
        InputError: If the downlink cannot run on this air.
    """
    if cause := _obstacle(scenario, air):
        raise InputError(f"a precoder cannot run here: {cause}")
    snr_db = scenario.users.snr_db
    if snr_db is None:
        snr_db = scenario.aps.power_dbm - scenario.channel.noise_dbm
    has_equal_powers = not air.power_control and air.power_offsets_db is None
    is_scaled = air.uplink.interference or air.uplink.quantizer
    ratio = 10 ** ((snr_db - air.snr_db) / 10) if has_equal_powers and not is_scaled else None
    return Downlink(snr_db, math.radians(scenario.aps.phase_error_deg), ratio)


def _obstacle(scenario: Scenario, air: Air) -> str | None:
    uplink = air.uplink
    if uplink.waveform != "flat":
        return (
            "the downlink has flat frames only, and frame.waveform or frame.subcarriers makes "
            "this one OFDM"
        )
    if uplink.fading.shape:
        return "the downlink needs a channel that holds for a frame; remove channel.doppler"
    if air.recording and air.recording.antennas is not None:
        return (
            f"{scenario.channel.file} holds the fading itself, but the users need the mean of "
            "their channel over the fading; give a file with only gain"
        )
    if scenario.users.ebn0_db is not None:
        return "users.ebn0_db does not determine the APs' power; give users.snr_db instead"
    if uplink.coding and (uplink.coding.senders[:, 0] != uplink.coding.senders[:, 1]).any():
        return "code.length makes a codeword span two users, who decode separately; remove it"
    return None
