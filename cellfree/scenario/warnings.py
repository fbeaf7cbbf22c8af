"""Warnings of what a scenario allows, but the user hardly meant."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cellfree.phy.air import Air
from cellfree.scenario.readers.channel_file import recording_doubts
from cellfree.scenario.schema import REPLACED_BY_FILE, Scenario
from topologies.area import Area

_SAME_GAIN_DB = 0.1

_NEEDED_BY = {  # a switch with its value, and the keys that mean nothing without it
    ("fronthaul.topology", "range"): "fronthaul.range_m",
    ("channel.model", "local-scattering"): "channel.angular_spread_deg",
    ("channel.model", "3d"): "channel.azimuth_deg channel.elevation_deg channel.spread_deg "
    "aps.columns aps.antenna_spacing_wavelengths",
}
_OFDM_KEYS = (
    "frame.symbols frame.prefix frame.pilot_pattern frame.pilot_energy channel.taps "
    "channel.decay_taps"
)
_FLAT_KEYS = "frame.pilots frame.data frame.pilot_book"
_CODE_KEYS = {
    "code.base_graph code.punctured code.schedule": {"ldpc"},
    "code.feedback code.feedforward": {"rsc", "turbo"},
    "code.terminated": {"rsc"},
    "code.turbo_interleaver code.whole_tail": {"turbo"},
}
_PATH_LOSS_KEYS = (
    "channel.noise_dbm channel.gain_at_1m_db channel.path_loss_exponent channel.shadowing_db "
    "channel.wrap_around aps.height_m users.power_control"
)


def unused_keys(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Keys that were changed, and have no effect at any point of the study."""

    def changed(keys: str) -> list[str]:
        default = Scenario()
        return [k for k in keys.split() if any(_at(s, k) != _at(default, k) for s in scenarios)]

    for (switch, value), keys in _NEEDED_BY.items():
        if all(_at(scenario, switch) != value for scenario in scenarios):
            yield from (f'{k} is ignored, because {switch} is not "{value}"' for k in changed(keys))
    users, is_ofdm = scenarios[0].users, scenarios[0].frame.subcarriers is not None
    idle = {
        "there is path loss": "users.gain_spread" * users.have_path_loss,
        "an SNR takes the place of the path loss": _PATH_LOSS_KEYS * (not users.have_path_loss),
        "users.snr_db is not set": "users.snr_of" * (users.snr_db is None),
        "frame.subcarriers is not set": _OFDM_KEYS * (not is_ofdm),
        "an OFDM frame has frame.symbols and frame.pilot_pattern": _FLAT_KEYS * is_ofdm,
    }
    for cause, keys in idle.items():
        yield from (f"{key} is ignored, because {cause}" for key in changed(keys))
    codes = {scenario.frame.code for scenario in scenarios}
    for keys, owners in _CODE_KEYS.items() if codes != {"none"} else ():
        if not codes & owners:
            yield from (f"{key} is ignored by this frame.code" for key in changed(keys))


def _at(scenario: Scenario, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(scenario, section), name)


def doubts(scenario: Scenario, air: Air) -> Iterator[str]:
    """Those about one point of a study."""
    for name, replaced in REPLACED_BY_FILE.items():
        section = getattr(scenario, name)
        for key in replaced if section.file else ():
            if key in section.model_fields_set:
                yield f"{name}.{key} is ignored, because {name}.file is set"
    if scenario.channel.noise_dbm > 0:
        yield f"channel.noise_dbm is +{scenario.channel.noise_dbm:g}; is a minus sign missing?"
    if air.recording:
        yield from recording_doubts(scenario, air.recording)
    elif twins := _twins(air):
        yield (
            f"users {twins[0]} and {twins[1]} share a pilot and have the same gain at every AP, "
            "so no receiver can tell them apart; move one, or raise frame.pilots"
        )


def _twins(air: Air) -> tuple[int, int] | None:
    users, pilots, propagation = air.uplink.users, len(air.pilot_book), air.propagation
    if air.pilot_assignment != "round-robin" or users <= pilots:
        return None
    if propagation is None:
        return None if air.gain_spread or air.uplink.correlation else (0, pilots)
    if isinstance(air.whereabouts, Area) or propagation.shadowing_db:
        return None
    offsets = (propagation.offset(site, air.whereabouts) for site in air.sites)
    gain_db = 10 * np.log10([propagation.path_gain(offset) for offset in offsets]).T
    for user in range(users):
        sharers = np.arange(user + pilots, users, pilots)
        suspects = sharers[abs(gain_db[sharers, 0] - gain_db[user, 0]) < _SAME_GAIN_DB]
        twins = suspects[abs(gain_db[suspects] - gain_db[user]).max(1) < _SAME_GAIN_DB]
        if len(twins):
            return user, int(twins[0])
    return None
