"""Builds the OFDM frame that a scenario describes."""

import numpy as np

from cellfree.arrays import Complex
from cellfree.errors import InputError
from cellfree.phy.waveform import ofdm
from cellfree.scenario import limits
from cellfree.scenario.schema import Scenario


def build_ofdm(scenario: Scenario, users: int) -> tuple[ofdm.Multipath, Complex]:
    """The channel with its grid, and each user's pilots: [users, pilot slots]."""
    frame, channel = scenario.frame, scenario.channel
    assert frame.subcarriers is not None
    _check(scenario, frame.subcarriers)
    if frame.pilot_pattern == "comb":
        pilots = ofdm.comb_pilots(users, frame.subcarriers, channel.taps)
        if pilots.shape[1] >= frame.symbols:
            cause = f"the comb pilots of {users} users take {pilots.shape[1]} OFDM symbols"
            raise InputError(f"frame.symbols is {frame.symbols}, but {cause}, and data needs more")
    else:
        _check_lte(users, frame.symbols, frame.subcarriers)
        pilots = ofdm.lte_pilots(users, frame.symbols, frame.subcarriers)
    grid, book = ofdm.Grid.around(pilots, frame.symbols)
    if frame.pilot_energy:
        book = np.sign(book) * np.sqrt(frame.pilot_energy)
    profile = np.exp(-np.arange(channel.taps) / (channel.decay_taps or np.inf))
    return ofdm.Multipath(grid, profile / profile.sum()), book


def _check(scenario: Scenario, subcarriers: int) -> None:
    frame, taps = scenario.frame, scenario.channel.taps
    flat_only = {
        "aps.adc_bits": scenario.aps.adc_bits,
        "channel.doppler": scenario.channel.doppler,
        "channel.file": scenario.channel.file,
        "frame.pilot_assignment": frame.pilot_assignment != "round-robin",
    }
    for key in filter(flat_only.get, flat_only):
        raise InputError(f"{key} is for flat channels, and frame.subcarriers makes this one OFDM")
    if taps > subcarriers:
        raise InputError(
            f"channel.taps is {taps}, but must be at most the {subcarriers} subcarriers"
        )
    if frame.prefix is not None and frame.prefix < taps - 1:
        raise InputError(f"frame.prefix is {frame.prefix}, but {taps} taps need {taps - 1}")
    if (elements := frame.symbols * subcarriers) > limits.SLOTS:
        raise InputError(
            f"a frame has {elements:,} resource elements; the limit is {limits.SLOTS:,}"
        )


def _check_lte(users: int, symbols: int, subcarriers: int) -> None:
    if users > ofdm.LTE_PORTS:
        cause = f"has {ofdm.LTE_PORTS} ports, but there are {users} users"
    elif subcarriers % 12 or subcarriers > ofdm.LTE_MOST_SUBCARRIERS:
        cause = f"needs a multiple of 12 subcarriers, up to {ofdm.LTE_MOST_SUBCARRIERS}"
    elif symbols < 2:
        cause = "needs at least 2 OFDM symbols"
    else:
        return
    raise InputError(f'frame.pilot_pattern "lte" {cause}; "comb" has no such limit')
