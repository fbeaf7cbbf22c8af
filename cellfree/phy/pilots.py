"""Pilot sequences, and who sends which."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real, adjoint, power


def dft_book(slots: int) -> Complex:
    """As many orthogonal pilots as slots, of unit modulus: [pilots, slots]."""
    book: Complex = np.exp(-2j * np.pi * np.outer(np.arange(slots), np.arange(slots)) / slots)
    return book


@dataclass(frozen=True)
class Pilots:
    """The pilots of a batch of frames, which every node knows.

    Attributes:
        book: [pilots, pilot slots], with orthogonal rows.
        assignment: [frames, users]: each user's row of the book.
    """

    book: Complex
    assignment: Integers

    def __getitem__(self, frames: Integers | slice) -> "Pilots":
        return Pilots(self.book, self.assignment[frames])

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
        """[frames, users]: the energy of each user's pilot."""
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
