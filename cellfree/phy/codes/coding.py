"""How codewords are interleaved and placed in the data slots of a frame, and decoded from them."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.phy.codes.base import Attempt, Code


def symbol_interleaver(length: int, bits_per_symbol: int) -> Integers:
    """Return the order in which 5G sends a code block's bits (3GPP TS 38.212, section 5.4.2.2).

    It writes them into `bits_per_symbol` rows, and reads them by columns.
    """
    return np.arange(length).reshape(bits_per_symbol, -1).T.ravel()


def interleavers(kind: str, draws: Real, bits_per_symbol: int) -> Integers:
    """Return the order in which each codeword's bits are sent, [codewords, length].

    Args:
        kind: "random", "none", or "5g" for `symbol_interleaver`.
        draws: [codewords, length]: uniform random numbers. Only "random" uses their values.
        bits_per_symbol: The number of bits in a symbol of the constellation.

    Examples:
        >>> interleavers("5g", np.zeros((1, 6)), 2)
        array([[0, 3, 1, 4, 2, 5]])
    """
    if kind == "random":
        return draws.argsort(kind="stable")
    codewords, length = draws.shape
    order = symbol_interleaver(length, bits_per_symbol if kind == "5g" else 1)
    return np.tile(order, (codewords, 1))


@dataclass(frozen=True, eq=False)
class Coding:
    """A channel code, and the places of its codewords in a frame.

    A frame's data bits are numbered through: first all bits of user 0, then those of user 1, and
    so on. By default each user sends one codeword. With `code.length`, codewords run back to back
    over the frame's bits, so a codeword may have several senders. Bits that are left over are
    random, and carry no message. A receiver finds this object in `setting.coding`.

    Attributes:
        code: The code of every codeword.
        places: `[codewords, length]`: the position of each coded bit among the frame's bits.
        bits_per_user: The number of data bits that one user sends in a frame.
        iterations: The number of iterations that `decode` runs, or at most runs if it stops early.
        scrambling: `[codewords, length]`: bits that are added to the codewords modulo 2, or None.
            Every method here undoes that, so a receiver sees only the bits that are sent.
        bits_per_symbol: The number of bits in a data slot.
    """

    code: Code
    places: Integers
    bits_per_user: int
    iterations: int
    scrambling: Integers | None = None
    bits_per_symbol: int = 1

    @classmethod
    def back_to_back(
        cls, code: Code, orders: Integers, stride: int, bits_per_user: int, iterations: int
    ) -> "Coding":
        """Place interleaved codewords one after another.

        Args:
            code: The code of every codeword.
            orders: `[codewords, length]`: the order in which each codeword's bits are sent.
            stride: The distance, in bits, from the start of one codeword to the next.
            bits_per_user: The number of data bits that one user sends in a frame.
            iterations: The number of iterations that `decode` runs.
        """
        starts = stride * np.arange(len(orders))
        return cls(code, orders.argsort() + starts[:, None], bits_per_user, iterations)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of codewords in a frame, and the number of message bits in each."""
        return len(self.places), self.code.message_bits

    @functools.cached_property
    def senders(self) -> Integers:
        """The first and the last user who send a part of each codeword, `[codewords, 2]`."""
        first_and_last_bit: Integers = np.stack([self.places.min(1), self.places.max(1)], axis=1)
        return first_and_last_bit // self.bits_per_user

    @functools.cached_property
    def is_one_for_each(self) -> bool:
        """Whether every codeword $k$ is sent by user $k$ alone."""
        return bool((self.senders == np.arange(len(self.places))[:, None]).all())

    def encode(self, messages: Integers, bits: Integers) -> None:
        """Encode messages, and write the codewords into their places.

        Args:
            messages: `[frames, codewords, message bits]`.
            bits: `[frames, users * bits_per_user]`: the frames' bits, which are changed in place.
        """
        coded = self.code.encode(messages.reshape(-1, self.code.message_bits))
        coded = coded.reshape(len(messages), *self.places.shape)
        if self.scrambling is not None:
            coded ^= self.scrambling
        where = slice(self.places.size) if self._is_in_order else self.places.ravel()
        bits[:, where] = coded.reshape(len(messages), -1)

    def symbols_of(self, messages: Integers, users: Integers) -> Integers:
        """Encode messages again, as their users would. This needs `is_one_for_each`.

        Args:
            messages: `[n, message bits]`, of any frames.
            users: `[n]`: the sender of each.

        Returns:
            `[n, data slots, bits]`: the sent bits. Those outside the codeword are 0.
        """
        self._require_one_for_each()
        shape = len(users), self.bits_per_user // self.bits_per_symbol, self.bits_per_symbol
        bits = np.zeros((len(users), self.bits_per_user), np.uint8)
        if not len(users):
            return bits.reshape(shape)
        coded = self.code.encode(messages.astype(np.uint8, copy=False))
        if self.scrambling is not None:
            coded ^= self.scrambling[users]
        return self._placed(coded, users, bits).reshape(shape)

    def attempt(self, llr: Real, users: Integers) -> Attempt:
        """Decode some codewords afresh, and tell which passed. This needs `is_one_for_each`.

        It serves receivers that have the decoder in their loop. LDPC stops as soon as a code
        block's parity checks hold, and no result depends on the other codewords of the call.

        Args:
            llr: `[n, data slots, bits]`: ln P(0) / P(1) of the bits of n codewords, of any frames.
            users: `[n]`: the sender of each.

        Returns:
            The posterior `llr` in the same shape, the decided `messages`, which of them have
            `passed`, and the `flops` that each took. Bits outside the codeword keep their LLRs.
        """
        self._require_one_for_each()
        given = np.asarray(llr, np.float32).reshape(len(users), self.bits_per_user)
        if not len(users):
            messages = np.zeros((0, self.code.message_bits), np.uint8)
            return Attempt(given.reshape(llr.shape), messages, np.zeros(0, bool), np.zeros(0, int))
        attempt = self.code.attempt(self._picked(given, users), self.iterations)
        posterior = self._placed(self._flipped(attempt.llr, users), users, given)
        return attempt._replace(llr=posterior.reshape(llr.shape))

    def _require_one_for_each(self) -> None:
        if not self.is_one_for_each:
            raise ValueError("this needs one codeword for each user; leave code.length unset")

    @functools.cached_property
    def _is_in_order(self) -> bool:
        """Whether each user's bits are just its codeword, so that none has to be moved."""
        fills = self.code.length == self.bits_per_user
        return fills and np.array_equal(self.places.ravel(), np.arange(self.places.size))

    def _flipped(self, llr: Real, codewords: Integers | slice = slice(None)) -> Real:
        """Scramble or descramble the LLRs `[..., codewords, length]` of these codewords."""
        if self.scrambling is None:
            return llr
        return np.asarray(llr * (1 - 2 * self.scrambling[codewords].view(np.int8)))

    def _of_all_codewords(self, llr: Real) -> Real:
        """Return the codewords' LLRs `[frames * codewords, length]`, given whole frames'."""
        llr = llr.reshape(len(llr), -1)
        llr = llr[:, : self.places.size] if self._is_in_order else llr.take(self.places, 1)
        return self._flipped(llr.reshape(-1, *self.places.shape)).reshape(-1, self.code.length)

    def _picked(self, llr: Real, users: Integers) -> Real:
        """Return the codewords' LLRs `[n, length]`, given their users' `[n, bits_per_user]`."""
        if not self._is_in_order:
            llr = np.take_along_axis(llr, self.places[users] % self.bits_per_user, 1)
        return self._flipped(llr, users)

    def _placed(self, values: Array, users: Integers, others: Array) -> Array:
        """Return `others`, `[n, bits_per_user]`, with the codewords' `values` in their places."""
        if self._is_in_order:
            return values
        placed = others.copy()
        np.put_along_axis(placed, self.places[users] % self.bits_per_user, values, 1)
        return placed

    def decoder(self, frames: int) -> "FrameDecoder":
        """Return a new soft-output decoder for this number of frames, for a turbo receiver."""
        return FrameDecoder(self, frames)

    def decoder_flops(self, codewords: int, iterations: int | None = None) -> int:
        """Return the real operations that it takes to decode some codewords.

        This counts all iterations, so it is an upper bound for a decoder that stops early.

        Args:
            codewords: The number of codewords. A whole frame has `shape[0]`.
            iterations: The decoder's iterations. By default, those that `decode` runs.
        """
        iterations = self.iterations if iterations is None else iterations
        return codewords * self.code.decoder_flops(iterations)

    def decode(self, llr: Real, users: Integers | None = None) -> Integers:
        """Decode a batch of frames once, and return the decided message bits.

        LDPC stops early as in `attempt`, and so does the transport block of an NR slot.

        Args:
            llr: `[frames, users, data slots, bits]`: ln P(0) / P(1) of each bit.
            users: `[frames, some users]`: the users that `llr` holds, if it does not hold all.
                This needs `is_one_for_each`.

        Returns:
            `[frames, codewords, message bits]`. With `users`, only their codewords.
        """
        return self.decode_and_count(llr, users)[0]

    def decode_and_count(self, llr: Real, users: Integers | None = None) -> tuple[Integers, Real]:
        """Return what `decode` does, and the operations that each frame took, `[frames]`."""
        frames, codewords = len(llr), len(self.places) if users is None else users.shape[1]
        if users is None:
            by_codeword = self._of_all_codewords(llr)
        else:
            by_codeword = self._picked(llr.reshape(users.size, -1), users.ravel())
        attempt = self.code.attempt(by_codeword, self.iterations)
        messages = attempt.messages.reshape(frames, codewords, self.code.message_bits)
        return messages, attempt.flops.reshape(frames, codewords).sum(1, dtype=float)


