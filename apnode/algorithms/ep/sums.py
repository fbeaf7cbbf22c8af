"""The sums of evidence that every iteration needs, as plain functions over `sum_kernels`."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from apnode.algorithms.ep import evidence
from apnode.algorithms.ep.sum_sizes import AT_ONCE, CHUNK
from cellfree.arrays import Integers, Real

if TYPE_CHECKING:
    from apnode.algorithms.ep.sum_kernels import SumKernels


@functools.cache
def prepare() -> "SumKernels":
    """Compile the kernels, or load them."""
    from apnode.algorithms.ep.sum_kernels import sum_kernels  # it imports numba

    return sum_kernels()


def total(terms: Sequence[Real], like: Real) -> Real:
    """Their sum. A single term is returned as it is."""
    if len(terms) < 2:
        return terms[0] if terms else np.zeros_like(like)
    first = np.empty(like.shape, np.float32, "F")
    group = list(map(_flat, terms[:AT_ONCE]))
    prepare().add(_padded(group), len(group), first.ravel("F"))
    for term in terms[AT_ONCE:]:
        first += term
    return first


def news(local: Real, heard: Real, backs: Sequence[Real], limit: float) -> list[Real]:
    """(36): for each link, local + heard without what came back on it, scaled by `restraint`."""
    found, is_beyond = [np.empty(local.shape, np.float32, "F") for _ in backs], False
    for start in range(0, len(backs), AT_ONCE):
        group = list(map(_flat, backs[start : start + AT_ONCE]))
        outs = [each.ravel("F") for each in found[start : start + AT_ONCE]]
        links = _padded(group), len(group), _padded(outs)
        is_beyond |= prepare().spread(_flat(local), _flat(heard), *links, np.float32(limit))
    if is_beyond and (scale := evidence.restraint(local + heard, limit)) is not None:
        for each in found:
            each *= scale
    return found


def decide(local: Real, heard: Real) -> Integers:
    """`evidence.decide` of local + heard."""
    symbols = np.empty(local.shape[:-1], np.uint8, "F")
    work = np.empty(2 * CHUNK, np.float32)
    prepare().decide(_flat(local), _flat(heard), work, symbols.ravel("F"))
    return symbols


def _flat(values: Real) -> Real:
    """Read-only, so that all of a tuple have one type."""
    flat = np.asarray(values, np.float32).ravel("F")
    flat.setflags(write=False)
    return flat


def _padded(group: list[Real]) -> tuple[Real, ...]:
    return (*group, *group[:1] * (AT_ONCE - len(group)))
