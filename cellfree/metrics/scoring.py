"""Sets one node's estimate beside the truth."""

import functools
from collections.abc import Mapping

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real, power
from cellfree.fronthaul.network import CPU
from cellfree.metrics.scores import (
    Claim,
    Nmse,
    Score,
    decision_counts,
    errors_by_iteration,
    message_counts,
)
from cellfree.phy.channel.fading import Aging
from cellfree.phy.frames import Batch
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.node import Setting


def score(node: int, estimate: Estimate, batch: Batch, setting: Setting, nmse: Nmse) -> Score:
    """All of a `Score` but the time. The estimate has been vetted."""
    assert estimate.diverged is not None
    users, by_user = estimate.users, estimate.claim is not None
    held = np.s_[:] if users is None else (np.arange(len(users))[:, None], users)
    found = Score(estimate.diverged)
    if estimate.claim is not None:
        found.claim = Claim(estimate.claim, users, setting.users)
    if estimate.symbols is not None and batch.symbols is not None:
        sent, bits = batch.symbols[held], setting.constellation.bits
        found.decisions = decision_counts(estimate.symbols, sent, bits, by_user)
        found.history = errors_by_iteration(estimate.history, sent)
    if setting.coding and estimate.messages is not None and batch.messages is not None:
        found.messages = message_counts(estimate.messages, batch.messages[held])
        if not by_user:
            found.messages = found.messages.sum(-1)
        elif users is None:
            found.messages = found.messages @ (
                setting.coding.senders[:, :1] == range(setting.users)
            )
        found.message_history = errors_by_iteration(estimate.message_history, batch.messages[held])
    if estimate.channel is not None and batch.channels is not None:
        truth = _ChannelTruth(batch, node, setting, nmse, users)
        found.channel = np.array([truth.energy, truth.error(estimate.channel)])
        if len(estimate.channel_history):
            found.channel_history = np.array(list(map(truth.error, estimate.channel_history)))
    return found


def true_channel(batch: Batch, node: int) -> Array | None:
    """An AP's own; or for the CPU, all of them with an axis for the APs."""
    if batch.channels is None:
        return None
    if node == CPU:
        return np.stack([batch.channels[ap] for ap in range(len(batch.channels))], axis=1)
    return batch.channels[node]


class _ChannelTruth:
    """Weighs each link's energies so that their sums over nodes give the NMSE that was asked for.

    All its arrays are [frames, APs, antennas, users, ...], without the APs that are down.
    """

    def __init__(
        self, batch: Batch, node: int, setting: Setting, nmse: Nmse, users: Integers | None
    ) -> None:
        assert batch.channels is not None
        aps, self._is_cpu = range(setting.network.aps) if node == CPU else [node], node == CPU
        self._aps = [ap for ap in aps if not self._is_cpu or ap not in setting.network.down_aps]
        self._batch, self._setting, self._nmse, self._users = batch, setting, nmse, users
        self._true = self._stacked(batch.channels)

    @property
    def energy(self) -> Real:
        """[frames]: what the error is divided by."""
        if self._nmse != "expected":
            return self._weighted(self._energies)
        setting = self._setting
        coefficients = setting.antennas * (
            setting.slots if isinstance(setting.fading, Aging) else 1
        )
        return np.asarray(coefficients * self._stacked(self._batch.gains).sum((1, 2)))

    def error(self, estimated: Complex) -> Real:
        """[frames]. One estimate for the whole frame counts for each slot of an aging channel."""
        true, frames = self._true, np.arange(len(estimated))[:, None]
        if self._users is not None:
            true = np.moveaxis(true[frames, :, :, self._users], 1, 3)
        estimated = estimated[:, self._aps] if self._is_cpu else estimated[:, None]
        if estimated.ndim < true.ndim:
            estimated = estimated[..., None]
        errors = self._by_link(estimated - true)
        if self._users is None:
            return self._weighted(errors)
        whole = self._energies.copy()  # the estimate of any other user is 0
        whole[frames, :, :, self._users] = np.moveaxis(errors, 3, 1)
        return self._weighted(whole)

    @functools.cached_property
    def _energies(self) -> Real:
        return self._by_link(self._true).astype(float, copy=False)

    @functools.cached_property
    def _weights(self) -> Array:
        if self._nmse == "link":
            return np.asarray((self._energies > 0) / np.maximum(self._energies, 1e-300))
        noise = self._batch.noise  # each AP scaled its samples by its own
        return self._stacked(noise)[..., None, None] if noise else np.ones(())

    def _stacked(self, by_ap: Mapping[int, Array]) -> Array:
        if not self._is_cpu:
            return by_ap[self._aps[0]][:, None]
        return np.stack([by_ap[ap] for ap in self._aps], axis=1)

    def _weighted(self, by_link: Real) -> Real:
        return np.asarray((self._weights * by_link).reshape(len(by_link), -1).sum(1))

    @staticmethod
    def _by_link(channel: Complex) -> Real:
        return np.asarray(power(channel).sum(-1)) if channel.ndim == 5 else power(channel)
