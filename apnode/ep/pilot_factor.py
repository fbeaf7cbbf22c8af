"""The kernel of the pilot factors, (20)-(26), and the channel's belief (30)."""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Integers, Real
from cellfree.simd.compiler import compile_kernel, tiles_type
from cellfree.simd.values import lanes
from cellfree.simd.views import complexes, reals


def _pilot_factor(
    despread_tiles: Real,  # [blocks, users, antennas], complex: (2)
    gain_tiles: Real,  # [blocks, users]
    precision_tiles: Real,  # [blocks, slots, users, antennas]: (19)
    shift_tiles: Real,  # the same, complex
    mean_tiles: Real,  # [blocks, users, antennas], complex: receives (30)
    variance_tiles: Real,  # [blocks, users, antennas]: likewise
    data_mean_tiles: Real,  # [users], complex; working memory, like the next one
    data_variance_tiles: Real,  # [users]
    next_sharer: Integers,  # [users]: following it from a user visits all who share that pilot
    pilot_noise: Real,  # [users]: the variance of the noise in `despread`
) -> None:
    data_mean, data_variance = complexes(data_mean_tiles), reals(data_variance_tiles)
    _, slots, users, antennas, _ = precision_tiles.shape
    for block in range(len(gain_tiles)):
        despread, gain = complexes(despread_tiles)[block], reals(gain_tiles)[block]
        precisions, shifts = reals(precision_tiles)[block], complexes(shift_tiles)[block]
        mean, variance = complexes(mean_tiles)[block], reals(variance_tiles)[block]
        for n in range(antennas):
            for k in range(users):
                precision, shift = lanes(0.0), lanes(0j)
                for t in range(slots):  # (20)
                    precision += precisions[t, k, n]
                    shift += shifts[t, k, n]
                data_variance[k] = gain[k] / (1 + gain[k] * precision)  # (23)
                data_mean[k] = data_variance[k] * shift
            for k in range(users):
                cleaned, contamination = despread[k, n], lanes(pilot_noise[k])
                other = next_sharer[k]
                while other != k:
                    cleaned -= data_mean[other]
                    contamination += data_variance[other]
                    other = next_sharer[other]
                # (26) times the data's messages. The paper's (21) counts the prior twice.
                scale = 1 / (data_variance[k] + contamination)
                own, rest = data_variance[k] * scale, contamination * scale
                mean[k, n] = own * cleaned + rest * data_mean[k]
                variance[k, n] = own * contamination


@functools.cache
def pilot_factor_kernel() -> Callable[..., None]:
    """The kernel, which serves all sizes."""
    arguments = *map(tiles_type, (5, 3, 5, 6, 5, 4, 3, 2)), numba.int64[::1], numba.float32[::1]
    return compile_kernel(_pilot_factor, "", *arguments)
