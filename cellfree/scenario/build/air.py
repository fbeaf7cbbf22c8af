"""Builds the `Air` that a scenario describes.

The models of correlation and fading build themselves: see `cellfree.phy.channel`.
"""

import math

from cellfree.arrays import Complex, Real
from cellfree.errors import InputError
from cellfree.phy.adc import Quantizer
from cellfree.phy.air import Air
from cellfree.phy.channel.base import Dimensions
from cellfree.phy.channel.models import build_correlation, build_fading, fading_keys
from cellfree.phy.channel.recording import Recording
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.constellation import Constellation
from cellfree.phy.waveform.pilots import dft_book, hadamard_book
from cellfree.scenario.build.coding import build_coding
from cellfree.scenario.build.ebn0 import snr_db_for_ebn0
from cellfree.scenario.build.nr import bits_per_symbol, build_slot, check_waveform
from cellfree.scenario.build.ofdm import build_grid
from cellfree.scenario.build.orthogonality import check_orthogonality
from cellfree.scenario.build.path_loss import (
    build_path_loss,
    keys_for_fading,
    with_line_of_sight_per_link,
)
from cellfree.scenario.build.user_centric import check_user_centric, pilot_assignment
from cellfree.scenario.schema import Scenario, key_values
from cellfree.scenario.schema.sites import Aps
from topologies.area import Area


def build_air(
    scenario: Scenario, sites: Real, area: Area, fixed: Real | None, recording: Recording | None
) -> Air:
    """Build the air of one point of a study.

    Args:
        scenario: The scenario at that point.
        sites: [APs, 2]: the APs' positions in metres.
        area: The area in which users are drawn, and which wraps around if the scenario says so.
        fixed: [users, 2]: the positions from `users.file`, or None if users are drawn.
        recording: The contents of `channel.file`, if the scenario has one.

    Raises:
        InputError: If keys that are valid one by one do not fit together.
    """
    channel, frame = scenario.channel, scenario.frame
    users = scenario.users.count if fixed is None else len(fixed)
    constellation = Constellation(bits_per_symbol(frame))
    dimensions, pilot_book = _lay_out_frame(scenario, users)
    pilot_book = pilot_book * 10 ** (frame.pilot_boost_db / 20)
    pilot_slots = pilot_book.shape[1]
    data_slots = dimensions.slots - pilot_slots
    values = key_values(scenario) | keys_for_fading(scenario)
    uplink = Uplink(
        antennas=scenario.aps.antennas,
        users=users,
        pilot_slots=pilot_slots,
        data_slots=data_slots,
        constellation=constellation,
        correlation=build_correlation(values, dimensions),
        fading=build_fading(values, dimensions),
        interference=channel.cross_gain * channel.other_cells,
        interferers_share_pilots=channel.interference == "users" and channel.cross_gain > 0,
        quantizer=_quantizer(scenario.aps),
        coding=build_coding(scenario, users, data_slots, constellation.bits),
        clustering=scenario.aps.clustering,
        power_rule=scenario.users.power_rule,
    )
    if recording and recording.channel is not None and not uplink.fading.is_block_rayleigh:
        key = fading_keys(values)[0]
        cause = f"its h takes the place of the fading that {key} selects"
        raise InputError(f"{channel.file}: {cause}; give only gain, or remove that key")
    check_user_centric(scenario)
    check_orthogonality(scenario, uplink.fading)
    has_path_loss = scenario.users.have_path_loss
    is_fractional = scenario.users.power_rule == "fractional"
    return Air(
        seed=scenario.seed,
        uplink=with_line_of_sight_per_link(scenario, uplink),
        sites=sites,
        user_positions=area if fixed is None else fixed,
        snr_db=_snr_db(scenario, uplink, pilot_book, len(sites)),
        pilot_book=pilot_book,
        propagation=build_path_loss(scenario, area) if has_path_loss else None,
        gain_spread=scenario.users.gain_spread,
        power_control=scenario.users.power_control if has_path_loss else 0.0,
        pilot_assignment=pilot_assignment(scenario, users, len(pilot_book)),
        other_cells=channel.other_cells if channel.interference == "users" else 0,
        recording=recording,
        power_exponent=scenario.users.power_exponent if is_fractional else 0.0,
    )


def _lay_out_frame(scenario: Scenario, users: int) -> tuple[Dimensions, Complex]:
    """Return the frame's dimensions, and its pilot book of [pilots, pilot slots]."""
    frame, antennas = scenario.frame, scenario.aps.antennas
    check_waveform(frame)
    if frame.waveform == "nr" or frame.subcarriers:
        grid, book = build_grid(scenario, users) if frame.subcarriers else build_slot(scenario)
        return Dimensions(antennas, slots=len(grid.places), grid=grid), book
    pilot_slots = users if frame.pilots == "users" else frame.pilots
    book = dft_book(pilot_slots) if frame.pilot_book == "dft" else hadamard_book(pilot_slots)
    return Dimensions(antennas, slots=pilot_slots + frame.data), book


def _snr_db(scenario: Scenario, uplink: Uplink, pilot_book: Complex, aps: int) -> float:
    """Return one user's power over the noise power at one antenna, before any path loss."""
    users = scenario.users
    if users.snr_db is not None:
        return users.snr_db - 10 * math.log10(uplink.users if users.snr_of == "all" else 1)
    if users.ebn0_db is None:
        return users.power_dbm - scenario.channel.noise_dbm
    return snr_db_for_ebn0(scenario, uplink, pilot_book, aps)


def _quantizer(aps: Aps) -> Quantizer | None:
    """Return the ADCs' quantizer, or None if the samples stay exact."""
    if not aps.adc_bits:
        return None
    return Quantizer(aps.adc_bits, aps.adc_range) if aps.adc_range else Quantizer.best(aps.adc_bits)
