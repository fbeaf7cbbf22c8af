"""Warnings about scenarios that are valid, but are probably not what the user meant.

The keys of a channel model need no entry here, since each model lists its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cellfree.phy.air import Air
from cellfree.phy.channel.models import unread_keys
from cellfree.scenario.readers.channel_file import recording_warnings
from cellfree.scenario.schema import REPLACED_BY_FILE, Scenario, key_values
from topologies.area import Area

_SAME_GAIN_DB = 0.1

_OFDM_KEYS = ("frame.symbols", "frame.prefix", "frame.pilot_pattern", "frame.pilot_energy")
_FLAT_KEYS = ("frame.pilots", "frame.data", "frame.pilot_book")
_PATH_LOSS_KEYS = (
    "channel.noise_dbm",
    "channel.gain_at_1m_db",
    "channel.path_loss_exponent",
    "channel.shadowing_db",
    "channel.wrap_around",
    "aps.height_m",
    "users.power_control",
)
_CODES_THAT_READ = {
    "code.base_graph": {"ldpc"},
    "code.punctured": {"ldpc"},
    "code.schedule": {"ldpc"},
    "code.feedback": {"rsc", "turbo"},
    "code.feedforward": {"rsc", "turbo"},
    "code.terminated": {"rsc"},
    "code.turbo_interleaver": {"turbo"},
    "code.whole_tail": {"turbo"},
}


def unused_keys(scenarios: Sequence[Scenario]) -> Iterator[str]:
    """Yield a warning for each key that differs from its default, but has no effect.

    Args:
        scenarios: The scenario at each point of the sweep. A key that matters at one is in use.
    """
    defaults = key_values(Scenario())
    points = [key_values(scenario) for scenario in scenarios]
    for key, reason in (unread_keys(points) | _keys_without_effect(scenarios)).items():
        if any(values[key] != defaults[key] for values in points):
            yield f"{key} is ignored, because {reason}"


def _keys_without_effect(scenarios: Sequence[Scenario]) -> dict[str, str]:
    """Return the keys, other than a channel model's, that this study ignores, with the reasons."""
    reasons = {}
    if all(scenario.fronthaul.topology != "range" for scenario in scenarios):
        reasons["fronthaul.range_m"] = 'fronthaul.topology is not "range"'

    # A sweep gives a key a value at every point, so the first point shows which keys are set.
    users, frame = scenarios[0].users, scenarios[0].frame
    if users.have_path_loss:
        reasons["users.gain_spread"] = "there is path loss"
    else:
        reasons |= dict.fromkeys(_PATH_LOSS_KEYS, "an SNR takes the place of the path loss")
    if users.snr_db is None:
        reasons["users.snr_of"] = "users.snr_db is not set"
    if frame.subcarriers is None:
        reasons |= dict.fromkeys(_OFDM_KEYS, "frame.subcarriers is not set")
    else:
        reason = "an OFDM frame has frame.symbols and frame.pilot_pattern"
        reasons |= dict.fromkeys(_FLAT_KEYS, reason)

    codes = {scenario.frame.code for scenario in scenarios}
    if codes != {"none"}:
        for key, readers in _CODES_THAT_READ.items():
            if not codes & readers:
                names = " or ".join(f'"{name}"' for name in sorted(readers))
                reasons[key] = f"frame.code is not {names}"
    return reasons


def scenario_warnings(scenario: Scenario, air: Air) -> Iterator[str]:
    """Yield the warnings about one point of a study, whose air has been built."""
    for name, replaced_keys in REPLACED_BY_FILE.items():
        section = getattr(scenario, name)
        for key in replaced_keys:
            if section.file and key in section.model_fields_set:
                yield f"{name}.{key} is ignored, because {name}.file is set"
    if scenario.channel.noise_dbm > 0:
        yield f"channel.noise_dbm is +{scenario.channel.noise_dbm:g}; is a minus sign missing?"
    if air.recording:
        yield from recording_warnings(scenario, air.recording)
    elif pair := _indistinguishable_users(air):
        yield (
            f"users {pair[0]} and {pair[1]} share a pilot and have the same gain at every AP, "
            "so no receiver can tell them apart; move one, or raise frame.pilots"
        )


def _indistinguishable_users(air: Air) -> tuple[int, int] | None:
    """Find two users who, in every frame, share a pilot and have the same gain at every AP."""
    users, pilots = air.uplink.users, len(air.pilot_book)
    if air.pilot_assignment != "round-robin" or users <= pilots:
        return None
    propagation = air.propagation
    if propagation is None:
        return None if air.gain_spread or air.uplink.correlation else (0, pilots)
    if isinstance(air.user_positions, Area) or propagation.shadowing_db:
        return None  # the gains are random
    offsets = (propagation.offset(site, air.user_positions) for site in air.sites)
    gain_db = 10 * np.log10([propagation.path_gain(offset) for offset in offsets]).T
    for user in range(users):
        same_pilot = np.arange(user + pilots, users, pilots)
        # Comparing at AP 0 first keeps this quick in a large network.
        candidates = same_pilot[abs(gain_db[same_pilot, 0] - gain_db[user, 0]) < _SAME_GAIN_DB]
        same_gains = candidates[abs(gain_db[candidates] - gain_db[user]).max(1) < _SAME_GAIN_DB]
        if len(same_gains):
            return user, int(same_gains[0])
    return None
