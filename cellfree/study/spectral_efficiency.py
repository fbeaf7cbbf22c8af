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

from cellfree.arrays import Real
from cellfree.dsp.fading_draws import TIMES_THE_DRAWS_IF_FIXED, Drops, statistics_of
from cellfree.engine.data_powers import drops_of, with_best_powers
from cellfree.engine.precoding import statements_hold
from cellfree.engine.users import drops_for_precoder
from cellfree.engine.worker import Job
from cellfree.metrics import intervals
from cellfree.metrics.definitions.spectral_efficiency import summarize
from cellfree.phy.air import Air
from cellfree.phy.frames import Observation
from cellfree.receiver.base import Receiver, Scheme
from cellfree.receiver.inheritance import has_spectral_efficiency
from cellfree.receiver.precoder import Precoder
from cellfree.streams import BLOCK

# Every frame is a drop, until there are so many drops, and so many values of single users.
_FIRST_DROPS = 200
_FIRST_VALUES = 2000
_FRAMES_PER_LATER_DROP = 16
_DROPS_FOR_SHARED_ERROR = 16
# Those drops miss the rarest fades. Without this factor, the coverage is 85% at a high SNR.
_ALLOWANCE_FOR_RARE_FADES = 1.5
_MOST_COEFFICIENTS = 2**20  # in one drop's channel; with more, the analysis would dwarf the run
_COEFFICIENTS_AT_ONCE = 2**15  # in one call of a formula, which limits its memory
# With clusters, that limit grows with the APs, or a large network would spend its time on calls.
_COEFFICIENTS_AT_ONCE_PER_AP = 320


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
                parts[index].append(_efficiency(job.receivers[index], job, aps, for_precoders))
                if parts[index][-1] is None:
                    del parts[index]
            if not parts:
                return fields
            statistics += _statistics_digests(aps)
        _, kinds = np.unique(statistics, return_inverse=True)
        for index, values in parts.items():
            efficiency = np.concatenate(values)
            is_shared = len(kinds) > 1 and not kinds.any()
            is_shared = is_shared and np.allclose(efficiency, efficiency[0], rtol=1e-9, atol=0)
            margin = _shared_margin(job.receivers[index], job, air) if is_shared else 0.0
            fields[index] = summarize(efficiency, kinds, margin)
    return fields


def _efficiency(
    scheme: Scheme, job: Job, aps: list[Drops], for_precoders: list[Drops]
) -> Real | None:
    """Return [drops, users] net of the pilots' time, or None if the formula does not apply."""
    setting = job.setting
    if isinstance(scheme, Precoder):
        if not statements_hold(setting):  # an AP that misses the deadline is silent
            return None
        values = scheme.spectral_efficiency(for_precoders, setting)
    else:
        assert isinstance(scheme, Receiver)
        values = scheme.spectral_efficiency(with_best_powers(scheme, setting.power_rule, aps))
    return None if values is None else setting.data_slots / setting.slots * np.asarray(values)


def _shared_margin(scheme: Scheme, job: Job, air: Air) -> float:
    """Return the half-width of the 95% interval of a mean whose draws all drops share.

    With fixed statistics, a formula may draw the fading once for all drops: see `Drops.known`. The
    drops then agree, and their spread says nothing of the draws' error. So a few drops are analysed
    again, each with the usual number of draws of its own. The shared draws are M times as many,
    and so their error is about 1 / √M of one such drop's.
    """
    count = _DROPS_FOR_SHARED_ERROR
    parts = [_efficiency(scheme, job, *drops) for drops in _drops(job, air, count, shares=False)]
    means = np.concatenate([part.mean(1) for part in parts if part is not None])
    deviations = means - means.mean()
    _, margin_of_all = intervals.mean(count, 0.0, float(deviations @ deviations))
    return _ALLOWANCE_FOR_RARE_FADES * margin_of_all * math.sqrt(count / TIMES_THE_DRAWS_IF_FIXED)


def _drop_count(frames: int, users: int) -> int:
    """Return the number of drops to analyse, which grows with the frames without a limit."""
    first = min(frames, max(_FIRST_DROPS, math.ceil(_FIRST_VALUES / users)))
    return first + (frames - first) // _FRAMES_PER_LATER_DROP


def _coefficients(job: Job) -> int:
    return job.setting.network.aps * job.setting.antennas * job.setting.users


def _drops(
    job: Job, air: Air, count: int, shares: bool = True
) -> Iterator[tuple[list[Drops], list[Drops]]]:
    """Yield the first `count` drops, a few at a time, as each AP has them in either direction.

    Without `shares`, each drop has draws of its own even if all have the same statistics.
    """
    aps = range(job.setting.network.aps)
    samples = len(aps) * job.setting.antennas * job.setting.slots
    at_once = _COEFFICIENTS_AT_ONCE
    if job.setting.clustering != "all":
        at_once = max(at_once, _COEFFICIENTS_AT_ONCE_PER_AP * len(aps))
    per_call = max(1, at_once // max(_coefficients(job), samples // BLOCK))
    # Random numbers are drawn for whole blocks of frames, so a batch has whole blocks.
    per_batch = max(BLOCK, per_call - per_call % BLOCK)
    known: dict[object, object] | None = None
    for first in range(0, count, per_batch):
        # At least two frames are drawn, to see whether the statistics change from drop to drop.
        frames = range(first, min(first + per_batch, max(count, 2)))
        batch = air.batch(frames, aps, aps)
        drops = drops_of(batch, job.seed)
        if shares and first == 0 and len(set(_statistics_digests(drops))) == 1:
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
