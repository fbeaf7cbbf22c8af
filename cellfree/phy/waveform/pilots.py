"""Orthogonal pilot sequences, their assignment to users, and despreading."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Flags, Integers, Real, adjoint, power


def dft_book(slots: int) -> Complex:
    """Return N = `slots` orthogonal pilots, book[p, t] = exp(-j 2π p t / N), as [pilots, slots]."""
    book: Complex = np.exp(-2j * np.pi * np.outer(np.arange(slots), np.arange(slots)) / slots)
    return book


def hadamard_book(slots: int) -> Complex:
    """Return as many orthogonal pilots as slots, from a Hadamard matrix: [pilots, slots].

    If `slots` is a power of 2, the pilots are QPSK symbols. Otherwise the Hadamard matrix is
    extended by a Kronecker product with the DFT matrix of the odd factor of `slots`.

    Examples:
        >>> hadamard_book(2) * 2**0.5
        array([[ 1.+1.j,  1.+1.j],
               [ 1.+1.j, -1.-1.j]])
    """
    if slots % 2:
        return np.asarray(dft_book(slots) * (1 + 1j) / np.sqrt(2))
    return np.asarray(np.kron([[1, 1], [1, -1]], hadamard_book(slots // 2)))


def assign_greedily(gain: Real, pilots: int) -> Integers:
    """Assign pilots so that users who share one are heard by different APs.

    With β_k the vector of user k's gains at all APs, two users overlap by the cosine

        β_k · β_i / (|β_k| |β_i|)

    and two groups overlap by the sum over their pairs of users. Each user starts as a group of its
    own. The two groups that overlap least are merged, until there is a pilot for each group.

    Args:
        gain: [frames, APs, users].
        pilots: The number of pilots.

    Returns:
        Each user's pilot, [frames, users].

    Examples:
        >>> assign_greedily(np.array([[[9, 8, 1], [1, 2, 9]]]), 2)
        array([[0, 1, 0]])
    """
    frames, _, users = gain.shape
    profiles = gain / np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-150)
    overlap = profiles.swapaxes(1, 2) @ profiles + np.diag(np.full(users, np.inf))
    frame = np.arange(frames)
    group = np.tile(np.arange(users), (frames, 1))  # a group has the number of its first user
    for _ in range(users - pilots):
        best_pair = np.divmod(overlap.reshape(frames, -1).argmin(1), users)
        kept, merged = np.sort(best_pair, axis=0)
        overlap[frame, kept] += overlap[frame, merged]
        overlap[frame, :, kept] = overlap[frame, kept]
        overlap[frame, merged] = overlap[frame, :, merged] = np.inf
        group = np.where(group == merged[:, None], kept[:, None], group)
    pilot_of_group: Integers = (group == np.arange(users)).cumsum(1) - 1
    return np.take_along_axis(pilot_of_group, group, axis=1)


@dataclass(frozen=True)
class Pilots:
    r"""The pilots of a batch of frames, which every node knows.

    User $k$ sends the row $\phi_k$ of the book. Different rows are orthogonal, but several users
    may send the same row, which causes pilot contamination. Indexing selects frames.

    Attributes:
        book: `[pilots, pilot slots]`: the pilot sequences.
        assignment: `[frames, users]`: each user's row of the book.
        despread_noise: `[frames, users]`: the noise variance after `despread`. With None, it is
            the variance that white noise of unit power leaves.

    Examples:
        Users 0 and 2 share a pilot, so despreading gives both the sum of their channels.

        >>> import numpy as np
        >>> from cellfree.phy import Pilots
        >>> pilots = Pilots(book=np.array([[1, 1], [1, -1]]), assignment=np.array([[0, 1, 0]]))
        >>> channel = np.array([[[1.0, 20.0, 300.0]]])  # one frame, one antenna, three users
        >>> pilots.despread(channel @ pilots.sequences)
        array([[[301.,  20., 301.]]])
    """

    book: Complex
    assignment: Integers
    despread_noise: Real | None = None

    def __getitem__(self, frames: Integers | slice) -> "Pilots":
        noise = None if self.despread_noise is None else self.despread_noise[frames]
        return Pilots(self.book, self.assignment[frames], noise)

    @property
    def slots(self) -> int:
        """The length of a pilot sequence."""
        return int(self.book.shape[1])

    @property
    def sequences(self) -> Complex:
        """The sequence that each user sends, `[frames, users, pilot slots]`."""
        return self.book[self.assignment]

    @property
    def energy(self) -> Real:
        r"""Each user's pilot energy over the noise power, `[frames, users]`.

        It is $\|\phi_k\|^2$, or the inverse of `despread_noise` if that is given.
        """
        if self.despread_noise is not None:
            return 1 / self.despread_noise
        energies: Real = power(self.book).sum(1)
        return energies[self.assignment]

    @property
    def sharing(self) -> Flags:
        """Whether two users send the same pilot, `[frames, users, users]`."""
        same: Flags = self.assignment[:, :, None] == self.assignment[:, None, :]
        return same

    def despread(self, samples: Complex) -> Complex:
        r"""Correlate the pilot slots with each user's pilot: the least-squares channel estimate.

        This is Zhao and Slock, (2), divided by the pilot's energy. For the samples $Y_p$ of the
        pilot slots, under block fading,

        $$z_k = Y_p \phi_k^H / \|\phi_k\|^2 = \sum_{i : \phi_i = \phi_k} h_i + n_k,$$

        where $h_i$ is the channel of user $i$, and the noise $n_k$ has the variance `1 / energy`.

        Args:
            samples: `[frames, antennas, slots]`, with the pilot slots first.

        Returns:
            $z$, as `[frames, antennas, users]`.
        """
        correlated = samples[..., : self.slots] @ (adjoint(self.book) / power(self.book).sum(1))
        return np.take_along_axis(correlated, self.assignment[:, None, :], axis=-1)
