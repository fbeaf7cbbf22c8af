"""The LDPC code of 5G NR: 3GPP TS 38.212, for one code block and redundancy version 0."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import Code, Decoder, standard_table
from cellfree.simd.tiles import zero_tiles

MOST_MESSAGE_BITS = {1: 8448, 2: 3840}

_MESSAGE_COLUMNS = {1: 22, 2: 10}
_CORE_ROWS = 4
_LIFTING_SETS = {  # table 5.3.2-1: the set of each lifting size
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}


def usual_base_graph(message_bits: int, length: int) -> int:
    """The choice of section 6.2.2, as far as one code block allows it."""
    rate = message_bits / length
    prefers_2 = message_bits <= 292 or (message_bits <= 3824 and rate <= 0.67) or rate <= 0.25
    return 2 if prefers_2 and message_bits <= MOST_MESSAGE_BITS[2] else 1


@dataclass(frozen=True)
class Ldpc(Code):
    """The full codeword is the message, filler bits and parity bits. `length` of them are sent.

    Attributes:
        base_graph: 1 or 2.
        punctured: Whether the first two columns stay unsent, as the standard has it.
        layered: Whether each check sees the checks before it in the same iteration.

    >>> Ldpc(176, 544, base_graph=1, punctured=False).lifting_size
    8
    """

    message_bits: int
    length: int
    base_graph: int
    punctured: bool = True
    layered: bool = True

    @functools.cached_property
    def lifting_size(self) -> int:
        """Section 5.2.2."""
        columns = _MESSAGE_COLUMNS[self.base_graph]
        if self.base_graph == 2:
            columns = (6, 8, 9, 10)[np.searchsorted([192, 560, 640], self.message_bits)]
        return min(size for size in _LIFTING_SETS if columns * size >= self.message_bits)

    @functools.cached_property
    def _entries(self) -> Integers:
        """The base graph by rows: [entries, 3], each with its row, column and shift."""
        table, size = standard_table(f"ldpc_graph_{self.base_graph}.txt"), self.lifting_size
        return np.column_stack([table[:, :2], table[:, 2 + _LIFTING_SETS[size]] % size])

    @functools.cached_property
    def _fillers(self) -> range:
        return range(self.message_bits, _MESSAGE_COLUMNS[self.base_graph] * self.lifting_size)

    @functools.cached_property
    def sent(self) -> Integers:
        """Rate matching, section 5.4.2.1: each sent bit's place in the full codeword."""
        size = self.lifting_size
        buffer = np.arange(2 * size * self.punctured, (self._entries[:, 1].max() + 1) * size)
        return np.resize(buffer[~np.isin(buffer, self._fillers)], self.length)

    @functools.cached_property
    def checks(self) -> tuple[Integers, Integers]:
        """Where each check's edges start, and each edge's place in the full codeword.

        Filler bits are known, and a check whose own parity bit is not sent says nothing. So
        both are left out.
        """
        size, starts, places = self.lifting_size, [0], []
        last_row = self.sent.max() // size - _MESSAGE_COLUMNS[self.base_graph]
        for row in range(max(_CORE_ROWS, last_row + 1)):
            _, columns, shifts = self._entries[self._entries[:, 0] == row].T
            for check in columns * size + (np.arange(size)[:, None] + shifts) % size:
                places += [place for place in check.tolist() if place not in self._fillers]
                starts.append(len(places))
        return np.array(starts, np.int32), np.array(places, np.int32)

    def full_codewords(self, messages: Integers) -> Integers:
        """Section 5.3.2: solve the checks for the parity bits, one column at a time."""
        size, first = self.lifting_size, _MESSAGE_COLUMNS[self.base_graph]
        rows, columns, _ = self._entries.T
        bits = np.zeros((columns.max() + 1, size, len(messages)), np.uint8)
        bits.reshape(-1, len(messages))[: self.message_bits] = messages.T

        def parity(entries: Integers) -> Integers:
            total = np.zeros(bits.shape[1:], np.uint8)
            for _, column, shift in entries:
                total ^= np.roll(bits[column], -shift, axis=0)
            return total

        # In the sum of the core rows, all parity bits cancel but the first column's, at one shift.
        core = self._entries[rows < _CORE_ROWS]
        bits[first] = np.roll(parity(core), np.bitwise_xor.reduce(core[core[:, 1] == first, 2]), 0)
        for column in range(first + 1, len(bits)):  # each first appears with a shift of 0
            bits[column] = parity(self._entries[rows == rows[columns == column][0]])
        return np.asarray(bits.reshape(-1, len(messages)).T)

    def encode(self, messages: Integers) -> Integers:
        """See `Code`."""
        return self.full_codewords(messages).take(self.sent, axis=1)

    def decoder(self, codewords: int) -> Decoder:
        """See `Code`."""
        return _SumProduct(self, codewords)


class _SumProduct(Decoder):
    def __init__(self, code: Ldpc, codewords: int) -> None:
        from cellfree.phy.codes.ldpc_kernel import sum_product_kernel  # it imports numba

        super().__init__(codewords)
        self._code, self._kernel, (_, places) = code, sum_product_kernel(), code.checks
        self._messages = zero_tiles(self._blocks, len(places))
        self._sums = zero_tiles(self._blocks, 3, places.max() + 1)

    def _iterate(self, llr: Real, iterations: int) -> Real:
        code = self._code
        graph = code.sent.astype(np.int32), *code.checks
        self._kernel(llr, self._messages, self._sums, *graph, iterations, code.layered)
        return llr

    def _message_llr(self) -> Real:
        channel, checks = self._sums[:, :2, : self._code.message_bits].swapaxes(0, 1)
        return np.asarray(channel + checks)
