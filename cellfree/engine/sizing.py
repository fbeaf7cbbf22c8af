"""How many frames go into a batch, and the memory that they take."""

import math

from cellfree.engine.machines import Machine
from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.receiver.node import Setting
from cellfree.streams import BLOCK

_LARGEST_BATCH = 87 * BLOCK  # not a power of two, at which the rows of a batch collide in the cache
_BATCH_BYTES = 2**29
_BATCH_SYMBOLS = 2**19  # times the receivers
# With fewer frames than these allow, a large network would do little but handle messages.
_BATCH_BYTES_AT_EACH_AP, _BATCH_SYMBOLS_AT_EACH_AP = 2**22, 2**10

ACTOR_BYTES = 160 * 2**20


def frame_bytes(job: Job) -> int:
    """Roughly the memory that one frame takes in the whole network."""
    setting = job.setting
    coefficients = setting.antennas * setting.users * math.prod(setting.fading.shape)
    at_each_ap = 48 * setting.antennas * setting.slots + 8 * setting.users
    at_each_ap += setting.truth_type(setting.network.aps).itemsize * coefficients
    once = 32 * setting.antennas * setting.slots + 80 * coefficients
    once += 80 * setting.coding.places.size if setting.coding else 0
    working = max(receiver.memory(setting) or _ep_bytes(setting) for receiver in job.receivers)
    return setting.network.aps * at_each_ap + once + working


def _ep_bytes(setting: Setting) -> int:
    """The yardstick for a receiver that does not state its memory."""
    symbols, antennas = setting.users * setting.data_slots, setting.antennas
    evidence = 4 * symbols * setting.constellation.order
    at_each_ap = (12 * symbols + 64 * setting.users + 32 * setting.slots) * antennas + 3 * evidence
    once = 64 * setting.users * (setting.users + setting.pilot_slots) + 16 * evidence
    once += 96 * setting.users * antennas**2 if setting.correlation else 0
    return setting.network.aps * at_each_ap + 4 * len(setting.network.links) * evidence + once


def batch_frames(job: Job) -> int:
    """The frames in one batch: a few seconds' work if it can be, since a kill loses it."""
    setting, receivers = job.setting, len(job.receivers)
    allowed = max(_BATCH_BYTES, _BATCH_BYTES_AT_EACH_AP * setting.network.aps)
    affordable = allowed * 2 // max(2, receivers) // frame_bytes(job)
    symbols = max(_BATCH_SYMBOLS, _BATCH_SYMBOLS_AT_EACH_AP * setting.network.aps)
    brief = symbols // (setting.users * setting.data_slots * receivers)
    return BLOCK * max(1, min(_LARGEST_BATCH, affordable, brief) // BLOCK)


def needed_bytes(job: Job, actors: int, copies: float = 1) -> int:
    """Roughly the memory of so many copies of the deployment, with all their processes."""
    processes = actors + 3 if actors else math.ceil(copies) + (copies > 1)
    return int(copies * batch_frames(job) * frame_bytes(job) + processes * ACTOR_BYTES)


def check_memory(job: Job, machine: Machine, actors: int, copies: float) -> None:
    """Refuse what cannot fit."""
    needed = needed_bytes(job, actors, copies)
    if needed > machine.memory_bytes:
        remedy = "use fewer APs, links, antennas, users or slots"
        if copies > 1:
            remedy = "use fewer --replicas"
        elif actors * ACTOR_BYTES > needed / 2:
            remedy = "raise --aps-per-actor, or use --engine local"
        raise InputError(
            f"this run needs about {needed / 2**30:,.0f} GiB of memory, but {machine.names[0]} has "
            f"{machine.memory_bytes / 2**30:,.0f}; {remedy}"
        )
