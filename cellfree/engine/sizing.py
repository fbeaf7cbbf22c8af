"""Chooses the number of frames in a batch, and estimates the memory that a run needs.

The estimates are rough. They serve to size batches and to refuse a run that cannot fit.
"""

import math

from cellfree.engine.machines import Machine
from cellfree.engine.precoding import statements_hold
from cellfree.engine.worker import Job
from cellfree.errors import InputError
from cellfree.receiver.base import Scheme
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.precoder import Precoder
from cellfree.receiver.setting import Setting
from cellfree.streams import BLOCK

ACTOR_BYTES = 160 * 2**20
"""The memory of one Python process with our libraries loaded, before it holds any frames."""

# Not a power of two: with such a size, the rows of a batch's arrays collide in the cache.
_MAX_BATCH_FRAMES = 87 * BLOCK
_NR_BATCH_SLOTS = 2**15  # with a channel for each slot, a larger batch only misses the cache

# A batch has a budget of memory, and a budget of data symbols, summed over the receivers, which
# limits its duration. In a large network both grow with the number of APs. Otherwise its batches
# would be so short that it spent most of its time on handling messages.
_BATCH_BYTES = 2**29
_BATCH_BYTES_PER_AP = 2**22
_BATCH_SYMBOLS = 2**19
_BATCH_SYMBOLS_PER_AP = 2**10

_LARGE_FRAME_BYTES = 2**30
_RAY_PROCESSES = 3  # an allowance for the driver and Ray's own services, counted like actors


def frame_bytes(job: Job) -> int:
    """Estimate the memory that one frame takes, summed over the whole network.

    The receivers run one after another, so only the receiver that needs the most memory counts.
    """
    setting = job.setting
    aps = setting.network.aps
    samples = setting.antennas * setting.slots  # of one AP
    coefficients = setting.antennas * setting.users * math.prod(setting.fading.shape)  # of one AP

    # Each AP holds its samples, its gains and, for the scorer, its true channel.
    per_ap = 48 * samples + 8 * setting.users + setting.truth_type(aps).itemsize * coefficients
    if job.optimizes_powers:  # a receiver has samples of its own, and the SINR terms are copied
        per_ap += 16 * samples + 24 * setting.users**2 // aps
    # The APs' frames are drawn one after another, so the temporary arrays exist only once.
    temporary = 32 * samples + 80 * coefficients
    if setting.waveform == "nr":
        # The channel is in single precision, but dwarfs all else: a CPU in a process of its own
        # has a second copy of it, and an estimate is as large.
        per_ap += 16 * coefficients
        temporary = 96 * samples + 32 * coefficients
    if precoders := sum(each.direction == "downlink" for each in job.receivers):
        # All signals are kept until the users receive them, in frames that are drawn again.
        per_ap = 2 * per_ap + 16 * samples * (precoders + 1)
    if setting.coding:
        temporary += 80 * setting.coding.places.size
    working = max(receiver.memory(setting) or _ep_bytes(setting) for receiver in job.receivers)
    return aps * per_ap + temporary + working


def has_large_frames(job: Job) -> bool:
    """Tell whether a single frame takes over 1 GiB, as a slot on a wide carrier can."""
    return frame_bytes(job) > _LARGE_FRAME_BYTES


def _ep_bytes(setting: Setting) -> int:
    """Estimate EP's memory per frame, which is assumed for a receiver that states none."""
    antennas = setting.antennas
    symbols = setting.users * setting.data_slots
    evidence = 4 * symbols * setting.constellation.order  # a float32 per symbol and point
    per_ap = (12 * symbols + 64 * setting.users + 32 * setting.slots) * antennas + 3 * evidence
    on_links = 4 * len(setting.network.links) * evidence
    temporary = 64 * setting.users * (setting.users + setting.pilot_slots) + 16 * evidence
    if setting.correlation:
        temporary += 96 * setting.users * antennas**2
    return setting.network.aps * per_ap + on_links + temporary


def batch_frames(job: Job) -> int:
    """Return the number of frames in one batch.

    Frames that share packets must be in one batch, so the number is a multiple of frame.parallel.
    """
    parallel = job.setting.network.packets.parallel
    return parallel * max(1, _preferred_batch_frames(job) // parallel)


def _preferred_batch_frames(job: Job) -> int:
    """Return the number that the job fixes, or else a multiple of the random streams' block.

    A batch should take a few seconds at most, because a run that is killed loses the current batch.
    """
    if job.batch_frames is not None:
        return job.batch_frames
    setting = job.setting
    receivers = len(job.receivers)

    # With more than two receivers, the memory budget shrinks in proportion to their number.
    byte_budget = max(_BATCH_BYTES, _BATCH_BYTES_PER_AP * setting.network.aps)
    if setting.waveform == "nr":  # a late round costs as many messages for one slot as for all
        byte_budget *= 2
    frames_by_memory = byte_budget * 2 // max(2, receivers) // frame_bytes(job)
    symbol_budget = max(_BATCH_SYMBOLS, _BATCH_SYMBOLS_PER_AP * setting.network.aps)
    runs = sum(_runs_per_frame(each, setting) for each in job.receivers)
    frames_by_duration = symbol_budget // (setting.users * setting.data_slots * runs)

    block = setting.stream_block
    most = _MAX_BATCH_FRAMES
    if setting.waveform == "nr":
        most = min(most, max(BLOCK, _NR_BATCH_SLOTS // setting.slots // BLOCK * BLOCK))
    return block * max(1, min(most, frames_by_memory, frames_by_duration) // block)


def _runs_per_frame(scheme: Scheme, setting: Setting) -> int:
    """Return how often the programs may run. A precoder without a formula has its repeats."""
    if not isinstance(scheme, Precoder):
        return 1
    has_formula = is_written_for_programs(scheme, "effective_channel")
    return 1 if has_formula and statements_hold(setting) else 1 + scheme.repeats


def needed_bytes(job: Job, actors: int, copies: float = 1) -> int:
    """Estimate the memory that a job needs on one machine, for its batches and its processes.

    Args:
        job: The job to run.
        actors: The number of Ray actors on the machine, or 0 for the local engine.
        copies: The number of replicas on the machine. On a host of a cluster, which may run only
            some of a replica's nodes, it can be a fraction.
    """
    if actors:
        processes = actors + _RAY_PROCESSES
    elif copies > 1:
        processes = math.ceil(copies) + 1  # the replicas and the driver
    else:
        processes = math.ceil(copies)
    return int(copies * batch_frames(job) * frame_bytes(job) + processes * ACTOR_BYTES)


def check_memory(job: Job, machine: Machine, actors: int, copies: float) -> None:
    """Raise `InputError` if the machine has less memory than `needed_bytes` estimates."""
    needed = needed_bytes(job, actors, copies)
    if needed <= machine.memory_bytes:
        return
    if copies > 1:
        remedy = "use fewer --replicas"
    elif actors * ACTOR_BYTES > needed / 2:
        remedy = "raise --aps-per-actor, or use --engine local"
    elif job.setting.network.packets.parallel > _preferred_batch_frames(job):
        remedy = "lower frame.parallel, since frames that share packets are in memory together"
    elif job.setting.waveform == "nr":
        remedy = "use fewer APs, antennas, users or frame.resource_blocks"
    else:
        remedy = "use fewer APs, links, antennas, users or slots"
    raise InputError(
        f"this run needs about {needed / 2**30:,.1f} GiB of memory, but {machine.names[0]} has "
        f"{machine.memory_bytes / 2**30:,.1f} GiB; {remedy}"
    )
