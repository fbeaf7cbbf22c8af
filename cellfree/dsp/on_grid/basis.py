"""The eigenfunctions of a channel's covariance over a window of the resource grid.

A coefficient's covariance over symbols and subcarriers is R_time ⊗ R_frequency. So its
eigenfunctions φ_j are products of one in time and one in frequency, and the channel is Σ_j c_j φ_j
with uncorrelated weights c_j. A few of them hold nearly all the power.

Fitting a wide carrier at once would cost the cube of its width. So it is cut into overlapping
windows of equal width, which all have the same functions. Each subcarrier takes its estimate from
the window whose middle is nearest.
"""

import itertools
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Flags, Integers, Real
from cellfree.phy.channel.fading import Fading
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.ofdm import Grid
from cellfree.simd.tiles import blocks_for, pack_tiles, zero_tiles

SPARE_CHUNKS = 2
"""Chunks of zeros after each function, since the kernels read three chunks at a time."""

_WIDTH, _OVERLAP = 48, 8  # subcarriers; four resource blocks
_MOST_ELEMENTS_IN_ONE = 1100  # a grid up to this size is one window, whatever its width
_LEAST_SHARE = 1e-9
_MOST_FUNCTIONS = 128
_MOST_CACHED = 8

_cache: dict[tuple[Fading, int, int], "Basis"] = {}


class Window(NamedTuple):
    """Where a window's elements lie in the frame.

    Each field is [runs, 3]: runs of consecutive elements that are consecutive slots too, with the
    first element, the first slot and the length of each. The data count their slots from 0.

    Attributes:
        pilots: All pilots.
        data: All data.
        kept: The elements that take their estimate from this window.
        kept_data: The data among those.
    """

    pilots: Integers
    data: Integers
    kept: Integers
    kept_data: Integers


class Basis(NamedTuple):
    """The eigenfunctions of one window, by falling share.

    Attributes:
        shares: [functions]: the share of the channel's power in each. The rest is negligible, or
            else counts as noise.
        tiles: [functions, chunks + `SPARE_CHUNKS`], complex: φ_j, with a mean square of 1. A
            chunk is 16 elements. They come symbol by symbol, and the symbols with pilots first.
        elements: The number of elements in a window.
        pilot_chunks: The number of chunks up to the last symbol that has pilots.
        windows: The place of each window.
    """

    shares: Real
    tiles: Real
    elements: int
    pilot_chunks: int
    windows: list[Window]


def basis_of(uplink: Uplink) -> Basis:
    """Return the basis for the grid and the fading model of an uplink."""
    key = uplink.fading, uplink.pilot_slots, uplink.slots  # these decide the grid too
    if key not in _cache:
        if len(_cache) >= _MOST_CACHED:
            _cache.clear()
        _cache[key] = _basis(uplink.grid, *key)
    return _cache[key]


def _basis(grid: Grid, fading: Fading, pilot_slots: int, slots: int) -> Basis:
    width = grid.subcarriers if slots <= _MOST_ELEMENTS_IN_ONE else min(_WIDTH, grid.subcarriers)
    time_shares, of_time = _eigenfunctions(fading.time_correlation(grid.symbols))
    in_frequency = fading.frequency_correlation(grid.subcarriers)[:width]
    frequency_shares, of_frequency = _eigenfunctions(in_frequency)
    shares = np.outer(time_shares, frequency_shares)
    count = min(_MOST_FUNCTIONS, np.count_nonzero(shares > _LEAST_SHARE))
    a, b = np.unravel_index(np.argsort(-shares.ravel(), kind="stable")[:count], shares.shape)
    functions = (of_time[a, :, None] * of_frequency[b, None, :]).astype(np.complex64)

    slot_of = grid.spread(np.arange(slots))
    has_pilots = (slot_of < pilot_slots).any(1)
    order = np.argsort(~has_pilots, kind="stable")
    elements = grid.symbols * width
    tiles = zero_tiles(count, blocks_for(elements) + SPARE_CHUNKS, 2)
    packed = pack_tiles(functions[:, order].reshape(count, elements).T)
    tiles[:, : len(packed)] = packed.swapaxes(0, 1)

    starts, edges = _windows(grid.subcarriers, width)
    windows = []
    for start, (low, high) in zip(starts, itertools.pairwise(edges), strict=True):
        subcarriers = np.tile(start + np.arange(width), grid.symbols)
        is_kept = (low <= subcarriers) & (subcarriers < high)
        own = slot_of[order, start : start + width].ravel()
        is_data, in_data = own >= pilot_slots, own - pilot_slots
        fitted = _runs(own, ~is_data), _runs(in_data, is_data)
        windows.append(Window(*fitted, _runs(own, is_kept), _runs(in_data, is_kept & is_data)))
    return Basis(shares[a, b], tiles, elements, blocks_for(width * int(has_pilots.sum())), windows)


def _runs(slots: Integers, is_wanted: Flags) -> Integers:
    """Cut the wanted elements, which lie in these slots, into the runs of a `Window`."""
    index = np.flatnonzero(is_wanted)
    is_first = np.ones(len(index), bool)
    is_first[1:] = (np.diff(index) != 1) | (np.diff(slots[index]) != 1)
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=len(index))
    return np.column_stack([index[firsts], slots[index[firsts]], lengths])


def _eigenfunctions(correlation: Array) -> tuple[Real, Array]:
    """Return the shares and the functions [functions, points], given the correlation by lag."""
    size = len(correlation)
    if np.allclose(correlation, 1, rtol=0, atol=_LEAST_SHARE):
        return np.ones(1), np.ones((1, size), complex)
    lags = np.arange(size)[:, None] - np.arange(size)
    covariance = np.where(lags < 0, correlation.conj()[abs(lags)], correlation[abs(lags)])
    values, vectors = np.linalg.eigh(covariance)
    return values / size, vectors.T * np.sqrt(size)


def _windows(subcarriers: int, width: int) -> tuple[list[int], list[int]]:
    """Return each window's first subcarrier, and the edges between the windows' estimates."""
    count = 1 if subcarriers == width else -(-(subcarriers - _OVERLAP) // (width - _OVERLAP))
    starts = np.linspace(0, subcarriers - width, count).round().astype(int).tolist()
    return starts, [0, *((a + b + width) // 2 for a, b in itertools.pairwise(starts)), subcarriers]
