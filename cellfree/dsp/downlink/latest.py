"""Keeps the latest means over the fading, because the same batch often asks for them again.

The users' effective channel follows from the moments that the APs have just used. And where the
emulator measures that channel, it repeats a batch many times with the same statistics. The means
depend on nothing but the statistics and the frames' numbers, so this changes no result.
"""

import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from cellfree.arrays import Array
from cellfree.dsp.fading_draws import Drops, statistics_of
from cellfree.dsp.user_centric.clusters import served_users

_MOST_BYTES = 2**26

Arrays = TypeVar("Arrays", bound=tuple[Array, ...])

_latest: dict[Hashable, tuple[object, Any, int]] = {}  # the statistics, the means and their bytes
_lock = threading.Lock()


def latest_or(compute: Callable[[], Arrays], place: Hashable, aps: Sequence[Drops]) -> Arrays:
    """Return the latest means of a place if they are for these statistics, or else compute them.

    Args:
        compute: Returns the means, which nobody may change afterwards.
        place: The scheme, and the node that applies it.
        aps: The observations that `compute` reads.
    """
    first = aps[0]
    if first.known is not None:  # the analysis of fixed gains keeps its means itself
        return compute()
    arrays = [first.numbers, first.pilots.book, *statistics_of(aps), *map(served_users, aps)]
    digest = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()
    model = first.scattering and first.scattering.model
    statistics = digest, first.samples.shape, first.gain.shape, first.interference, model
    known, means, _ = _latest.get(place, (None, None, 0))
    if known != statistics:
        means = compute()
        with _lock:
            _latest.pop(place, None)
            _latest[place] = statistics, means, sum(each.nbytes for each in means)
            excess = sum(size for _, _, size in _latest.values()) - _MOST_BYTES
            while excess > 0:
                excess -= _latest.pop(next(iter(_latest)))[2]
    result: Arrays = means
    return result
