"""Checks that the pilots' list, the clustering and the power rule fit the rest of a scenario."""

from collections.abc import Iterator

from cellfree.dsp.power_control import OPTIMIZERS
from cellfree.errors import InputError
from cellfree.phy.air import Air
from cellfree.scenario.schema import Scenario


def pilot_assignment(scenario: Scenario, users: int, pilots: int) -> str | tuple[int, ...]:
    """Return the name of the rule that assigns the pilots, or each user's pilot.

    Raises:
        InputError: If a list does not have one of the frame's pilots for each user.
    """
    given = scenario.frame.pilot_assignment
    if isinstance(given, str):
        return given
    if len(given) != users:
        raise InputError(
            f"frame.pilot_assignment lists the pilots of {len(given):,} users, but there are "
            f"{users:,}; give one pilot for each user"
        )
    pilots_key = "frame.dmrs_ports" if scenario.frame.waveform == "nr" else "frame.pilots"
    for user, pilot in enumerate(given):
        if pilot >= pilots:
            raise InputError(
                f"frame.pilot_assignment gives user {user} the pilot {pilot}, but {pilots_key} is "
                f"{pilots}, so the last pilot is {pilots - 1}; users and pilots count from 0"
            )
    return tuple(given)


def check_user_centric(scenario: Scenario) -> None:
    """Refuse a clustering or a power rule on an air that it cannot serve."""
    frame = scenario.frame
    if scenario.aps.clustering == "dcc" and frame.subcarriers:
        raise InputError(
            'aps.clustering "dcc" lets an AP serve one user on each pilot, but frame.subcarriers '
            "gives each user pilots of its own, so every AP would serve every user; remove one"
        )
    if scenario.users.power_rule is None:
        return
    instead = "users.power_control scales pilots and data alike, and works there"
    if frame.subcarriers or frame.waveform == "nr":
        raise InputError(f"users.power_rule is for flat frames, and this one is a grid; {instead}")
    if scenario.aps.adc_bits:
        raise InputError(
            "users.power_rule cannot be used with aps.adc_bits, because an AP's gain control has "
            f"one setting for a frame, which would not fit both the pilots and the data; {instead}"
        )


def user_centric_warnings(scenario: Scenario, air: Air) -> Iterator[str]:
    """Warn where a clustering or a power rule does not do what its name suggests."""
    uplink = air.uplink
    uses_masters = uplink.clustering == "dcc" or air.pilot_assignment == "dcc"
    has_equal_aps = air.propagation is None and air.recording is None and len(air.sites) > 1
    if uses_masters and has_equal_aps and uplink.users > len(air.pilot_book):
        yield (
            '"dcc" goes by the gains, but an SNR takes the place of the path loss, so all APs have '
            "the same gains and AP 0 is every user's master; give users.power_dbm instead"
        )
    if (uplink.clustering == "dcc" or uplink.power_rule) and scenario.fronthaul.down_aps:
        yield (
            "clusters and data powers are chosen as if no AP were down, so a user does not make up "
            "for a serving AP in fronthaul.down_aps"
        )
    has_recorded_fading = air.recording is not None and air.recording.antennas is not None
    is_rayleigh = uplink.fading.is_block_rayleigh and not has_recorded_fading
    if uplink.power_rule in OPTIMIZERS and not is_rayleigh:
        yield (
            f'users.power_rule "{uplink.power_rule}" finds the best powers for block Rayleigh '
            "fading with these gains; this channel fades otherwise, so other powers may be better"
        )
    if uplink.power_rule and uplink.interference:
        yield "users.power_rule sets this cell's powers only; the other cells keep their full power"
    if uplink.power_rule and scenario.users.ebn0_db is not None:
        yield "users.ebn0_db holds at full power; under users.power_rule, users spend less"
