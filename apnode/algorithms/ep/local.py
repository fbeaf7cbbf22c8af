"""One AP's part of Zhao and Slock's Algorithm 1, with a fallback for frames that blow up."""

import math
from collections.abc import Callable

import numpy as np

from apnode.algorithms.ep.rings import rings_of
from apnode.algorithms.evidence import EvidenceFormat, check_shape
from apnode.algorithms.local_step import LocalStep
from cellfree import Observation
from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.dsp import Flops, joint_mmse
from cellfree.phy import Constellation
from cellfree.simd import (
    as_tiles,
    blocks_for,
    pack_tiles,
    put_frames,
    unpack_complex_tiles,
    zero_tiles,
    zeros_with_tiles,
)

# The misfit of a sound belief is near 1, but may pass through hundreds on its way there.
_MISFIT_WHILE_ITERATING = 1000.0
_MISFIT_AT_THE_END = 100.0


def _possible_sharers(assignment: Integers) -> Integers:
    """List for each user the users who may have the same pilot, so that the kernel skips the rest.

    Args:
        assignment: [frames, users]: each user's pilot.

    Returns:
        [users, most]: user numbers in rising order, padded with -1. If the assignment differs from
        frame to frame, every user is listed.
    """
    users = assignment.shape[1]
    if (assignment != assignment[0]).any():
        return np.tile(np.arange(users, dtype=np.intp), (users, 1))
    shares = assignment[0][:, None] == assignment[0]
    order = np.argsort(~shares, axis=1, kind="stable")[:, : shares.sum(1).max()]
    return np.where(np.take_along_axis(shares, order, 1), order, -1)


def _pilot_factor_flops(antennas: int, users: int, pilots: int) -> int:
    """Count `pilot_factor`, with the users spread evenly over the pilots."""
    sharers = math.ceil(users / pilots)
    return users * antennas * (19 + 6 * sharers)


def _data_factor_flops(antennas: int, users: int, slots: int, constellation: Constellation) -> int:
    """Count `data_factor`, without its shortcut for a block of frames whose symbols are certain."""
    interference = 5 * antennas**2 + 20 * antennas  # mz and Cz, without this user
    whitening = (
        2 * antennas
        + Flops.cholesky(antennas)
        + Flops.solve(antennas, 2)
        + Flops.inverse_diagonal(antennas)
    )
    if constellation.order == 4:  # moments twice, the LLRs, and the mixture
        symbol = whitening + 21 * antennas + 50
    else:  # quadratic forms for each ring; two softmaxes, moments and the mixture over the points
        rings = len(rings_of(constellation).energies)
        symbol = rings * (whitening + 18 * antennas) + constellation.order * (23 * antennas + 34)
    channel_message = 24 * antennas
    return users * (3 * antennas**2 + slots * (interference + symbol + channel_message))


def kernels(antennas: int, constellation: Constellation) -> tuple[Callable[..., None], ...]:
    """Compile the kernels of the pilot factor and the data factor, or load them from the cache."""
    from apnode.algorithms.ep.data_factor import data_factor_kernel  # these two import numba
    from apnode.algorithms.ep.pilot_factor import pilot_factor_kernel

    return pilot_factor_kernel(), data_factor_kernel(antennas, constellation)


