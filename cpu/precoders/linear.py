"""What centralized and distributed linear precoders have in common."""

from typing import Literal

import numpy as np
from pydantic import Field

from apnode import unpack_items
from cellfree import Packed, Precoder, Setting
from cellfree.arrays import Array, Complex, Flags


class LinearPrecoder(Precoder):
    """The base of the precoders whose APs send Σ_k w_kl s_k, over the users that they serve."""

    power: Literal["scalable", "equal", "max-min"] = Field(
        "scalable", description="How the users share each AP's power."
    )

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, which the channel estimates use, and the clusters."""
        return ("correlation", "clustering")

    def memory(self, setting: Setting) -> int:
        """Count the APs' signals, data, estimates, covariances and moments, and the users' LLRs."""
        users, slots, antennas = setting.users, setting.data_slots, setting.antennas
        served = users if setting.clustering == "all" else min(users, setting.pilot_slots + 1)
        covariance = antennas**2 if setting.correlation else 1
        per_ap = 64 * antennas * slots + 96 * users * (antennas + covariance)
        per_ap += served * (32 * slots + 96 * users)
        return setting.network.aps * per_ap + 64 * users * slots * setting.constellation.order


def phase_error_rad(setting: Setting) -> float:
    """Return the standard deviation of the APs' phase errors."""
    assert setting.downlink is not None
    return setting.downlink.phase_error_rad


def by_link(weights: Complex, serves: Flags) -> Complex:
    """Return the served users' columns of [frames, antennas, users], as [links, antennas]."""
    return weights.swapaxes(1, 2)[serves]


def received_by_link(packed: Packed, serves: Flags) -> Array:
    """Unpack an item for each link, [links, ...], with 0 in the frames that have none."""
    items, counts = unpack_items(packed)
    values = np.zeros((np.count_nonzero(serves), *items.shape[1:]), items.dtype)
    values[np.repeat(counts > 0, serves.sum(1))] = items
    return values


def superpose(weights: Complex, points: Complex, serves: Flags) -> Complex:
    """Return what an AP sends, Σ_k w_k s_k, as [frames, antennas, data slots].

    Args:
        weights: [links, antennas], with a row for each frame and each user that is served in it.
        points: [links, data slots].
        serves: [frames, users].
    """
    counts = serves.sum(1)
    is_link = np.arange(counts.max()) < counts[:, None]
    padded = [np.zeros((*is_link.shape, each.shape[1]), complex) for each in (weights, points)]
    padded[0][is_link], padded[1][is_link] = weights, points
    return padded[0].swapaxes(1, 2) @ padded[1]
