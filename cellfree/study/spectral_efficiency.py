"""Computes the spectral efficiency of the receivers that have a formula for it.

This is analysis beside the emulation. A drop is one frame's draw of the users' positions and gains.
Each receiver's formula is given the channel statistics of the first drops of a point, and returns
SE[d, k] for drop d and user k in a data slot. The rows hold that value net of the pilots' time:

    SE[d, k] × data slots / (pilot slots + data slots)

A formula costs many times as much for a drop as a linear receiver does for a frame. So a long run
analyses only a share of its frames.
"""

import functools
import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cellfree.arrays import Real
from cellfree.dsp.fading_draws import TIMES_THE_DRAWS_IF_FIXED, Drops, statistics_of
from cellfree.engine.cores import Cores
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


class Part(NamedTuple):
    """The analysis of a few drops.

    Attributes:
        values: [drops, users], by the index of each receiver whose formula has given a value.
        statistics: For each drop, a digest of what determines its efficiency.
        share: The share of the point's drops that these and all earlier parts cover.
    """

    values: dict[int, Real]
    statistics: list[bytes]
    share: float


def analyse(job: Job, air: Air, frames: int, cores: Cores) -> Iterator[Part]:
    """Queue the analysis of a point, and return its parts in order.

    Args:
        job: The point's setting and receivers.
        air: The model that draws the point's frames.
        frames: The number of frames that the point runs.
        cores: The processes that share the parts.
    """
    has_formulas = any(map(has_spectral_efficiency, job.receivers))
    if not has_formulas or not _formulas_hold(job, air) or _coefficients(job) > _MOST_COEFFICIENTS:
        return iter(())
    analysis = _Analysis(job, air, _drop_count(frames, job.setting.users))
    if air.recording:  # only the driver reads a file
        return map(analysis, analysis.parts())
    return cores.map(analysis, analysis.parts())


def spectral_efficiencies(job: Job, air: Air, parts: Iterable[Part]) -> list[dict[str, Any]]:
    """Return each receiver's spectral efficiency as fields of a `Row`, or no fields if it has none.

    Args:
        job: The point's setting and receivers.
        air: The model that draws the point's frames.
        parts: What `analyse` has returned.
    """
    fields: list[dict[str, Any]] = [{} for _ in job.receivers]
    values: dict[int, list[Real]] = {index: [] for index in range(len(fields))}
    statistics: list[bytes] = []
    with threadpool_limits(1):
        for part in parts:
            values = {index: each for index, each in values.items() if index in part.values}
            if not values:
                return fields
            for index, each in values.items():
                each.append(part.values[index])
            statistics += part.statistics
        if not statistics:
            return fields
        _, kinds = np.unique(statistics, return_inverse=True)
        for index, each in values.items():
            efficiency = np.concatenate(each)
            is_shared = len(kinds) > 1 and not kinds.any()
            is_shared = is_shared and np.allclose(efficiency, efficiency[0], rtol=1e-9, atol=0)
            margin = _shared_margin(job.receivers[index], job, air) if is_shared else 0.0
            fields[index] = summarize(efficiency, kinds, margin)
    return fields


class _Analysis:
    """Is called with a few of a point's first `count` drops, and evaluates the formulas on them.

    Without `shares`, each drop has draws of its own even if all have the same statistics.
    """

    def __init__(self, job: Job, air: Air, count: int, shares: bool = True) -> None:
        self._job, self._air, self._count, self._shares = job, air, count, shares
        self._schemes = {
            index: each for index, each in enumerate(job.receivers) if has_spectral_efficiency(each)
        }
        samples = job.setting.network.aps * job.setting.antennas * job.setting.slots
        at_once = _COEFFICIENTS_AT_ONCE
        if job.setting.clustering != "all":
            at_once = max(at_once, _COEFFICIENTS_AT_ONCE_PER_AP * job.setting.network.aps)
        self._per_call = max(1, at_once // max(_coefficients(job), samples // BLOCK))
        # Random numbers are drawn for whole blocks of frames, so a batch has whole blocks.
        self._per_batch = max(BLOCK, self._per_call - self._per_call % BLOCK)
        self._latest: dict[int, tuple[list[Drops], list[Drops]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out what this process has drawn."""
        return _Analysis, (self._job, self._air, self._count, self._shares)

    def parts(self) -> Iterator[range]:
        """Yield the numbers of the drops of each call."""
        for first in range(0, self._count, self._per_batch):
            end = min(first + self._per_batch, self._count)
            for start in range(first, end, self._per_call):
                yield range(start, min(start + self._per_call, end))

    def __call__(self, drops: range) -> Part:
        known = self._known
        offset = drops.start % self._per_batch
        aps, for_precoders = (
            [replace(each[offset : offset + len(drops)], known=known) for each in direction]
            for direction in self._batch(drops.start - offset)
        )
        values = {}
        for index, scheme in list(self._schemes.items()):
            if (efficiency := _efficiency(scheme, self._job, aps, for_precoders)) is None:
                del self._schemes[index]
            else:
                values[index] = efficiency
        return Part(values, _statistics_digests(aps), drops.stop / self._count)

    @functools.cached_property
    def _known(self) -> dict[object, object] | None:
        """`Drops.known`, which is for a point whose first drops all have the same statistics."""
        aps, _ = self._batch(0)
        return {} if self._shares and len(set(_statistics_digests(aps))) == 1 else None

    def _batch(self, first: int) -> tuple[list[Drops], list[Drops]]:
        """Return the batch that begins with this drop, as each AP has it in either direction."""
        if first not in self._latest:
            self._latest.clear()
            job, aps = self._job, range(self._job.setting.network.aps)
            # At least two frames are drawn, to see whether the statistics change from drop to drop.
            frames = range(first, min(first + self._per_batch, max(self._count, 2)))
            batch = self._air.batch(frames, aps, aps)
            for_precoders = drops_for_precoder(batch, job) if job.setting.downlink else []
            self._latest[first] = drops_of(batch, job.seed), for_precoders
        return self._latest[first]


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
    analysis = _Analysis(replace(job, receivers=(scheme,)), air, count, shares=False)
    means = np.concatenate([analysis(drops).values[0].mean(1) for drops in analysis.parts()])
    deviations = means - means.mean()
    _, margin_of_all = intervals.mean(count, 0.0, float(deviations @ deviations))
    return _ALLOWANCE_FOR_RARE_FADES * margin_of_all * math.sqrt(count / TIMES_THE_DRAWS_IF_FIXED)


def _drop_count(frames: int, users: int) -> int:
    """Return the number of drops to analyse, which grows with the frames without a limit."""
    first = min(frames, max(_FIRST_DROPS, math.ceil(_FIRST_VALUES / users)))
    return first + (frames - first) // _FRAMES_PER_LATER_DROP


def _coefficients(job: Job) -> int:
    return job.setting.network.aps * job.setting.antennas * job.setting.users


def _statistics_digests(aps: Sequence[Observation]) -> list[bytes]:
    """Return a digest of each drop's pilots, gains and angles, which determine its efficiency."""
    by_drop = np.hstack([array.reshape(len(array), array[0].size) for array in statistics_of(aps)])
    return [hashlib.sha256(drop.tobytes()).digest() for drop in by_drop]


def _formulas_hold(job: Job, air: Air) -> bool:
    """Return whether the point is the plain block-fading uplink that the formulas assume."""
    has_channel_from_file = air.recording is not None and air.recording.antennas is not None
    return job.setting.is_plain and not has_channel_from_file
