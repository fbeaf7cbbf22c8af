"""Pilot sequences, and who sends which."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real, adjoint, power


def dft_book(slots: int) -> Complex:
    """As many orthogonal pilots as slots, of unit modulus: [pilots, slots]."""
    book: Complex = np.exp(-2j * np.pi * np.outer(np.arange(slots), np.arange(slots)) / slots)
    return book


def hadamard_book(slots: int) -> Complex:
    """The same in QPSK symbols. Any odd factor of `slots` is made up by a DFT matrix.

    >>> hadamard_book(2) * 2**0.5
    array([[ 1.+1.j,  1.+1.j],
           [ 1.+1.j, -1.-1.j]])
    """
    if slots % 2:
        return np.asarray(dft_book(slots) * (1 + 1j) / np.sqrt(2))
    return np.asarray(np.kron([[1, 1], [1, -1]], hadamard_book(slots // 2)))


def assign_greedily(gain: Real, pilots: int) -> Integers:
    """Let the users whose gain profiles overlap least share a pilot.

    Overlap is the cosine between two users' vectors of gains. Each user starts with a pilot of its
    own; then the two groups with the least overlap in all are merged, until the pilots suffice.

    Args:
        gain: [frames, APs, users].
        pilots: How many there are.

    Returns:
        [frames, users].

    >>> assign_greedily(np.array([[[9, 8, 1], [1, 2, 9]]]), 2)
    array([[0, 1, 0]])
    """
    frames, _, users = gain.shape
    profiles = gain / np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-150)
    overlap = profiles.swapaxes(1, 2) @ profiles + np.diag(np.full(users, np.inf))
    each, leaders = np.arange(frames), np.tile(np.arange(users), (frames, 1))
    for _ in range(users - pilots):
        kept, merged = np.sort(np.divmod(overlap.reshape(frames, -1).argmin(1), users), axis=0)
        overlap[each, kept] += overlap[each, merged]
        overlap[each, :, kept] = overlap[each, kept]
        overlap[each, merged] = overlap[each, :, merged] = np.inf
        leaders = np.where(leaders == merged[:, None], kept[:, None], leaders)
    numbers: Integers = (leaders == np.arange(users)).cumsum(1) - 1
    return np.take_along_axis(numbers, leaders, axis=1)


@dataclass(frozen=True)
class Pilots:
    """The pilots of a batch of frames, which every node knows.

    Attributes:
        book: [pilots, pilot slots], with orthogonal rows.
        assignment: [frames, users]: each user's row of the book.
        despread_noise: [frames, users]: the noise after `despread`, where it is not that of white
            noise of unit power.
    """

    book: Complex
    assignment: Integers
    despread_noise: Real | None = None

    def __getitem__(self, frames: Integers | slice) -> "Pilots":
        noise = None if self.despread_noise is None else self.despread_noise[frames]
        return Pilots(self.book, self.assignment[frames], noise)

    @property
    def slots(self) -> int:
        """The length of a pilot."""
        return int(self.book.shape[1])

    @property
    def sequences(self) -> Complex:
        """[frames, users, pilot slots]."""
        return self.book[self.assignment]

    @property
    def energy(self) -> Real:
        """[frames, users]: the energy of each user's pilot, over the noise that it meets."""
        if self.despread_noise is not None:
            return 1 / self.despread_noise
        energies: Real = power(self.book).sum(1)
        return energies[self.assignment]

    @property
    def sharing(self) -> Flags:
        """[frames, users, users]: whether two users have the same pilot."""
        same: Flags = self.assignment[:, :, None] == self.assignment[:, None, :]
        return same

    def despread(self, samples: Complex) -> Complex:
        """Correlate with each user's pilot: Zhao and Slock, (2), divided by the pilot's energy.

        Args:
            samples: [frames, antennas, slots], the pilot slots first.

        Returns:
            [frames, antennas, users]: the sum of the channels that share each user's pilot, plus
            noise of variance 1 / `energy`.
        """
        correlated = samples[..., : self.slots] @ (adjoint(self.book) / power(self.book).sum(1))
        return np.take_along_axis(correlated, self.assignment[:, None, :], axis=-1)
