"""The kernel that combines the pilots with the data slots' messages into the channels' beliefs.

It treats each antenna on its own. User k has the gain g_k. Its despread pilot is
z_k = h_k + Σ_j h_j + noise of variance σ_k² (Zhao and Slock, eq. 2), where j runs over the other
users of the same pilot. The data slots' messages on h_k have the summed precision λ_k and the
summed shift γ_k, which is precision times mean (eq. 20).

The prior and the data slots alone give h_k the variance and the mean (eqs. 22 and 23)

    c_k = g_k / (1 + g_k λ_k),    μ_k = c_k γ_k.

With these, the other users are taken out of the pilot (eqs. 24 to 26). That leaves

    z'_k = z_k - Σ_j μ_j,    in noise and contamination of variance    q_k = σ_k² + Σ_j c_j.

The belief (eq. 30) is the product of the two Gaussians, with the mean and the variance

    m_k = (c_k z'_k + q_k μ_k) / (c_k + q_k),    C_k = c_k q_k / (c_k + q_k).

The paper's eq. 21 counts the prior twice; this form, which follows its eq. 26, does not.

The misfit is our own test for divergence. It is |z_k - Σ_i m_i|² / (σ_k² + Σ_i C_i), where i runs
over all users of the pilot, averaged over the antennas, for the user at which it is largest.
"""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Integers, Real
from cellfree.simd import (
    all_lanes,
    compile_kernel,
    complex_view,
    lanes,
    maximum,
    power,
    real_view,
    tiles_type,
    where,
)


def _pilot_factor(
    tolerated_misfit: float,
    despread_tiles: Real,  # [blocks, users, antennas], complex: z
    noise_tiles: Real,  # [blocks, users]: σ²
    gain_tiles: Real,  # [blocks, users]: g
    assignment_tiles: Real,  # [blocks, users]: the number of each user's pilot
    precision_tiles: Real,  # [blocks, users, antennas]: λ
    shift_tiles: Real,  # the same, complex: γ
    mean_tiles: Real,  # [blocks, users, antennas], complex: receives m
    variance_tiles: Real,  # [blocks, users, antennas]: receives C
    misfit_tiles: Real,  # [blocks]: receives the misfit
    sharers: Integers,  # [users, most]: the users who have k's pilot in any frame, k too; then -1
    data_mean_tiles: Real,  # [users], complex; working memory, like the next two
    data_variance_tiles: Real,  # [users]
    user_misfit_tiles: Real,  # [users]
) -> bool:
    """Compute the equations above. Return whether every frame's misfit is below the tolerated."""
    do_all_fit = True
    data_mean, data_variance = complex_view(data_mean_tiles), real_view(data_variance_tiles)
    user_misfit = real_view(user_misfit_tiles)
    _, users, antennas, _ = precision_tiles.shape
    for block in range(len(gain_tiles)):
        despread, noise = complex_view(despread_tiles)[block], real_view(noise_tiles)[block]
        gain, assignment = real_view(gain_tiles)[block], real_view(assignment_tiles)[block]
        precision, shift = real_view(precision_tiles)[block], complex_view(shift_tiles)[block]
        mean, variance = complex_view(mean_tiles)[block], real_view(variance_tiles)[block]
        for k in range(users):
            user_misfit[k] = 0.0
        for n in range(antennas):
            for k in range(users):
                data_variance[k] = gain[k] / (1 + gain[k] * precision[k, n])
                data_mean[k] = data_variance[k] * shift[k, n]
            for k in range(users):
                cleaned, contamination = despread[k, n], noise[k]
                for i in range(sharers.shape[1]):
                    other = sharers[k, i]
                    if other >= 0 and other != k:
                        shares = assignment[other] == assignment[k]
                        cleaned -= where(shares, data_mean[other], 0.0)
                        contamination += where(shares, data_variance[other], 0.0)
                scale = 1 / (data_variance[k] + contamination)
                own, rest = data_variance[k] * scale, contamination * scale
                mean[k, n] = own * cleaned + rest * data_mean[k]
                variance[k, n] = own * contamination
            for k in range(users):
                unexplained, spread = despread[k, n], noise[k]
                for i in range(sharers.shape[1]):
                    other = sharers[k, i]
                    if other >= 0:
                        shares = assignment[other] == assignment[k]
                        unexplained -= where(shares, mean[other, n], 0.0)
                        spread += where(shares, variance[other, n], 0.0)
                user_misfit[k] += power(unexplained) / (antennas * spread)
        worst = lanes(0.0)
        for k in range(users):
            worst = maximum(user_misfit[k], worst) + 0 * user_misfit[k]  # a NaN stays
        real_view(misfit_tiles)[block] = worst
        do_all_fit &= all_lanes(worst < tolerated_misfit)
    return do_all_fit


@functools.cache
def pilot_factor_kernel() -> Callable[..., bool]:
    """Compile the kernel, which serves all sizes, or load it from the cache."""
    arrays = map(tiles_type, (5, 3, 3, 3, 4, 5, 5, 4, 2))
    working_memory = map(tiles_type, (3, 2, 2))
    return compile_kernel(
        _pilot_factor, numba.float64, *arrays, numba.intp[:, ::1], *working_memory
    )
