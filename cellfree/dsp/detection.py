"""Linear minimum mean square error (LMMSE) detection, for y = H x + n with a known channel H."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, diagonal
from cellfree.dsp.few_antennas import lmmse_over_antennas
from cellfree.dsp.linear_algebra import (
    cholesky_flops,
    gram_flops,
    inverse_diagonal_flops,
    invert_plus_identity,
    product_flops,
    solve_flops,
    whitening_matrix,
)
from cellfree.phy.frames import Observation

# Up to these sizes `lmmse` runs a compiled kernel. Beyond them, LAPACK and BLAS repay their calls.
_MAX_KERNEL_USERS = 16
_MAX_KERNEL_SLOTS = 16
# Up to this number of entries in a frame's channel and samples, it also finds G and u faster.
_MAX_KERNEL_ENTRIES = 1280


class Information(NamedTuple):
    r"""The Gram matrix and the matched filter's output: all that the samples say of the symbols.

    For $y = H x + n$ with white noise of unit power, the likelihood of the symbols $x$ is

    $$
    p(y | x) \propto \exp(2 \mathrm{Re}(x^H u) - x^H G x), \qquad G = H^H H, \qquad u = H^H y.
    $$

    Both are sums over the antennas. So the information of several APs is the sum of their $G$ and
    the sum of their $u$, and its size does not grow with the number of antennas. Add the two fields
    separately: this is a tuple, so `+` would concatenate them.

    Attributes:
        gram: `[frames, users, users]`: $G$.
        matched: `[frames, users, data slots]`: $u$ for each slot.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import Information
        >>> channel = np.array([[[3.0], [4.0]]])  # one frame, two antennas, one user
        >>> Information.of(channel, samples=-channel)
        Information(gram=array([[[25.]]]), matched=array([[[-25.]]]))
    """

    gram: Complex
    matched: Complex

    @classmethod
    def of(cls, channel: Complex, samples: Complex) -> "Information":
        """Compute the information in some antennas' samples.

        Args:
            channel: `[frames, antennas, users]`.
            samples: `[frames, antennas, data slots]`, with white noise of unit power.
        """
        matched_filter = adjoint(channel)
        return cls(gram=matched_filter @ channel, matched=matched_filter @ samples)


def lmmse(information: Information) -> tuple[Complex, Real]:
    r"""Detect all users' symbols by LMMSE, and return a Gaussian likelihood for each symbol.

    With the Gram matrix $G$ and the matched filter's output $u$, the LMMSE estimate is $C u$, and
    its error covariance is $C = (I + G)^{-1}$. Removing the bias, and taking what is left of the
    other users as Gaussian noise, gives user $k$ the shift and the precision

    $$
    s_k = \frac{(C u)_k}{C_{kk}}, \qquad p_k = \frac{1 - C_{kk}}{C_{kk}}.
    $$

    Then $s_k / p_k$ is the unbiased estimate of the symbol, and $p_k$ is its SINR.

    Returns:
        The shifts, `[frames, users, data slots]`, and the precisions, `[frames, users, 1]`.

    Examples:
        One user at an SNR of 25 sends -1, here without noise.

        >>> import numpy as np
        >>> from cellfree.dsp import Information, lmmse
        >>> channel = np.array([[[3.0], [4.0]]])
        >>> shift, precision = lmmse(Information.of(channel, samples=-channel))
        >>> (shift / precision).real.round(6), precision.round(6)
        (array([[[-1.]]]), array([[[25.]]]))
    """
    _, users, slots = information.matched.shape
    if users <= _MAX_KERNEL_USERS and slots <= _MAX_KERNEL_SLOTS:
        from cellfree.dsp.lmmse_kernel import lmmse_by_kernel  # here, since it imports numba

        return lmmse_by_kernel(information.gram, information.matched, is_information=True)
    covariance = invert_plus_identity(information.gram)
    error = diagonal(covariance)[..., None]
    # (C G)_kk equals 1 - C_kk, but keeps its digits for a weak user.
    response = np.einsum("fkj,fjk->fk", covariance, information.gram).real[..., None]
    return covariance @ information.matched / error, response.clip(0) / error


def detect_lmmse(channel: Complex, samples: Complex) -> tuple[Complex, Real]:
    r"""Apply `lmmse` to samples and their channel, which may change from slot to slot.

    In slot $t$, the model is $y_t = H_t x_t + n_t$, with white noise of unit power. So `lmmse` gets
    $G_t = H_t^H H_t$ and $u_t = H_t^H y_t$. With far more users than antennas, an equal form is
    used, whose time is proportional to the users.

    Args:
        channel: `[frames, antennas, users]`, or `[frames, antennas, users, slots]`. The data slots
            come last, and any pilot slots before them are ignored.
        samples: `[frames, antennas, data slots]`.

    Returns:
        The shift and the precision of each symbol's likelihood, `[frames, users, data slots]`. For
        a channel without slots, the precision is `[frames, users, 1]`.

    Examples:
        The SINR follows a channel that fades from 2 to 1.

        >>> import numpy as np
        >>> from cellfree.dsp import detect_lmmse
        >>> shift, precision = detect_lmmse(np.array([[[[2.0, 1.0]]]]), np.zeros((1, 1, 2)))
        >>> precision.round(6)
        array([[[4., 1.]]])
    """
    if channel.ndim == 3:
        return _detect_block(channel, samples)
    # Each slot is detected as a frame of its own.
    frames, antennas, slots = samples.shape
    slot_channels = np.moveaxis(channel[..., -slots:], -1, 1).reshape(frames * slots, antennas, -1)
    slot_samples = samples.swapaxes(1, 2).reshape(frames * slots, antennas, 1)
    shift, precision = _detect_block(slot_channels, slot_samples)
    return (
        shift.reshape(frames, slots, -1).swapaxes(1, 2),
        precision.reshape(frames, slots, -1).swapaxes(1, 2),
    )


def _detect_block(channel: Complex, samples: Complex) -> tuple[Complex, Real]:
    """Detect on a channel that holds for all slots, over the antennas if they are far fewer."""
    _, antennas, users = channel.shape
    slots = samples.shape[-1]
    is_small = users <= _MAX_KERNEL_USERS and slots <= _MAX_KERNEL_SLOTS
    if is_small and 0 < antennas * (users + slots) <= _MAX_KERNEL_ENTRIES:
        from cellfree.dsp.lmmse_kernel import lmmse_by_kernel  # here, since it imports numba

        return lmmse_by_kernel(channel, samples, is_information=False)
    if users > max(_MAX_KERNEL_USERS, 2 * antennas):
        return lmmse_over_antennas(channel, samples)
    return lmmse(Information.of(channel, samples))


def whiten_noise(observation: Observation, values: Complex) -> Complex:
    r"""Transform samples or a channel so that the observation's noise becomes white.

    Interference from other cells is correlated between the antennas if the channels are. With the
    covariance $N = L L^H$ of noise and interference, this returns $L^{-1} v$ for each vector $v$
    over the antennas. Apply it to both the samples and the channel before detection. To count the
    errors of a channel estimate as noise too, use `PilotMMSE.whiten` instead.

    Args:
        observation: One AP's observation, which gives $N$.
        values: `[frames, antennas, ...]`.

    Returns:
        An array of the same shape; `values` itself if the noise is white already.

    Examples:
        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import whiten_noise
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> samples = np.ones((1, 2, 3), complex)
        >>> observation = Observation(samples, np.ones((1, 1)), pilots, Constellation(2))
        >>> whiten_noise(observation, samples) is samples  # there are no other cells
        True
    """
    covariance = observation.noise_covariance()
    if covariance is None:
        return values
    columns = values.reshape(*values.shape[:2], -1)
    return np.reshape(whitening_matrix(covariance) @ columns, values.shape)


def mmse_combiners(channel: Complex) -> Complex:
    r"""Return the matrix that turns samples into the MMSE estimates of the symbols.

    $$
    V^H = H^H (I + H H^H)^{-1} = (I + H^H H)^{-1} H^H
    $$

    Row $k$ is $v_k^H$, where $v_k$ is user $k$'s combiner. The estimates $V^H y$ are biased towards
    0. Of the two inverses, the smaller is taken, which is also the better conditioned.

    Args:
        channel: `[..., antennas, users]`: $H$, for white noise of unit power.

    Returns:
        `[..., users, antennas]`: $V^H$.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import mmse_combiners
        >>> mmse_combiners(np.array([[2.0, 0.0]]))  # one antenna, which hears only the first user
        array([[0.4],
               [0. ]])
    """
    antennas, users = channel.shape[-2:]
    if antennas <= users:
        return adjoint(channel) @ invert_plus_identity(channel @ adjoint(channel))
    return invert_plus_identity(adjoint(channel) @ channel) @ adjoint(channel)


def information_flops(antennas: int, users: int, slots: int) -> int:
    """Count `Information.of`: the Gram matrix, and the matched filter in each slot."""
    return gram_flops(users, antennas) + product_flops(users, antennas, slots)


def lmmse_flops(users: int, slots: int) -> int:
    """Count `lmmse`: one factorization, the SINRs, and a scaled solution for each slot."""
    sinrs = inverse_diagonal_flops(users) + 3 * users
    return cholesky_flops(users) + sinrs + solve_flops(users, slots) + 2 * users * slots


def detect_lmmse_flops(antennas: int, users: int, slots: int) -> int:
    """Count LMMSE detection on a channel that holds for these slots, in its cheapest form.

    The forms give equal results. One applies the matched filter and `lmmse` to each slot. The other
    first finds the combiners and their SINRs, so that a slot takes only one product.
    """
    by_slot = information_flops(antennas, users, slots) + lmmse_flops(users, slots)
    sinrs_and_scaling = 6 * antennas * users + 3 * users
    combiners = combiner_flops(antennas, users) + sinrs_and_scaling
    return min(by_slot, combiners + product_flops(users, antennas, slots))


def combiner_flops(antennas: int, users: int) -> int:
    """Count the MMSE combiners of all users, from the smaller of I + HᴴH and I + HHᴴ."""
    fewer, more = sorted((antennas, users))
    return gram_flops(fewer, more) + cholesky_flops(fewer) + solve_flops(fewer, more)
