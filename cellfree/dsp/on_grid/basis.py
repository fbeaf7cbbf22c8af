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

from cellfree.arrays import Array, Complex, Flags, Integers, Real
from cellfree.phy.channel.fading import Fading
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.ofdm import Grid
from cellfree.simd.tiles import LANES, blocks_for, pack_tiles, zero_tiles

CHUNKS = 9
"""The chunks of 16 elements that the kernels of information take at a time: a multiple of three.
With a power of two, their rows would collide in the cache."""

_SPARE_CHUNKS = 2  # of zeros after each function, since a kernel reads three chunks at a time
_WIDTH, _OVERLAP = 48, 8  # subcarriers; four resource blocks
_MOST_ELEMENTS_IN_ONE = 1100  # a grid up to this size is one window, whatever its width
_LEAST_FILLING = 0.75  # of a row's lanes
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


class Factors(NamedTuple):
    """The functions as products, φ_j[row, column] = u_a[row] w_b[column], which are quicker to fit.

    A row is an OFDM symbol. Where its subcarriers would leave too many lanes empty, as in a flat
    frame, the whole window is one row.

    Attributes:
        indices: [functions, 2]: a and b. Function j has an a of at most 1 more than any before it.
        of_row: [a, rows], complex: u.
        of_column: [b and one more, chunks of a row], complex tiles: w, and last a row of ones.
    """

    indices: Integers
    of_row: Complex
    of_column: Real


class Basis(NamedTuple):
    """The eigenfunctions of one window, by falling share.

    Attributes:
        shares: [functions]: the share of the channel's power in each. The rest is negligible, or
            else counts as noise.
        tiles: [functions, chunks + 2], complex: φ_j, with a mean square of 1. A
            chunk is 16 elements. They come symbol by symbol, and the symbols with pilots first.
        factors: The same functions as products.
        elements: The number of elements in a window, without any spare lanes.
        pilot_shape: The rows, and the chunks of a row, that reach to the last symbol with pilots.
        windows: The place of each window.
    """

    shares: Real
    tiles: Real
    factors: Factors
    elements: int
    pilot_shape: tuple[int, int]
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
    count = min(_MOST_FUNCTIONS, int(np.count_nonzero(shares > _LEAST_SHARE)))
    a, b = np.unravel_index(np.argsort(-shares.ravel(), kind="stable")[:count], shares.shape)

    slot_of = grid.spread(np.arange(slots))
    has_pilots = (slot_of < pilot_slots).any(1)
    order, pilot_symbols = np.argsort(~has_pilots, kind="stable"), int(has_pilots.sum())
    has_rows = width >= _LEAST_FILLING * LANES * blocks_for(width)
    spare = (0, 0), (0, -width % LANES if has_rows else 0)
    of_time, of_frequency = of_time[: a.max() + 1, order], of_frequency[: b.max() + 1]
    of_frequency = np.pad(of_frequency, spare)
    functions = (of_time[a, :, None] * of_frequency[b, None, :]).reshape(count, -1)
    if has_rows:
        factors = _factors(a, b, of_time, of_frequency)
        pilot_shape = pilot_symbols, blocks_for(width)
    else:
        factors = _factors(0 * a, np.arange(count), np.ones((1, 1)), functions)
        pilot_shape = 1, blocks_for(pilot_symbols * width)

    starts, edges = _windows(grid.subcarriers, width)
    windows = []
    for start, (low, high) in zip(starts, itertools.pairwise(edges), strict=True):
        own = np.pad(slot_of[order, start : start + width], spare, constant_values=-1)
        subcarriers = start + np.arange(own.shape[1])
        is_kept = (own >= 0) & (low <= subcarriers) & (subcarriers < high)
        is_data, in_data = own >= pilot_slots, own - pilot_slots
        fitted = _runs(own, (own >= 0) & ~is_data), _runs(in_data, is_data)
        windows.append(Window(*fitted, _runs(own, is_kept), _runs(in_data, is_kept & is_data)))
    tiles = _tiles(functions, _SPARE_CHUNKS)
    return Basis(shares[a, b], tiles, factors, grid.symbols * width, pilot_shape, windows)


def _factors(a: Integers, b: Integers, of_row: Array, of_column: Array) -> Factors:
    with_ones = np.vstack([of_column, np.ones(of_column.shape[1])])
    of_row = np.ascontiguousarray(of_row, np.complex64)
    return Factors(np.column_stack([a, b]), of_row, _tiles(with_ones))


def _tiles(functions: Array, spare_chunks: int = 0) -> Real:
    """Lay out [functions, elements] as complex tiles of [functions, chunks]."""
    packed = pack_tiles(functions.T.astype(np.complex64))
    tiles = zero_tiles(len(functions), len(packed) + spare_chunks, 2)
    tiles[:, : len(packed)] = packed.swapaxes(0, 1)
    return tiles


def _runs(slots: Integers, is_wanted: Flags) -> Integers:
    """Cut the wanted elements, which lie in these slots, into the runs of a `Window`."""
    slots, index = slots.ravel(), np.flatnonzero(is_wanted)
    is_first = np.ones(len(index), bool)
    is_first[1:] = (np.diff(index) != 1) | (np.diff(slots[index]) != 1)
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=len(index))
    return np.column_stack([index[firsts], slots[index[firsts]], lengths])


def _eigenfunctions(correlation: Array) -> tuple[Real, Array]:
    """Return the falling shares and their functions [functions, points], given R by lag."""
    size = len(correlation)
    if np.allclose(correlation, 1, rtol=0, atol=_LEAST_SHARE):
        return np.ones(1), np.ones((1, size), complex)
    lags = np.arange(size)[:, None] - np.arange(size)
    covariance = np.where(lags < 0, correlation.conj()[abs(lags)], correlation[abs(lags)])
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1] / size, vectors.T[::-1] * np.sqrt(size)


def _windows(subcarriers: int, width: int) -> tuple[list[int], list[int]]:
    """Return each window's first subcarrier, and the edges between the windows' estimates."""
    count = 1 if subcarriers == width else -(-(subcarriers - _OVERLAP) // (width - _OVERLAP))
    starts = np.linspace(0, subcarriers - width, count).round().astype(int).tolist()
    return starts, [0, *((a + b + width) // 2 for a, b in itertools.pairwise(starts)), subcarriers]
