"""An LDPC decoder that takes one codeword at a time, and stops once all its parity checks hold.

The Z checks of one row of the base graph share no bit, so 16 of them fill the SIMD lanes. Their
bits lie side by side in each column, from the entry's shift onwards. To let a vector run past the
column's end, the column is stored twice in a row:

    | margin | bits 0 to Z - 1 | bits 0 to Z - 1 | margin |

So no lane waits for another codeword, however few there are. Only if Z is 8 or less, a group of g
words shares the vector: bit i of word w stands at i g + w, which is the layout of one code with g
times the lifting size and the shifts. Each word's result is taken when its own checks hold.

This module lays out that memory, and `ldpc_stopping_kernel.py` has the updates.
"""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.simd.tiles import LANES, blocks_for, zero_tiles

_FILLER_LLR = 1e4  # the kernel lowers it to the largest that it can hold


class Decoded(NamedTuple):
    """What `StoppingDecoder` makes of n words, each of which is one or several code blocks.

    Attributes:
        llr: [n, length]: the sent bits' posterior LLRs, which saturate at ±60.
        bits: [n, code blocks, message bits]: the decisions.
        iterations: [n, code blocks]: the number of iterations that ran.
        converged: [n, code blocks]: whether all parity checks hold.
        is_decided: [n, code blocks]: whether no message bit has a posterior LLR of 0.
    """

    llr: Real
    bits: Integers
    iterations: Integers
    converged: Flags
    is_decided: Flags


class StoppingDecoder:
    """Decodes words that consist of code blocks of one quasi-cyclic code. It keeps no state.

    Args:
        entries: [entries, 3]: the row, column and shift of the base graph's entries, row by row.
        size: The lifting size Z.
        fillers: The positions of the filler bits, which follow the message bits.
        sent: [length]: the position of each bit of a word in its code block's full codeword.
        lengths: [code blocks]: the number of a word's bits that belong to each code block.
        layered: True for the layered schedule, and False for flooding.
    """

    def __init__(
        self,
        entries: Integers,
        size: int,
        fillers: range,
        sent: Integers,
        lengths: Integers,
        layered: bool,
    ) -> None:
        rows, columns, shifts = entries.T
        group = max(1, LANES // size)
        stride = LANES * (blocks_for(2 * size * group) + 2)
        vectors = blocks_for(size * group)

        def stored_at(positions: Integers) -> Integers:
            column, bit = np.divmod(positions, size)
            return np.asarray(column * stride + LANES + bit * group, np.int32)

        # A row's edges are ordered by vector, and within a vector by entry.
        firsts = stored_at(columns * size + shifts)
        steps = LANES * np.arange(vectors, dtype=np.int32)[:, None]
        by_row = [(firsts[rows == row] + steps).ravel() for row in range(rows.max() + 1)]
        self._places = np.concatenate(by_row)
        self._row_starts = np.searchsorted(rows, np.arange(rows.max() + 2)).astype(np.int32)
        self._shifts = (shifts * group).astype(np.int32)
        self._sent = stored_at(sent)
        self._block_starts = np.cumsum([0, *lengths], dtype=np.int32)
        self._message_places = stored_at(np.arange(fillers.start))
        self._prior = np.zeros((columns.max() + 1, stride), np.float32)
        words = np.arange(group)[:, None]
        self._prior.reshape(-1)[stored_at(np.array(fillers, int)) + words] = _FILLER_LLR
        checks = steps + np.arange(LANES)
        is_own = (checks < size * group) & (checks % group == words[..., None])
        self._other_lanes = (~is_own).astype(np.float32)
        self._size = size * group
        self._layered = layered

    def decode(self, llr: Real, iterations: int) -> Decoded:
        """Decode [n, length] afresh, with at most this number of iterations. NaN counts as 0."""
        from cellfree.phy.codes.ldpc_stopping_kernel import stopping_kernel  # it imports numba

        if llr.shape[1:] != self._sent.shape:
            raise ValueError(f"a codeword has {len(self._sent)} LLRs, not {llr.shape[1:]}")
        shape = len(llr), len(self._block_starts) - 1
        llr_tiles = zero_tiles(blocks_for(llr.size))
        decoded = Decoded(
            llr=llr_tiles.reshape(-1)[: llr.size].reshape(llr.shape),
            bits=np.empty((*shape, len(self._message_places)), np.uint8),
            iterations=np.empty(shape, np.int64),
            converged=np.zeros(shape, bool),
            is_decided=np.empty(shape, bool),
        )
        decoded.llr[...] = llr
        ratios = zero_tiles(2, self._prior.size // LANES).reshape(2, -1)
        # The same memory as tiles that overlap: a vector may start at any bit.
        overlapping = 2, ratios.shape[1] - LANES + 1, LANES
        windows = np.ndarray(overlapping, np.float32, ratios, strides=(*ratios.strides, 4))
        stopping_kernel()(
            *decoded,
            llr_tiles,
            ratios,
            windows,
            zero_tiles(len(self._places)),
            self._prior,
            self._other_lanes,
            self._sent,
            self._block_starts,
            self._message_places,
            self._row_starts,
            self._places,
            self._shifts,
            self._size,
            iterations,
            self._layered,
        )
        return decoded
