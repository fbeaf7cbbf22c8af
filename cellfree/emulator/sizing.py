"""How many frames go into a batch, and how many APs into an actor."""

import math
from pathlib import Path

import psutil

from cellfree.emulator.node import Setting
from cellfree.emulator.worker import Job
from cellfree.errors import InputError
from cellfree.fronthaul.network import CPU
from cellfree.streams import BLOCK

_LARGEST_BATCH = 45 * BLOCK  # not a power of two, at which the rows of a batch collide in the cache
_BATCH_BYTES = 2**29
_BATCH_WORK = 2**30  # bytes of frames times receivers
_ACTOR_BYTES = 160 * 2**20
_MOST_ACTORS = 64


def frame_bytes(setting: Setting) -> int:
    """Roughly the memory that one frame takes in the whole network, with EP as the yardstick."""
    symbols, antennas = setting.users * setting.data_slots, setting.antennas
    evidence = 4 * symbols * setting.constellation.order
    samples = 16 * antennas * (setting.pilot_slots + setting.data_slots + setting.users)
    at_each_ap = 12 * symbols * antennas + 3 * evidence + 5 * samples
    working = 64 * setting.users * (setting.users + setting.pilot_slots) + 16 * evidence
    return setting.network.aps * at_each_ap + 4 * len(setting.network.links) * evidence + working


def batch_frames(setting: Setting, receivers: int) -> int:
    """The frames in one batch: a few seconds' work at most, since a kill loses it."""
    affordable = min(_BATCH_BYTES, _BATCH_WORK // receivers) // frame_bytes(setting)
    return BLOCK * max(1, min(_LARGEST_BATCH, affordable) // BLOCK)


def needed_bytes(setting: Setting, receivers: int, actors: int) -> int:
    """Roughly the memory of a run, with all its processes."""
    batch = batch_frames(setting, receivers) * frame_bytes(setting)
    return batch + (actors + 1 + 2 * bool(actors)) * _ACTOR_BYTES


def memory_bytes() -> int:
    """The memory of this machine, or of this container."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.exists() else ""
    return min(int(psutil.virtual_memory().total), int(text) if text.isdigit() else 2**63)


def check_memory(setting: Setting, actors: int = 0) -> None:
    """Refuse what cannot fit."""
    needed = needed_bytes(setting, 1, actors)
    if needed > memory_bytes():
        remedy = "use fewer APs, links, antennas, users or slots"
        if actors * _ACTOR_BYTES > needed / 2:
            remedy = "raise --aps-per-actor, or use --engine local"
        raise InputError(
            f"this run needs about {needed / 2**30:,.0f} GiB of memory, but the machine has "
            f"{memory_bytes() / 2**30:,.0f}; {remedy}"
        )


def default_aps_per_actor(aps: int) -> int:
    """One, unless that takes too many actors or over half of the memory."""
    return math.ceil(aps / max(1, min(_MOST_ACTORS, memory_bytes() // 2 // _ACTOR_BYTES)))


def shares(job: Job, aps_per_actor: int) -> list[list[int]]:
    """The nodes of each actor. APs that share one are near each other on the spanning tree."""
    order = job.setting.network.tree.depth_first()
    groups = [sorted(order[i : i + aps_per_actor]) for i in range(0, len(order), aps_per_actor)]
    return sorted(groups) + [[CPU]] * (CPU in job.nodes)