class FrameDecoder:
    """The decoder inside a turbo receiver's loop, which keeps its state between calls.

    It takes and returns LLRs in the frame's own layout, so the receiver needs no interleaver.
    """

    def __init__(self, coding: Coding, frames: int) -> None:
        self._coding = coding
        self._frames = frames
        self._decoder = coding.code.decoder(frames * len(coding.places))

    def decode(self, llr: Real, iterations: int = 1) -> Real:
        """Continue decoding with new LLRs from the detector.

        Args:
            llr: `[frames, users, data slots, bits]`.
            iterations: The number of further iterations.

        Returns:
            The extrinsic LLRs, in the same shape. They are 0 for bits outside all codewords.
        """
        places = self._coding.places
        decoded = self._decoder.decode(self._coding._of_all_codewords(llr), iterations)
        decoded = self._coding._flipped(decoded.reshape(self._frames, *places.shape))
        extrinsic = np.zeros(llr.shape, np.float32)
        for frame, values in zip(extrinsic, decoded, strict=True):
            frame.reshape(-1)[places.ravel()] = values.ravel()
        return extrinsic

    def messages(self) -> Integers:
        """Return the current decisions, `[frames, codewords, message bits]`."""
        is_one = self._decoder.message_llr() < 0
        return is_one.view(np.uint8).reshape(self._frames, *self._coding.shape)