class LocalEP(LocalStep):
    r"""The local step of Zhao and Slock: semi-blind EP on one AP's samples.

    The AP receives $y_t = \sum_k h_k x_{kt} + n_t$ in data slot $t$, with noise of unit power. It
    believes the channel $h_k$ of user $k$ to be Gaussian, with the mean $m_k$ and a diagonal
    covariance $C_k$. Each symbol has a mean $\bar x_{kt}$ and a variance $v_{kt}$, from all APs'
    evidence. The other users count as Gaussian interference, with the mean and covariance (eq. 11)

    $$
    m_z = \sum_{i \neq k} \bar x_{it} m_i, \qquad
    C_z = \sum_{i \neq k} (v_{it} + |\bar x_{it}|^2) C_i + v_{it} m_i m_i^H.
    $$

    The AP's evidence on the symbol is then the likelihood (eq. 13)

    $$
    p(y_t \mid x_{kt} = x) = \mathcal{CN}(y_t;\ m_z + x m_k,\ I + C_z + |x|^2 C_k).
    $$

    Each slot also refines the channels' beliefs (eqs. 17 to 19), which are combined with the
    pilots at the start of the next update (eqs. 22 to 30).

    Users who share a pilot correct the same residual at once, and at high SNR they can overshoot
    more with each iteration. The sign of this is a belief that no longer explains the pilots. From
    then on, the AP takes that frame's belief from [`joint_mmse`][cellfree.dsp.joint_mmse].

    Args:
        observation: The AP's samples and channel statistics.
        damping: The weight of each new message against the last one.

    Attributes:
        diverged: `[frames]`: true where the AP has switched to `joint_mmse`.
        flops: The operations per frame of the last `update`. In a subclass that overrides `update`,
            it is None unless that subclass sets it.

    Examples:
        One user sends a pilot and three QPSK symbols over the channel 3 + 4j, with no noise:

        >>> import numpy as np
        >>> from apnode import EvidenceFormat, LocalEP
        >>> from cellfree import Observation
        >>> from cellfree.phy import Constellation, Pilots
        >>> qpsk = Constellation(bits=2)
        >>> samples = (3 + 4j) * np.array([[[1, *qpsk.points[[2, 0, 3]]]]])
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.zeros((1, 1), int))
        >>> step = LocalEP(Observation(samples, np.array([[25.0]]), pilots, qpsk))
        >>> nothing = EvidenceFormat(qpsk).zeros(frames=1, users=1, data_slots=3)
        >>> for _ in range(10):
        ...     evidence = step.update(nothing)
        >>> EvidenceFormat(qpsk).decide(evidence).tolist()
        [[[2, 0, 3]]]
        >>> complex(step.channel(nothing).astype(complex).round(1).item())
        (3+4j)
    """

    diverged: Flags

    # In eq. 18, no point's prior is less likely than another's by more than this, in nats.
    _certainty = float(-np.log(1e-300))

    def __init__(self, observation: Observation, damping: float = 0.5) -> None:
        constellation, pilots = observation.constellation, observation.pilots
        frames, antennas, slots = observation.data.shape
        users = observation.gain.shape[1]
        blocks = blocks_for(frames)
        self._observation = observation
        self._format = EvidenceFormat(constellation)
        self._pilot_factor, self._data_factor = kernels(antennas, constellation)
        self.diverged = np.zeros(frames, bool)
        self.setup_flops = Flops.despread(observation)
        self._pilot_flops = _pilot_factor_flops(antennas, users, len(pilots.book))
        self._data_flops = _data_factor_flops(antennas, users, slots, constellation)
        self._counts_update = type(self).update is LocalEP.update and self.flops is None
        self._counts_channel = type(self).channel is LocalEP.channel
        self._declare(self._pilot_flops)

        # With the frames innermost, the kernel works on the evidence where it lies.
        self._evidence, evidence_tiles = zeros_with_tiles(frames, users, slots, self._format.width)
        self._samples = pack_tiles(observation.data.swapaxes(1, 2))
        self._mean = zero_tiles(blocks, users, antennas, 2)
        self._variance = zero_tiles(blocks, users, antennas)
        misfit_tiles = zero_tiles(blocks)
        self._misfit = misfit_tiles.reshape(-1)[:frames]
        precision_sum = zero_tiles(blocks, users, antennas)
        shift_sum = zero_tiles(blocks, users, antennas, 2)

        # The kernels take positional arguments only; their signatures explain each one.
        self._pilot_arguments = (
            pack_tiles(pilots.despread(observation.samples).swapaxes(1, 2)),
            pack_tiles(1 / pilots.energy),
            pack_tiles(observation.gain),
            pack_tiles(pilots.assignment),
            precision_sum,
            shift_sum,
            self._mean,
            self._variance,
            misfit_tiles,
            _possible_sharers(pilots.assignment),
            zero_tiles(users, 2),  # working memory, like the next two
            zero_tiles(users),
            zero_tiles(users),
        )
        self._data_arguments = (
            evidence_tiles,
            zero_tiles(blocks, slots, users, antennas),  # the precisions of the channel messages
            zero_tiles(blocks, slots, users, antennas, 2),  # and their shifts
            precision_sum,
            shift_sum,
            zero_tiles(users, 2),  # working memory, like the next five
            zero_tiles(users),
            zero_tiles(users, antennas, antennas),
            zero_tiles(users, antennas, antennas),
            zero_tiles(users, 2, antennas, 2),
            zero_tiles(users, antennas),
            np.float32(damping),
            np.float32(self._certainty),
        )

    def update(self, heard: Real) -> Real:
        """Run one iteration of EP.

        Args:
            heard: The sum of the other APs' evidence, `[frames, users, data slots, width]`.

        Returns:
            This AP's evidence (eq. 13), damped. The array is the step's own state: the next
            update overwrites it, so copy it before you keep or change it.
        """
        self._update_channel_belief(heard, _MISFIT_WHILE_ITERATING)
        self._data_factor(
            self._samples, self._mean, self._variance, as_tiles(heard), *self._data_arguments
        )
        return self._evidence

    def channel(self, heard: Real) -> Complex:
        """Return the mean of the channel's belief (eq. 30): `[frames, antennas, users]`."""
        self._update_channel_belief(heard, _MISFIT_AT_THE_END)
        return unpack_complex_tiles(self._mean, len(heard)).swapaxes(1, 2)

    def _update_channel_belief(self, heard: Real, tolerated_misfit: float) -> None:
        """Combine the pilots with the data's messages, and replace the beliefs that blew up."""
        check_shape(heard, self._evidence.shape, "heard")
        self._pilot_factor(*self._pilot_arguments)
        self.diverged |= ~(self._misfit <= tolerated_misfit)  # a NaN counts too
        if not np.count_nonzero(self.diverged):
            return
        frames = np.flatnonzero(self.diverged)
        x_mean, x_variance = self._format.moments(self._evidence[frames] + heard[frames])
        joint = joint_mmse(self._observation[frames], x_mean, x_variance)
        put_frames(self._mean, frames, joint.mean.swapaxes(1, 2))
        put_frames(self._variance, frames, joint.variance[..., None])
        moments = x_variance[0].size * self._format.moments_flops
        self._declare(
            self._pilot_flops + self.diverged * (moments + Flops.joint_mmse(self._observation))
        )

    def _declare(self, belief_flops: float | Real) -> None:
        """Set the counts, given that of the channel's belief, unless they are a subclass's own."""
        if self._counts_update:
            self.flops = belief_flops + self._data_flops
        if self._counts_channel:
            self.channel_flops = belief_flops


class KnownSymbolsEP(LocalEP):
    """`LocalEP` for a genie-aided receiver: no samples can overrule the evidence that it hears."""

    _certainty = np.inf
