"""Draws the large-scale part of a few frames, to learn about a point before it runs.

A drop is one frame's draw of the users' positions, gains and pilots. The drops come from
`Air.batch`, as a run's frames do, so they follow every model and file that acts on the gains.
"""

from dataclasses import dataclass, replace

import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.phy.air import Air
from cellfree.phy.channel.fading import Fading
from cellfree.phy.clusters import master_aps
from cellfree.streams import Streams
from topologies.area import Area

# The number of drops is chosen to give about this many users, but no more than this many gains.
_SAMPLES = 512
_MOST_GAINS = 2**17
# Shadowing and greedy pilots cost the cube of the users, so of randomly placed ones these must do.
_MOST_USERS = 1024


@dataclass(frozen=True)
class Drops:
    """The first drops of a point.

    Attributes:
        gains: [drops, APs, users]: a user's mean SNR at one antenna of an AP, as a ratio.
        pilots: [drops, users]: the number of each user's pilot.
    """

    gains: Real
    pilots: Integers


@dataclass(frozen=True)
class Clusters:
    """Who serves whom in one drop.

    Attributes:
        positions_m: [users, 2]: where the users stand, or None if the gains do not come from there.
        pilots: [users]: each user's pilot.
        masters: [users]: each user's master AP, at which it has its largest gain.
        serves: [APs, users]. It is all True without clustering.
    """

    positions_m: Real | None
    pilots: Integers
    masters: Integers
    serves: Flags


def first_clusters(air: Air) -> Clusters:
    """Return the clusters of a point's first drop, which is that of frame 0."""
    quick = gains_only(air)
    quick = replace(quick, uplink=replace(quick.uplink, users=air.uplink.users))
    frames, aps = range(1), range(len(air.sites))
    batch = quick.batch(frames, observed=[], scored=aps)
    gains = np.stack(list(batch.gains.values()), axis=1)
    has_geometry = air.propagation is not None and air.recording is None
    serves = np.concatenate(list(batch.serves.values())) if batch.serves else None
    return Clusters(
        positions_m=air.positions(Streams(air.seed, frames))[0] if has_geometry else None,
        pilots=batch.pilots.assignment[0],
        masters=master_aps(gains)[0],
        serves=np.ones(gains.shape[1:], bool) if serves is None else serves,
    )


def gains_only(air: Air) -> Air:
    """Return an air with the same gains and the same assignment of pilots, which is quick to draw.

    Its APs have no antennas, so it draws no fading. Its batches must not be asked for samples.
    """
    uplink = replace(
        air.uplink,
        antennas=0,
        pilot_slots=1,
        data_slots=1,
        correlation=None,
        fading=Fading(),
        interference=0.0,
        quantizer=None,
        coding=None,
    )
    recording = replace(air.recording, channel=None, paths=None) if air.recording else None
    is_listed = isinstance(air.pilot_assignment, tuple)
    if isinstance(air.user_positions, Area) and not (recording or is_listed):
        uplink = replace(uplink, users=min(uplink.users, _MOST_USERS))
    return replace(air, uplink=uplink, pilot_book=air.pilot_book[:, :1], recording=recording)


def drop_count(air: Air) -> int:
    """Return a number of drops that shows what is typical of the users, and is quick to draw."""
    users = air.uplink.users
    return max(1, min(_SAMPLES // users, _MOST_GAINS // (len(air.sites) * users)))


def draw_drops(air: Air, count: int) -> Drops:
    """Draw the first `count` drops of a point, at all APs."""
    aps = range(len(air.sites))
    batch = gains_only(air).batch(range(count), observed=[], scored=aps)
    return Drops(np.stack([batch.gains[ap] for ap in aps], axis=1), batch.pilots.assignment)
