"""Finds the users' data powers under the power rules that depend on the receiver.

This is the network's control plane, which is not emulated and costs no bits. It sees the statistics
of all APs. A worker that runs all nodes has them in its batch. On Ray the driver draws them, and
sends the powers to the actors with each batch.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellfree.dsp.fading_draws import Drops
from cellfree.dsp.power_control import OPTIMIZERS, DataPowers, SinrTerms
from cellfree.errors import RunError
from cellfree.phy.frames import Batch
from cellfree.receiver.base import Receiver, original_of

_COEFFICIENTS_AT_ONCE = 2**15  # in one call of `sinr_terms`, which limits its memory


def drops_of(batch: Batch, seed: int) -> list[Drops]:
    """Return each AP's observation as numbered drops."""
    numbers = np.array(batch.frames)
    return [Drops(**vars(each), seed=seed, numbers=numbers) for each in batch.observations.values()]


def best_powers(receiver: Receiver, rule: str, aps: Sequence[Drops]) -> DataPowers:
    """Return the powers that a rule of `OPTIMIZERS` finds for a receiver in some drops.

    Raises:
        RunError: If the receiver's `sinr_terms` fails, or does not return valid terms.
    """
    drops, users = aps[0].gain.shape
    step = max(1, _COEFFICIENTS_AT_ONCE // (len(aps) * aps[0].samples.shape[1] * users))
    parts = []
    for first in range(0, drops, step):
        terms = checked_terms(receiver, [ap[first : first + step] for ap in aps])
        if terms is None:
            raise RunError(f"{_method_name(receiver)} returned None, but {rule} needs the terms")
        parts.append(terms)
    return OPTIMIZERS[rule](SinrTerms(*map(np.concatenate, zip(*parts, strict=True))))


def with_best_powers(receiver: Receiver, rule: str | None, aps: Sequence[Drops]) -> Sequence[Drops]:
    """Return the drops with the data powers that this receiver gets under any rule."""
    if rule is None or rule not in OPTIMIZERS:
        return aps
    shares = best_powers(receiver, rule, aps).shares
    return [replace(ap, data_power=shares, is_power_optimized=True) for ap in aps]


def checked_terms(receiver: Receiver, aps: Sequence[Drops]) -> SinrTerms | None:
    """Return what the receiver's `sinr_terms` returns, as arrays of floats. It sees samples of 0.

    Raises:
        RunError: If it fails, or if its terms cannot be those of an SINR.
    """
    name = _method_name(receiver)
    blank = np.broadcast_to(0j, aps[0].samples.shape)
    try:
        terms = receiver.sinr_terms([replace(ap, samples=blank) for ap in aps])
    except Exception as error:
        raise RunError(f"{name} raised {type(error).__name__}: {error}") from error
    if terms is None:
        return None
    if not isinstance(terms, SinrTerms):
        raise RunError(f"{name} must return a cellfree.dsp.SinrTerms, not {type(terms).__name__}")
    drops, users = aps[0].gain.shape
    for field, values in zip(SinrTerms._fields, map(np.asarray, terms), strict=True):
        shape = (drops, users, users) if field == "interference" else (drops, users)
        if values.shape != shape:
            raise RunError(f"{name}: {field} has the shape {values.shape}, but must have {shape}")
        if values.dtype.kind not in "fiu" or not (np.isfinite(values) & (values >= 0)).all():
            raise RunError(f"{name}: {field} must be real and finite, and not below 0")
    terms = SinrTerms(*(np.asarray(values, float) for values in terms))
    if ((terms.signal > 0) & (terms.noise == 0)).any():
        raise RunError(f"{name}: noise must be above 0 for every user with a signal")
    return terms


def _method_name(receiver: Receiver) -> str:
    return f"{type(original_of(receiver)).__name__}.sinr_terms"
