"""Computes the spectral efficiency of the receivers that have a formula for it.

This is analysis beside the emulation. A drop is one frame's draw of the users' positions and gains.
Each receiver's formula is given the channel statistics of the first drops of a point, and returns
SE[d, k] for drop d and user k in a data slot. The rows hold that value net of the pilots' time:

    SE[d, k] × data slots / (pilot slots + data slots)
"""

import math
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cellfree.engine.worker import Job
from cellfree.metrics.definitions.spectral_efficiency import summarize
from cellfree.phy.air import Air
from cellfree.receiver.inheritance import has_spectral_efficiency
from cellfree.streams import BLOCK

_SAMPLES = 2000  # the number of drops times the number of users
_MOST_COEFFICIENTS = 2**20  # in one drop's channel; with more, the analysis would dwarf the run
_COEFFICIENTS_AT_ONCE = 2**14  # in one call of a formula, which limits its memory


def spectral_efficiencies(job: Job, air: Air, frames: int) -> list[dict[str, Any]]:
    """Return each receiver's spectral efficiency as fields of a `Row`, or no fields if it has none.

    Args:
        job: The point's setting and receivers.
        air: The model that draws the point's frames.
        frames: The number of frames that the point has run. No more drops than these are used.
    """
    setting = job.setting
    aps = range(setting.network.aps)
    coefficients = len(aps) * setting.antennas * setting.users
    has_formula = [has_spectral_efficiency(receiver) for receiver in job.receivers]
    if not any(has_formula) or not _formulas_hold(job, air) or coefficients > _MOST_COEFFICIENTS:
        return [{} for _ in job.receivers]

    drops = min(frames, math.ceil(_SAMPLES / setting.users))
    drops_per_call = max(1, _COEFFICIENTS_AT_ONCE // coefficients)
    # Random numbers are drawn for whole blocks of frames, so a batch has whole blocks.
    drops_per_batch = max(BLOCK, drops_per_call - drops_per_call % BLOCK)
    by_receiver: list[list[Any]] = [[] for _ in job.receivers]
    with threadpool_limits(1):
        for first in range(0, drops, drops_per_batch):
            batch = air.batch(range(first, min(first + drops_per_batch, drops)), aps, aps)
            for start in range(0, len(batch.frames), drops_per_call):
                some = slice(start, start + drops_per_call)
                observations = [batch.observations[ap][some] for ap in aps]
                for receiver, asked, parts in zip(
                    job.receivers, has_formula, by_receiver, strict=True
                ):
                    parts.append(receiver.spectral_efficiency(observations) if asked else None)
    data_share = setting.data_slots / setting.slots
    return [
        {} if parts[0] is None else summarize(data_share * np.concatenate(parts))
        for parts in by_receiver
    ]


def _formulas_hold(job: Job, air: Air) -> bool:
    """Return whether the point is the plain block-fading uplink that the formulas assume."""
    setting = job.setting
    is_lossy = any(link.loss or link.down for link in setting.network.models.values())
    has_channel_from_file = air.recording is not None and air.recording.channel is not None
    is_impaired = setting.quantizer or setting.interference
    is_plain = not (is_lossy or has_channel_from_file or is_impaired)
    return is_plain and setting.fading.is_block_rayleigh
