"""The kernel of one AP's joint channel update. Its twin in NumPy is `cellfree.dsp.joint_mmse`.

In slot t, the users' symbols have the means m_t and the variances v_t; a pilot has variance 0. Let
A be the diagonal matrix of the square roots of the gains, and q_k the mean power of one of user k's
channel coefficients, given the pilots. Then

    z_t = A conj(m_t)                  the regressor of slot t,
    w_t = 1 / (1 + Σ_k q_k v_kt)       its weight: what is unknown of the symbols counts as noise,
    S = I + Σ_t w_t z_t z_tᴴ           the normal matrix,
    ĥ_n = A S⁻¹ Σ_t w_t z_t y_nt       the estimate of all users' channels at antenna n,
    C = A S⁻¹ A                        its error covariance.

The AP's information is ĤᴴĤ / σ² and Ĥᴴy_t / σ². Here σ² is 1, for the noise, plus the power that
the estimate's errors add to a data slot on average.
"""

import functools
from collections.abc import Callable

from cellfree.arrays import Real
from cellfree.simd import (
    Lanes,
    View,
    compile_kernel,
    complex_view,
    conj,
    hermitian_factor,
    hermitian_inverse_diagonal,
    hermitian_solve,
    inline,
    lanes,
    make_complex,
    power,
    real_view,
    tiles_type,
)


@inline
def _set_pilot_slots(amplitude: View, pilots: View, regressors: View, slot_weights: View) -> None:
    """Write z_t and w_t = 1 for the pilot slots, which come first."""
    for t in range(len(pilots[0])):
        slot_weights[t] = 1.0
        for k in range(len(amplitude)):
            regressors[k, t] = amplitude[k] * conj(pilots[k, t])


@inline
def _set_data_slots(
    amplitude: View, strength: View, symbols: View, regressors: View, slot_weights: View
) -> None:
    """Write z_t and w_t for the data slots, which come last. `strength` is q."""
    first = len(slot_weights) - len(symbols[0])
    for t in range(len(symbols[0])):
        noise = lanes(1.0)
        for k in range(len(amplitude)):
            noise += strength[k] * symbols[k, t, 2]
            conjugate_mean = make_complex(symbols[k, t, 0], -symbols[k, t, 1])
            regressors[k, first + t] = amplitude[k] * conjugate_mean
        slot_weights[first + t] = 1 / noise


@inline
def _normal_matrix(regressors: View, slot_weights: View, weighted: View, matrix: View) -> None:
    """Write w_t z_t into `weighted`, and the lower triangle of S into `matrix`."""
    for k in range(len(regressors)):
        for t in range(len(slot_weights)):
            weighted[k, t] = slot_weights[t] * regressors[k, t]
        for j in range(k + 1):
            entry = lanes(0j)
            for t in range(len(slot_weights)):
                entry += weighted[k, t] * conj(regressors[j, t])
            matrix[k, j] = entry
        matrix[k, k] += 1


@inline
def _correlate(weighted: View, samples: View, correlation: View) -> None:
    """Write Σ_t w_t z_t y_t into `correlation`, for one antenna's samples y of [slots]."""
    for k in range(len(weighted)):
        entry = lanes(0j)
        for t in range(len(samples)):
            entry += weighted[k, t] * samples[t]
        correlation[k] = entry


@inline
def _error_power(
    factor: View,
    factor_weights: View,
    inverse_diagonal: View,
    amplitude: View,
    symbols: View,
    regressors: View,
) -> Lanes:
    """Return the mean over the data slots of m_tᵀ C conj(m_t) + Σ_k C_kk v_kt, which is σ² - 1.

    The first term equals z_tᴴ S⁻¹ z_t. It is a sum of squares, since `hermitian_factor` has written
    S⁻¹ as factorᴴ diag(factor_weights) factor. `inverse_diagonal` is the diagonal of S⁻¹.
    """
    slots = len(symbols[0])
    first = len(regressors[0]) - slots
    total = lanes(0.0)
    for k in range(len(factor_weights)):
        for t in range(slots):
            whitened = regressors[k, first + t]
            for j in range(k):
                whitened += factor[k, j] * regressors[j, first + t]
            total += factor_weights[k] * power(whitened)
            total += amplitude[k] * amplitude[k] * inverse_diagonal[k] * symbols[k, t, 2]
    return total * (1 / slots)


