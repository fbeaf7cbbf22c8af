"""The sums of evidence that every iteration needs, as plain functions over `sum_kernels`.

All evidence is [frames, users, data slots, width], and the callers see to it that the shapes agree.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from apnode.algorithms import evidence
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
    """Return the sum of `terms`: the term itself if there is one, and zeros `like` this if none."""
    if len(terms) < 2:
        return terms[0] if terms else np.zeros_like(like)
    first = np.empty(like.shape, np.float32, "F")
    group = list(map(_flat, terms[:AT_ONCE]))
    prepare().add(_padded(group), len(group), first.ravel("F"))
    for term in terms[AT_ONCE:]:
        first += term
    return first


def extrinsic(local: Real, heard: Real, received: Sequence[Real], limit: float) -> list[Real]:
    """Return the message for each link j: local + heard - received[j] (Zhao and Slock, eq. 36).

    Args:
        local: This AP's evidence.
        heard: The sum of the evidence that came in on all links.
        received: The evidence that came in on each of the links to be served.
        limit: Where local + heard exceeds this, that symbol's messages are scaled down to match.
    """
    found = [np.empty(local.shape, np.float32, "F") for _ in received]
    is_beyond = False
    for start in range(0, len(received), AT_ONCE):
        group = list(map(_flat, received[start : start + AT_ONCE]))
        outs = [each.ravel("F") for each in found[start : start + AT_ONCE]]
        links = _padded(group), len(group), _padded(outs)
        is_beyond |= prepare().extrinsic(_flat(local), _flat(heard), *links, np.float32(limit))
    if is_beyond and (scale := evidence.scale_to_limit(local + heard, limit)) is not None:
        for each in found:
            each *= scale
    return found


def decide(local: Real, heard: Real, symbols: Integers) -> None:
    """Write the likeliest points given local + heard into `symbols`: uint8 in Fortran order."""
    work = np.empty(2 * CHUNK, np.float32)
    prepare().decide(_flat(local), _flat(heard), work, symbols.ravel("F"))


def _flat(values: Real) -> Real:
    """Flatten an array. It becomes read-only, since numba wants one type for all of a tuple."""
    flat = values.astype(np.float32, copy=False).ravel("F")
    flat.setflags(write=False)
    return flat


def _padded(group: list[Real]) -> tuple[Real, ...]:
    """Fill up a group to the length that the kernels take."""
    return (*group, *group[:1] * (AT_ONCE - len(group)))
