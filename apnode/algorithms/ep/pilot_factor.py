"""The kernel of the pilot factors, (22)-(26), and the channel's belief (30)."""

import functools
from collections.abc import Callable

from cellfree.arrays import Real
from cellfree.simd import compile_kernel, complexes, lanes, maximum, power, reals, tiles_type, where


def _pilot_factor(
    despread_tiles: Real,  # [blocks, users, antennas], complex: (2)
    noise_tiles: Real,  # [blocks, users]: the variance of the noise in (2)
    gain_tiles: Real,  # [blocks, users]
    assignment_tiles: Real,  # [blocks, users]: the number of each user's pilot
    precision_tiles: Real,  # [blocks, users, antennas]: (20)
    shift_tiles: Real,  # the same, complex
    mean_tiles: Real,  # [blocks, users, antennas], complex: receives (30)
    variance_tiles: Real,  # [blocks, users, antennas]: likewise
    misfit_tiles: Real,  # [blocks]: receives how far (30) lies from (2), in its own variances
    data_mean_tiles: Real,  # [users], complex; working memory, like the next two
    data_variance_tiles: Real,  # [users]
    user_misfit_tiles: Real,  # [users]
) -> None:
    data_mean, data_variance = complexes(data_mean_tiles), reals(data_variance_tiles)
    user_misfit = reals(user_misfit_tiles)
    _, users, antennas, _ = precision_tiles.shape
    for block in range(len(gain_tiles)):
        despread, noise = complexes(despread_tiles)[block], reals(noise_tiles)[block]
        gain, assignment = reals(gain_tiles)[block], reals(assignment_tiles)[block]
        precision, shift = reals(precision_tiles)[block], complexes(shift_tiles)[block]
        mean, variance = complexes(mean_tiles)[block], reals(variance_tiles)[block]
        for k in range(users):
            user_misfit[k] = 0.0
        for n in range(antennas):
            for k in range(users):
                data_variance[k] = gain[k] / (1 + gain[k] * precision[k, n])  # (23)
                data_mean[k] = data_variance[k] * shift[k, n]
            for k in range(users):
                cleaned, contamination = despread[k, n], noise[k]
                for other in range(users):
                    if other != k:
                        shares = assignment[other] == assignment[k]
                        cleaned -= where(shares, data_mean[other], 0.0)
                        contamination += where(shares, data_variance[other], 0.0)
                # (26) times the data's messages. The paper's (21) counts the prior twice.
                scale = 1 / (data_variance[k] + contamination)
                own, rest = data_variance[k] * scale, contamination * scale
                mean[k, n] = own * cleaned + rest * data_mean[k]
                variance[k, n] = own * contamination
            for k in range(users):
                unexplained, spread = despread[k, n], noise[k]
                for other in range(users):
                    shares = assignment[other] == assignment[k]
                    unexplained -= where(shares, mean[other, n], 0.0)
                    spread += where(shares, variance[other, n], 0.0)
                user_misfit[k] += power(unexplained) / (antennas * spread)
        worst = lanes(0.0)
        for k in range(users):
            worst = maximum(user_misfit[k], worst) + 0 * user_misfit[k]  # a NaN stays
        reals(misfit_tiles)[block] = worst


@functools.cache
def pilot_factor_kernel() -> Callable[..., None]:
    """The kernel, which serves all sizes."""
    return compile_kernel(_pilot_factor, *map(tiles_type, (5, 3, 3, 3, 4, 5, 5, 4, 2, 3, 2, 2)))