@inline
def _write_information(channel: View, samples: View, scale: Lanes, information: View) -> None:
    """Write scale ĤᴴĤ, folded, and scale Ĥᴴy_t for each data slot into `information`."""
    users = len(information)
    slots = (len(information[0]) - users) // 2
    first = len(samples[0]) - slots
    for k in range(users):
        for j in range(k + 1):
            entry = lanes(0j)
            for n in range(len(channel)):
                entry += conj(channel[n, k]) * channel[n, j]
            information[j, k] = scale * entry.imag
            information[k, j] = scale * entry.real  # second, so that the diagonal gets this part
        for t in range(slots):
            entry = lanes(0j)
            for n in range(len(channel)):
                entry += conj(channel[n, k]) * samples[n, first + t]
            information[k, users + 2 * t] = scale * entry.real
            information[k, users + 2 * t + 1] = scale * entry.imag


def _joint_update(
    symbol_tiles: Real,  # the soft symbols
    information_tiles: Real,  # receives this AP's information
    channel_tiles: Real,  # [blocks, antennas, users], complex: receives the estimate
    sample_tiles: Real,  # [blocks, antennas, all slots], complex
    pilot_tiles: Real,  # [blocks, users, pilot slots], complex
    amplitude_tiles: Real,  # [blocks, users]: the diagonal of A
    strength_tiles: Real,  # [blocks, users]: q
    by_slot_tiles: Real,  # [2, users, all slots], complex: working memory, like all that follow
    slot_weight_tiles: Real,  # [all slots]
    matrix_tiles: Real,  # [users + 1, users], complex: a matrix and a vector
    by_user_tiles: Real,  # [2, users]
) -> None:
    """Compute the estimate and the information of the module's docstring, for each block."""
    regressors, weighted = complex_view(by_slot_tiles)[0], complex_view(by_slot_tiles)[1]
    slot_weights = real_view(slot_weight_tiles)
    factor_weights, inverse_diagonal = real_view(by_user_tiles)[0], real_view(by_user_tiles)[1]
    users = len(factor_weights)
    matrix = complex_view(matrix_tiles)
    correlation = matrix[users]
    for block in range(len(sample_tiles)):
        symbols = real_view(symbol_tiles)[block]
        samples = complex_view(sample_tiles)[block]
        amplitude = real_view(amplitude_tiles)[block]
        channel = complex_view(channel_tiles)[block]

        _set_pilot_slots(amplitude, complex_view(pilot_tiles)[block], regressors, slot_weights)
        _set_data_slots(
            amplitude, real_view(strength_tiles)[block], symbols, regressors, slot_weights
        )
        _normal_matrix(regressors, slot_weights, weighted, matrix)
        hermitian_factor(matrix, factor_weights)
        for n in range(len(channel)):
            _correlate(weighted, samples[n], correlation)
            hermitian_solve(matrix, factor_weights, correlation, channel[n])
            for k in range(users):
                channel[n, k] *= amplitude[k]

        hermitian_inverse_diagonal(matrix, factor_weights, inverse_diagonal)
        noise = 1 + _error_power(
            matrix, factor_weights, inverse_diagonal, amplitude, symbols, regressors
        )
        _write_information(channel, samples, 1 / noise, real_view(information_tiles)[block])


@functools.cache
def channel_kernel() -> Callable[..., None]:
    """Compile the kernel, which serves all sizes, or load it from this host's cache."""
    return compile_kernel(
        _joint_update,
        tiles_type(5, contiguous=False),  # symbols
        tiles_type(4, contiguous=False),  # information
        tiles_type(5),  # channel
        tiles_type(5),  # samples
        tiles_type(5),  # pilots
        tiles_type(3),  # amplitudes
        tiles_type(3),  # strengths
        tiles_type(5),  # by slot
        tiles_type(2),  # slot weights
        tiles_type(4),  # matrix
        tiles_type(3),  # by user
    )
