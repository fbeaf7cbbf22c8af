"""Warnings about a point that is valid, but is probably not what the user meant.

Keys without effect are found by `cellfree.study.unused_keys`, and unlikely SNRs by
`cellfree.study.survey`, since both look at all points of a sweep.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellfree.arrays import Flags, Real, power
from cellfree.phy.air import Air
from cellfree.scenario.build.ebn0 import overhead_warnings
from cellfree.scenario.build.nr import slot_warnings
from cellfree.scenario.build.orthogonality import orthogonality_warnings
from cellfree.scenario.build.traced import traced_warnings
from cellfree.scenario.build.user_centric import user_centric_warnings
from cellfree.scenario.drops import Drops, gains_only
from cellfree.scenario.readers.channel_file import recording_warnings
from cellfree.scenario.schema import Scenario
from cellfree.streams import BLOCK
from topologies.area import Area

_SAME_GAIN = 10 ** (-0.1 / 10)  # two gains count as equal if their ratio is within 0.1 dB
_NEGLIGIBLE_SHARE = 1e-4  # of a link's energy
_MOST_COEFFICIENTS = 2**18  # of one antenna in one frame, to draw them for a warning


def scenario_warnings(scenario: Scenario, air: Air) -> Iterator[str]:
    """Yield the warnings about one point of a study, whose air has been built."""
    if scenario.channel.noise_dbm > 0:
        yield f"channel.noise_dbm is +{scenario.channel.noise_dbm:g}; is a minus sign missing?"
    yield from overhead_warnings(scenario, air)
    yield from slot_warnings(scenario)
    yield from orthogonality_warnings(scenario, air.uplink.fading)
    yield from user_centric_warnings(scenario, air)
    if air.recording:
        yield from recording_warnings(scenario, air.recording)
        yield from traced_warnings(scenario, air)
    if scenario.channel.nmse == "link":
        yield from _link_nmse_warnings(air)


def _link_nmse_warnings(air: Air) -> Iterator[str]:
    """Warn if the mean of ‖e‖² / ‖h‖² over the links does not exist, or has no interval.

    A link joins one antenna to one user, so the number of antennas does not help. If its channel h
    has d independent Gaussian coefficients, the density of x = ‖h‖² goes as x^(d − 1) near 0, while
    the error e does not vanish there. So the ratio has a finite mean only for d ≥ 2, and a
    finite variance only for d ≥ 3.
    """
    coefficients = _fading_coefficients(air)
    if coefficients == 1:
        yield (
            'channel.nmse is "link", but each link fades as one coefficient, so the mean of '
            '|error|² / |h|² is infinite and the NMSE grows with the frames; use "frame" or '
            '"expected"'
        )
    elif coefficients == 2:
        yield (
            'channel.nmse is "link", but each link fades as only two coefficients, so the NMSE has '
            'an infinite variance and its interval is too narrow; use "frame" or "expected"'
        )


def _fading_coefficients(air: Air) -> int | None:
    """Return d, the number of a link's coefficients that fade independently, up to 16 or more.

    It is the rank of some drawn channels, so it holds for any model. It is 0 if the channel does
    not fade, and None if the channel is too large to draw.
    """
    if air.recording and air.recording.channel is not None:
        return 1
    if air.recording and air.recording.paths:
        return None  # a link has its own number of paths
    quick = gains_only(air)
    fading = air.uplink.fading
    if quick.uplink.users * np.prod(fading.shape) > _MOST_COEFFICIENTS:
        return None
    one_antenna = replace(
        quick,
        uplink=replace(quick.uplink, antennas=1, fading=fading),
        recording=None,
        propagation=None,
        gain_spread=0.0,
        power_control=0.0,
        pilot_assignment="round-robin",
    )
    batch = one_antenna.batch(range(BLOCK), observed=[], scored=[0])
    assert batch.channels is not None
    links = batch.channels[0][:, 0, 0].reshape(BLOCK, -1)  # of the first user
    if np.allclose(power(links), power(links[0]), atol=0):
        return 0
    energies = np.linalg.svd(links, compute_uv=False) ** 2
    return int((energies > _NEGLIGIBLE_SHARE * energies.sum()).sum())


def pilot_warnings(air: Air, drops: Drops) -> Iterator[str]:
    """Warn of two users who have the same statistics at every AP, and are given the same pilot."""
    coding = air.uplink.coding
    pilots_key = "frame.dmrs_ports" if coding and coding.code.has_crc else "frame.pilots"
    at_random = air.pilot_assignment == "random"
    shares_pilot = (drops.pilots[:, :, None] == drops.pilots[:, None, :]).any(0) | at_random
    candidates = np.triu(shares_pilot & _arrive_alike(air), 1)
    # Comparing a few numbers first keeps this quick in a large network.
    for gains in (drops.gains[0].sum(0), drops.gains[0, 0], drops.gains[-1, -1]):
        candidates &= _are_equal(gains[:, None], gains[None, :])
    for first, second in zip(*candidates.nonzero(), strict=True):
        gains, others = drops.gains[..., first], drops.gains[..., second]
        if gains.any() and _are_equal(gains, others).all():
            share, remedy = "share a pilot", f"raise {pilots_key}"
            if isinstance(air.pilot_assignment, tuple):
                remedy = "change frame.pilot_assignment"
            if at_random:
                share, remedy = "may draw the same pilot", "change frame.pilot_assignment"
            yield (
                f"users {first} and {second} {share} and have the same gain at every AP, so no "
                f"receiver can tell them apart; give them different gains, or {remedy}"
            )
            return


def _are_equal(gains: Real, others: Real) -> Flags:
    return np.asarray(np.minimum(gains, others) >= _SAME_GAIN * np.maximum(gains, others))


def _arrive_alike(air: Air) -> Flags | bool:
    """Return whether two users have the same antenna correlation, as [users, users] or for all."""
    model = air.uplink.correlation
    if model is None or not model.angles or air.uplink.antennas == 1:
        return True
    positions = air.user_positions
    are_directions = model.angles == 1 or model.uses_height  # other angles are drawn
    if isinstance(positions, Area) or not are_directions:
        return False
    return np.asarray((positions[:, None] == positions[None, :]).all(-1))
