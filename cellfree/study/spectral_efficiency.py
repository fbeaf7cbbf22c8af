"""Spectral efficiency, from the receivers' formulas and the statistics of a study's first drops."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cellfree.engine.worker import Job
from cellfree.phy.air import Air
from cellfree.receiver.base import Receiver
from cellfree.streams import BLOCK

_SAMPLES = 2000  # drops times users
_MOST_COEFFICIENTS = 2**20  # in one drop's channel; beyond, the analysis would dwarf the run
_COEFFICIENTS_AT_ONCE = 2**14


def spectral_efficiencies(job: Job, air: Air, frames: int) -> list[dict[str, Any]]:
    """For each receiver, its fields of a `Row`. The formulas hold for the plain uplink only."""
    setting, aps = job.setting, range(job.setting.network.aps)
    size = len(aps) * setting.antennas * setting.users
    formulas = [
        type(r).spectral_efficiency is not Receiver.spectral_efficiency for r in job.receivers
    ]
    is_lossy = any(model.loss or model.down for model in setting.network.models.values())
    is_measured = air.recording is not None and air.recording.channel is not None
    is_plain = not (setting.quantizer or setting.interference or setting.fading.shape)
    if is_measured or is_lossy or not is_plain or not any(formulas) or size > _MOST_COEFFICIENTS:
        return [{} for _ in job.receivers]

    drops = min(frames, -(-_SAMPLES // setting.users))
    step = max(1, _COEFFICIENTS_AT_ONCE // size)
    drawn = max(BLOCK, step - step % BLOCK)
    found: list[list[Any]] = [[] for _ in job.receivers]
    with threadpool_limits(1):
        for first in range(0, drops, drawn):
            batch = air.batch(range(first, min(first + drawn, drops)), aps, aps)
            for start in range(0, len(batch.frames), step):
                some = [batch.observations[ap][start : start + step] for ap in aps]
                for receiver, parts in zip(job.receivers, found, strict=True):
                    parts.append(receiver.spectral_efficiency(some))
    data_share = setting.data_slots / setting.slots
    return [
        {} if parts[0] is None else _fields(data_share * np.concatenate(parts)) for parts in found
    ]


def _fields(by_user: Any) -> dict[str, Any]:
    return {
        "se_mean": float(by_user.mean()),
        "se_5th_percentile": float(np.percentile(by_user, 5)),
        "se_by_user": by_user.T.round(4).tolist(),
    }
