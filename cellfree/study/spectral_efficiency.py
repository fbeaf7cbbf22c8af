"""Computes the spectral efficiency of the receivers that have a formula for it.

This is analysis beside the emulation. A drop is one frame's draw of the users' positions and gains.
Each receiver's formula is given the channel statistics of the first drops of a point, and returns
SE[d, k] for drop d and user k in a data slot. The rows hold that value net of the pilots' time:

    SE[d, k] × data slots / (pilot slots + data slots)

A formula costs many times as much for a drop as a linear receiver does for a frame. So a long run
analyses only a share of its frames.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cellfree.dsp.fading_draws import Drops, statistics_of
from cellfree.engine.data_powers import drops_of, with_best_powers
from cellfree.engine.users import drops_for_precoder
from cellfree.engine.worker import Job
from cellfree.metrics.definitions.spectral_efficiency import summarize
from cellfree.phy.air import Air
from cellfree.phy.frames import Observation
from cellfree.receiver.base import Receiver
from cellfree.receiver.inheritance import has_spectral_efficiency
from cellfree.receiver.precoder import Precoder
from cellfree.streams import BLOCK

# Every frame is a drop, until there are so many drops, and so many values of single users.
_FIRST_DROPS = 200
_FIRST_VALUES = 2000
_FRAMES_PER_LATER_DROP = 16
_MOST_COEFFICIENTS = 2**20  # in one drop's channel; with more, the analysis would dwarf the run
_COEFFICIENTS_AT_ONCE = 2**15  # in one call of a formula, which limits its memory


def spectral_efficiencies(job: Job, air: Air, frames: int) -> list[dict[str, Any]]:
    """Return each receiver's spectral efficiency as fields of a `Row`, or no fields if it has none.

    Args:
        job: The point's setting and receivers.
        air: The model that draws the point's frames.
        frames: The number of frames that the point has run.
    """
    setting = job.setting
    fields: list[dict[str, Any]] = [{} for _ in job.receivers]
    parts: dict[int, list[Any]] = {
        index: [] for index, each in enumerate(job.receivers) if has_spectral_efficiency(each)
    }
    if not parts or not _formulas_hold(job, air) or _coefficients(job) > _MOST_COEFFICIENTS:
        return fields

    statistics: list[bytes] = []
    with threadpool_limits(1):
        for aps, for_precoders in _drops(job, air, _drop_count(frames, setting.users)):
            for index in list(parts):
                scheme = job.receivers[index]
                if isinstance(scheme, Precoder):
                    parts[index].append(scheme.spectral_efficiency(for_precoders, setting))
                elif isinstance(scheme, Receiver):
                    powered = with_best_powers(scheme, setting.power_rule, aps)
                    parts[index].append(scheme.spectral_efficiency(powered))
                if parts[index][-1] is None:
                    del parts[index]
            if not parts:
                return fields
            statistics += _statistics_digests(aps)
    _, kinds = np.unique(statistics, return_inverse=True)
    data_share = setting.data_slots / setting.slots
    for index, values in parts.items():
        fields[index] = summarize(data_share * np.concatenate(values), kinds)
    return fields


def _drop_count(frames: int, users: int) -> int:
    """Return the number of drops to analyse, which grows with the frames without a limit."""
    first = min(frames, max(_FIRST_DROPS, math.ceil(_FIRST_VALUES / users)))
    return first + (frames - first) // _FRAMES_PER_LATER_DROP


def _coefficients(job: Job) -> int:
    return job.setting.network.aps * job.setting.antennas * job.setting.users


def _drops(job: Job, air: Air, count: int) -> Iterator[tuple[list[Drops], list[Drops]]]:
    """Yield the first `count` drops, a few at a time, as each AP has them in either direction."""
    aps = range(job.setting.network.aps)
    samples = len(aps) * job.setting.antennas * job.setting.slots
    per_call = max(1, _COEFFICIENTS_AT_ONCE // max(_coefficients(job), samples // BLOCK))
    # Random numbers are drawn for whole blocks of frames, so a batch has whole blocks.
    per_batch = max(BLOCK, per_call - per_call % BLOCK)
    known: dict[object, object] | None = None
    for first in range(0, count, per_batch):
        # At least two frames are drawn, to see whether the statistics change from drop to drop.
        frames = range(first, min(first + per_batch, max(count, 2)))
        batch = air.batch(frames, aps, aps)
        drops = drops_of(batch, job.seed)
        if first == 0 and len(set(_statistics_digests(drops))) == 1:
            known = {}
        for_precoders = drops_for_precoder(batch, job) if job.setting.downlink else []
        used = min(len(frames), count - first)
        for start in range(0, used, per_call):
            part = slice(start, min(start + per_call, used))
            yield (
                [replace(each[part], known=known) for each in drops],
                [replace(each[part], known=known) for each in for_precoders],
            )


def _statistics_digests(aps: Sequence[Observation]) -> list[bytes]:
    """Return a digest of each drop's pilots, gains and angles, which determine its efficiency."""
    by_drop = np.hstack([array.reshape(len(array), array[0].size) for array in statistics_of(aps)])
    return [hashlib.sha256(drop.tobytes()).digest() for drop in by_drop]


def _formulas_hold(job: Job, air: Air) -> bool:
    """Return whether the point is the plain block-fading uplink that the formulas assume."""
    has_channel_from_file = air.recording is not None and air.recording.antennas is not None
    return job.setting.is_plain and not has_channel_from_file
