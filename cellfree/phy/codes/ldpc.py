"""The LDPC code of 5G NR, for one code block and redundancy version 0.

Section and table numbers are those of 3GPP TS 38.212. `ldpc_kernel.py` has the decoder's updates.
"""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import LLR_LIMIT, Attempt, Code, Decoder, standard_table
from cellfree.phy.codes.ldpc_stopping import StoppingDecoder
from cellfree.simd.tiles import zero_tiles

MOST_MESSAGE_BITS = {1: 8448, 2: 3840}
"""The longest message that each base graph takes."""

HIGHEST_RATE = 0.95
"""The limit of 5G. Above it, a decoder may never find the punctured bits."""

_MESSAGE_COLUMNS = {1: 22, 2: 10}  # by base graph
_CORE_ROWS = 4  # every later row has a parity column of its own
_LIFTING_SETS = {  # table 5.3.2-1: the set to which each lifting size belongs
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}


def usual_base_graph(message_bits: int, rate: float) -> int:
    """Choose the base graph as section 6.2.2 does."""
    prefers_2 = message_bits <= 292 or (message_bits <= 3824 and rate <= 0.67) or rate <= 0.25
    return 2 if prefers_2 else 1


@dataclass(frozen=True)
class Ldpc(Code):
    """A quasi-cyclic LDPC code, whose full codewords c satisfy H c = 0 modulo 2.

    H is the base graph with each entry replaced by a cyclically shifted identity matrix of size Z,
    the lifting size. So a column of the base graph stands for Z bits, and a row for Z checks. The
    full codeword is the message, then filler bits of 0, then the parity bits.

    Attributes:
        message_bits: The number of message bits in one codeword.
        length: The number of bits that rate matching takes from the full codeword and sends.
        base_graph: 1 or 2.
        punctured: Whether the first 2 Z bits stay unsent, as in the standard.
        layered: Whether the decoder's schedule is layered, so that each check uses the messages
            of the checks before it in the same iteration. Otherwise the schedule is flooding.

    Examples:
        >>> Ldpc(176, 544, base_graph=1, punctured=False).lifting_size
        8
    """

    can_pass = True
    message_bits: int
    length: int
    base_graph: int
    punctured: bool = True
    layered: bool = True

    @functools.cached_property
    def lifting_size(self) -> int:
        """Z: the smallest lifting size at which the message fits its columns (section 5.2.2)."""
        columns = _MESSAGE_COLUMNS[self.base_graph]
        if self.base_graph == 2:  # a short message uses fewer of the columns
            columns = (6, 8, 9, 10)[np.searchsorted([192, 560, 640], self.message_bits)]
        return min(size for size in _LIFTING_SETS if columns * size >= self.message_bits)

    @functools.cached_property
    def _entries(self) -> Integers:
        """The row, column and shift of each entry of the base graph, [entries, 3], row by row."""
        table = standard_table(f"ldpc_graph_{self.base_graph}.txt")
        shifts = table[:, 2 + _LIFTING_SETS[self.lifting_size]] % self.lifting_size
        return np.column_stack([table[:, :2], shifts])

    @functools.cached_property
    def _fillers(self) -> range:
        """The positions of the filler bits in the full codeword."""
        return range(self.message_bits, _MESSAGE_COLUMNS[self.base_graph] * self.lifting_size)

    @functools.cached_property
    def sent(self) -> Integers:
        """The position of each sent bit in the full codeword, [length] (section 5.4.2.1).

        Rate matching reads a circular buffer and skips the filler bits, so a bit may be sent twice.
        """
        first = 2 * self.lifting_size if self.punctured else 0
        full_length = (self._entries[:, 1].max() + 1) * self.lifting_size
        buffer = np.arange(first, full_length)
        return np.resize(buffer[~np.isin(buffer, self._fillers)], self.length)

    @functools.cached_property
    def _entries_in_use(self) -> Integers:
        """The entries without the rows whose own parity bits are not sent, which tell nothing."""
        last_row = self.sent.max() // self.lifting_size - _MESSAGE_COLUMNS[self.base_graph]
        return self._entries[self._entries[:, 0] < max(_CORE_ROWS, last_row + 1)]

    def _lifted(self, entries: Integers) -> Integers:
        """Return the bit that each of the entries gives to each of its checks, [entries, Z]."""
        size = self.lifting_size
        _, columns, shifts = entries.T[..., None]
        return np.asarray(columns * size + (np.arange(size) + shifts) % size, np.int32)

    @functools.cached_property
    def checks(self) -> tuple[Integers, Integers]:
        """The decoder's graph: H in compressed sparse row form, as `starts` and `places`.

        Check i joins the bits `places[starts[i] : starts[i + 1]]` of the full codeword. Filler bits
        are left out, since they are known. So are the rows of the base graph whose own parity bits
        are not sent, since they give no information.
        """
        entries = self._entries_in_use
        degrees, places = [], []
        for row in range(entries[-1, 0] + 1):
            bits = self._lifted(entries[entries[:, 0] == row]).T
            is_unknown = (bits < self._fillers.start) | (bits >= self._fillers.stop)
            degrees.append(is_unknown.sum(1))
            places.append(bits[is_unknown])
        return np.concatenate([[0], *degrees]).cumsum(dtype=np.int32), np.concatenate(places)

    @functools.cached_property
    def _parity_sums(self) -> list[Integers]:
        """For each column of parity bits in turn, the bits that add up to it: [terms, Z].

        They solve H c = 0 (section 5.3.2), if the columns that are not solved yet hold zeros.
        """
        first_parity = _MESSAGE_COLUMNS[self.base_graph]
        rows, columns, _ = self._entries.T
        # In the sum of the core rows, all parity columns cancel but the first, at one shift.
        core = self._entries[rows < _CORE_ROWS]
        remaining_shift = np.bitwise_xor.reduce(core[core[:, 1] == first_parity, 2])
        sums = [np.roll(self._lifted(core), remaining_shift, axis=1)]
        # Each further column is the only unknown in the first row that has it, and is unshifted.
        for column in range(first_parity + 1, columns.max() + 1):
            sums.append(self._lifted(self._entries[rows == rows[columns == column][0]]))
        return sums

    def _solve(self, messages: Integers, parity_columns: int) -> Integers:
        """Return the full codewords up to some column of parity bits, as [bits, codewords]."""
        size, first = self.lifting_size, self._fillers.stop
        bits = np.zeros((first + parity_columns * size, len(messages)), np.uint8)
        bits[: self.message_bits] = messages.T
        for column, terms in enumerate(self._parity_sums[:parity_columns]):
            start = first + column * size
            bits[start : start + size] = np.bitwise_xor.reduce(bits.take(terms, axis=0))
        return bits

    def full_codewords(self, messages: Integers) -> Integers:
        """Encode [codewords, message bits] into [codewords, bits of the full codeword]."""
        return self._solve(messages, len(self._parity_sums)).T

    def encode(self, messages: Integers) -> Integers:
        """Encode messages of [codewords, message bits] into the sent bits, [codewords, length]."""
        bits = self._solve(messages, parity_columns=self._entries_in_use[-1, 0] + 1)
        return np.ascontiguousarray(bits.take(self.sent, axis=0).T)

    def stopping_decoder(self, sent: Integers, lengths: Integers) -> StoppingDecoder:
        """Return a decoder that stops early, with these arguments of `StoppingDecoder`."""
        entries, size = self._entries_in_use, self.lifting_size
        return StoppingDecoder(entries, size, self._fillers, sent, lengths, self.layered)

    @functools.cached_property
    def _stopping_decoder(self) -> StoppingDecoder:
        return self.stopping_decoder(self.sent, np.array([self.length]))

    def attempt(self, llr: Real, iterations: int) -> Attempt:
        """Decode each codeword until all its parity checks hold, which counts as passing."""
        decoded = self._stopping_decoder.decode(llr, iterations)
        passed = decoded.converged[:, 0]
        posterior = np.copysign(np.float32(LLR_LIMIT), decoded.llr)
        posterior[~passed] = decoded.llr[~passed]
        return Attempt(
            llr=posterior,
            messages=decoded.bits[:, 0],
            passed=passed,
            flops=self.iteration_flops * decoded.iterations[:, 0] + self.decoder_flops(0),
        )

    def decoder(self, codewords: int) -> Decoder:
        """Return a new sum-product decoder for this number of codewords."""
        return _SumProductDecoder(self, codewords)

    @property
    def iteration_flops(self) -> int:
        """11 operations for each edge in a check's forward pass, and 16 in its backward pass."""
        _, places = self.checks
        return 27 * len(places)

    def decoder_flops(self, iterations: int) -> int:
        """Count all the iterations, and 3 operations for each sent bit on its way in and out."""
        return self.iteration_flops * iterations + 3 * self.length


class _SumProductDecoder(Decoder):
    """Holds the memory of the sum-product kernel, whose check messages last between calls."""

    def __init__(self, code: Ldpc, codewords: int) -> None:
        from cellfree.phy.codes.ldpc_kernel import sum_product_kernel  # it imports numba

        super().__init__(codewords)
        self._code = code
        self._kernel = sum_product_kernel()
        _, places = code.checks
        self._messages = zero_tiles(self._blocks, len(places))
        self._sums = zero_tiles(self._blocks, 3, places.max() + 1)

    def _iterate(self, llr: Real, iterations: int) -> Real:
        sent = self._code.sent.astype(np.int32)
        starts, places = self._code.checks
        layered = self._code.layered
        self._kernel(llr, self._messages, self._sums, sent, starts, places, iterations, layered)
        return llr  # the kernel has overwritten it with the extrinsic LLRs

    def _message_llr(self) -> Real:
        from_channel = self._sums[:, 0, : self._code.message_bits]
        from_checks = self._sums[:, 1, : self._code.message_bits]
        return np.asarray(from_channel + from_checks)
