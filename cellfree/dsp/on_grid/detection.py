"""Linear detection on each resource element, with soft cancellation."""

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.dsp.detection import information_flops
from cellfree.dsp.linear_algebra import (
    cholesky_flops,
    inverse_diagonal_flops,
    product_flops,
    solve_flops,
)
from cellfree.simd.tiles import LANES, blocks_for, zero_tiles

# Chunks of 16 elements that a kernel takes at a time. With a power of two, the rows would collide
# in the cache. expansion_kernel.py needs a multiple of 3.
_CHUNKS = 9


def element_information(channel: Complex, samples: Complex, noise: Real) -> Real:
    r"""Return all that one AP's samples tell of the symbols on each resource element.

    With the element's channel $H$, its samples $y$ and the noise power $\sigma^2$, that is

    $$
    G = H^H H / \sigma^2, \qquad u = H^H y / \sigma^2 .
    $$

    The arrays of several APs add up. So that single precision resolves their sum, $\sigma^2$ is
    raised by $10^{-5}$ times the received power, which caps an AP's SNR at 50 dB.

    Args:
        channel: `[frames, antennas, users, slots]`. Its last slots are the data slots.
        samples: `[frames, antennas, data slots]`.
        noise: `[frames, data slots]`.

    Returns:
        `[frames, users, users + 2, data slots]`, in float32. For $j \le k$, entry `[k, j]` is
        $\mathrm{Re} \, G_{kj}$, and for $j < k$ entry `[j, k]` is $\mathrm{Im} \, G_{kj}$. The last
        two columns are the real and the imaginary part of $u$.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import element_information
        >>> channel, samples = np.full((1, 1, 1, 1), 2j), np.full((1, 1, 1), 3 + 0j)
        >>> element_information(channel, samples, np.ones((1, 1))).ravel().round(2)
        array([ 4.,  0., -6.], dtype=float32)
    """
    from cellfree.dsp.on_grid.detection_kernels import information_kernel  # it imports numba

    frames, antennas, users, slots = channel.shape
    count = samples.shape[-1]
    if (
        samples.shape != (frames, antennas, count)
        or noise.shape != (frames, count)
        or count > slots
    ):
        shapes = f"{channel.shape}, {samples.shape} and {noise.shape}"
        raise ValueError(f"the shapes of channel, samples and noise do not fit: {shapes}")
    information = np.empty((frames, users, users + 2, count), np.float32)
    information_kernel()(
        np.ascontiguousarray(channel, np.complex64),
        np.ascontiguousarray(samples, np.complex64),
        np.ascontiguousarray(noise, np.float32),
        information,
        *information_memory(antennas, users),
    )
    return information


def information_memory(antennas: int, users: int) -> tuple[Real, Real]:
    """Return the working memory of `information_of_chunk`: for H and y, and for its result."""
    return zero_tiles(2, antennas, users + 1, _CHUNKS), zero_tiles(users + 1, users + 2, _CHUNKS)


def detect_elements(
    information: Real, mean: Complex | float = 0.0, variance: Real | float = 1.0
) -> tuple[Complex, Real]:
    r"""Detect each symbol by LMMSE, after the others' soft symbols have been cancelled.

    With the symbols' means $m$ and their variances $v$, let
    $C = (G + \mathrm{diag}(1 / v))^{-1}$ and $e = C (u - G m)$. Symbol $k$ then has

    $$
    p_k = \frac{1}{C_{kk}} - \frac{1}{v_k}, \qquad s_k = p_k m_k + \frac{e_k}{C_{kk}} .
    $$

    Both are extrinsic: they do not depend on that symbol's own mean and variance.

    Args:
        information: What `element_information` returns, or the sum of several APs'.
        mean: `[frames, users, data slots]`. By default nothing is known, and this is plain LMMSE.
        variance: The same shape.

    Returns:
        The shift $s$ and the precision $p$, each `[frames, users, data slots]`.

    Examples:
        Two users reach one antenna at 20 dB. Once the second is known, the first has that SINR:

        >>> import numpy as np
        >>> from cellfree.dsp import detect_elements, element_information
        >>> channel, samples = np.full((1, 1, 2, 1), 10 + 0j), np.zeros((1, 1, 1), complex)
        >>> information = element_information(channel, samples, np.ones((1, 1)))
        >>> for variances in ([1, 1], [1, 0]):
        ...     _, precision = detect_elements(information, 0, np.reshape(variances, (1, 2, 1)))
        ...     print(round(10 * np.log10(precision[0, 0, 0])))
        0
        20
    """
    from cellfree.dsp.on_grid.detection_kernels import soft_lmmse_kernel  # it imports numba

    frames, users, columns, count = information.shape
    if columns != users + 2:
        raise ValueError(f"information has shape {information.shape}; see element_information")
    blocks = blocks_for(count)
    rows = zero_tiles(users, users + 5, blocks)
    by_element = rows.reshape(users, users + 5, blocks * LANES)[..., :count]
    tiles = np.moveaxis(rows, 2, 0)
    working_memory = zero_tiles(users + 3, users, 2), zero_tiles(3, users)
    shift = np.empty((frames, users, count), np.complex64)
    precision = np.empty(shift.shape, np.float32)
    means, variances = np.broadcast_to(mean, shift.shape), np.broadcast_to(variance, shift.shape)
    for frame in range(frames):
        by_element[:, :-3] = information[frame]
        by_element[:, -3], by_element[:, -2] = means[frame].real, means[frame].imag
        by_element[:, -1] = variances[frame]
        soft_lmmse_kernel()(tiles[:, :, :-3], tiles[:, :, -3:], *working_memory)
        shift[frame].real, shift[frame].imag = by_element[:, -3], by_element[:, -2]
        precision[frame] = by_element[:, -1]
    return shift, precision


def element_information_flops(antennas: int, users: int, slots: int) -> int:
    """Count `element_information` for one frame."""
    return slots * (information_flops(antennas, users, 1) + users * (users + 3))


def detect_elements_flops(users: int, slots: int) -> int:
    """Count `detect_elements` for one frame."""
    system = cholesky_flops(users) + solve_flops(users) + inverse_diagonal_flops(users)
    return slots * (product_flops(users, users, 1) + 12 * users + system)
