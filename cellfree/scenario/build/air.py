"""Builds the air that a scenario describes."""

import math

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.errors import InputError
from cellfree.phy.adc import Quantizer
from cellfree.phy.air import Air, Recording
from cellfree.phy.channel.correlation import Correlation, Exponential, LocalScattering, Rays3D
from cellfree.phy.channel.fading import Aging, Fading
from cellfree.phy.channel.propagation import Propagation
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.constellation import BITS_PER_SYMBOL, Constellation
from cellfree.phy.waveform.pilots import dft_book, hadamard_book
from cellfree.scenario import limits
from cellfree.scenario.build.coding import build_coding
from cellfree.scenario.build.ofdm import build_ofdm
from cellfree.scenario.schema import Aps, Scenario
from topologies.area import Area


def build_air(
    scenario: Scenario, sites: Real, area: Area, fixed: Real | None, recording: Recording | None
) -> Air:
    """With users who are drawn in `area`, unless they are `fixed`."""
    channel, frame = scenario.channel, scenario.frame
    users = scenario.users.count if fixed is None else len(fixed)
    constellation = Constellation(BITS_PER_SYMBOL[frame.modulation])
    fading, book, data_slots = _frame(scenario, users)
    uplink = Uplink(
        antennas=scenario.aps.antennas,
        users=users,
        pilot_slots=book.shape[1],
        data_slots=data_slots,
        constellation=constellation,
        correlation=_correlation(scenario),
        fading=fading,
        interference=channel.cross_gain * channel.other_cells,
        quantizer=_quantizer(scenario.aps),
        coding=build_coding(scenario, users, data_slots, constellation.bits),
    )
    has_paths = scenario.users.have_path_loss
    return Air(
        seed=scenario.seed,
        uplink=uplink,
        sites=sites,
        whereabouts=area if fixed is None else fixed,
        snr_db=_snr_db(scenario, uplink, len(sites)),
        pilot_book=book * 10 ** (frame.pilot_boost_db / 20),
        propagation=_propagation(scenario, area) if has_paths else None,
        gain_spread=scenario.users.gain_spread,
        power_control=scenario.users.power_control if has_paths else 0.0,
        pilot_assignment=frame.pilot_assignment,
        other_cells=channel.other_cells if channel.interference == "users" else 0,
        recording=recording,
    )


def _frame(scenario: Scenario, users: int) -> tuple[Fading, Complex, int]:
    """The fading over it, its pilots, and its data slots."""
    frame, doppler = scenario.frame, scenario.channel.doppler
    if frame.subcarriers:
        multipath, book = build_ofdm(scenario, users)
        return multipath, book, len(multipath.grid.places) - book.shape[1]
    slots = users if frame.pilots == "users" else frame.pilots
    book = dft_book(slots) if frame.pilot_book == "dft" else hadamard_book(slots)
    return Aging.of_doppler(doppler, slots + frame.data) if doppler else Fading(), book, frame.data


def _snr_db(scenario: Scenario, uplink: Uplink, aps: int) -> float:
    """One user's power over the noise at one antenna, before any path loss."""
    users, frame = scenario.users, scenario.frame
    if users.snr_db is not None:
        return users.snr_db - 10 * math.log10(uplink.users if users.snr_of == "all" else 1)
    if users.ebn0_db is None:
        return users.power_dbm - scenario.channel.noise_dbm
    # Wu et al., (68): the energy of a whole frame at all antennas, for each of its message bits.
    bits = uplink.data_slots * uplink.constellation.bits
    message_bits = math.prod(uplink.coding.shape) / uplink.users if uplink.coding else bits
    prefix = scenario.channel.taps if frame.prefix is None else frame.prefix
    samples = uplink.slots + (frame.symbols * prefix if frame.subcarriers else 0)
    return users.ebn0_db + 10 * math.log10(message_bits / (samples * aps * uplink.antennas))


def _propagation(scenario: Scenario, area: Area) -> Propagation:
    channel = scenario.channel
    nearest_db = scenario.users.power_dbm - channel.noise_dbm + channel.gain_at_1m_db
    if abs(nearest_db) > limits.SNR_DB:
        cause = f"users.power_dbm and channel.noise_dbm give an SNR of {nearest_db:g} dB at 1 m"
        raise InputError(f"{cause}; the limit is ±{limits.SNR_DB:g} dB")
    return Propagation(
        gain_at_1m_db=channel.gain_at_1m_db,
        exponent=channel.path_loss_exponent,
        height_m=scenario.aps.height_m,
        shadowing_db=channel.shadowing_db,
        shadowing_distance_m=channel.shadowing_distance_m,
        period_m=np.ptp(area.corners, axis=0) if channel.wrap_around else None,
    )


def _correlation(scenario: Scenario) -> Correlation | None:
    aps, channel = scenario.aps, scenario.channel
    if channel.model == "rayleigh":
        return Exponential(channel.correlation) if channel.correlation else None
    if channel.correlation:
        cause = f'the model "{channel.model}" has a correlation of its own'
        raise InputError(f'channel.correlation needs channel.model = "rayleigh"; {cause}')
    if channel.model == "local-scattering":
        return LocalScattering(math.radians(channel.angular_spread_deg))
    if aps.antennas % (aps.columns or 1):
        raise InputError(
            f"aps.antennas is {aps.antennas}, which {aps.columns} aps.columns do not divide"
        )
    spans = channel.azimuth_deg, channel.elevation_deg, channel.spread_deg
    in_radians = ((math.radians(low), math.radians(high)) for low, high in spans)
    return Rays3D(aps.columns, aps.antenna_spacing_wavelengths, *in_radians)


def _quantizer(aps: Aps) -> Quantizer | None:
    if not aps.adc_bits:
        return None
    return Quantizer(aps.adc_bits, aps.adc_range) if aps.adc_range else Quantizer.best(aps.adc_bits)
