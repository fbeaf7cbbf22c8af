"""The kernel that is `PilotMMSE` for a few correlated antennas, in double precision.

The users of one pilot share the covariance Ψ = L Lᴴ of what is despread, z. With W = L⁻¹, a user
whose channel has the covariance R has

    A = R Wᴴ,    ĥ = A W z,    C = R − A Aᴴ = A W Q,    where Q = Ψ − R.

The first form of C would lose the error of a pilot's strongest user to rounding, so that user takes
the second, with Q summed from its parts. Any other user's error is of the size of R.
"""

import math

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.simd.compiler import compile_on_call, inline
from cellfree.simd.hermitian import hermitian_factor


@inline
def _times_adjoint(left: Complex, right: Complex, product: Complex, size: int) -> None:
    for m in range(size):
        for n in range(size):
            total = 0j
            for inner in range(size):
                total += left[m, inner] * right[n, inner].conjugate()
            product[m, n] = total


@inline
def _times_vector(matrix: Complex, vector: Complex, product: Complex, size: int) -> None:
    for m in range(size):
        total = 0j
        for n in range(size):
            total += matrix[m, n] * vector[n]
        product[m] = total


@inline
def _to_whitening(matrix: Complex, weights: Real, size: int) -> None:
    """Replace Ψ by W."""
    hermitian_factor(matrix, weights)
    for m in range(size):
        scale = math.sqrt(weights[m])
        for n in range(size):
            matrix[m, n] = scale * matrix[m, n] if n < m else scale * (n == m)


@inline
def _strongest(covariance: Complex, users: Integers) -> int:
    strongest: int = users[0]
    for user in users:
        if covariance[user, 0, 0].real > covariance[strongest, 0, 0].real:
            strongest = user
    return strongest


@compile_on_call
def estimate(
    antennas: tuple[int, ...],  # its length is part of its type, so the loops over it are unrolled
    covariance: Complex,  # [frames, users, antennas, antennas]: R
    noise: Complex,  # [frames, antennas, antennas]
    pilots: Integers,  # [frames, users]
    energy: Real,  # [frames, users]: that of each user's pilot
    channel: Complex,  # [frames, users, antennas]: holds z, and receives ĥ
    error: Complex,  # receives C
    root: Complex,  # receives A
) -> None:
    """Estimate each user's channel at one AP."""
    size = len(antennas)
    others, whitening = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    product, white = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    weights, found = np.empty(size), np.empty(pilots.shape[1], np.int64)
    for frame in range(len(pilots)):
        for pilot in range(pilots[frame].max() + 1):
            count = 0
            for user in range(len(found)):
                found[count] = user
                count += pilots[frame, user] == pilot
            if not count:
                continue
            strongest = _strongest(covariance[frame], found[:count])
            for m in range(size):
                for n in range(size):
                    total = noise[frame, m, n] * (1 / energy[frame, strongest])
                    for index in range(count):
                        if found[index] != strongest:
                            total += covariance[frame, found[index], m, n]
                    others[m, n] = total
                    whitening[m, n] = total + covariance[frame, strongest, m, n]
            _to_whitening(whitening, weights, size)
            _times_vector(whitening, channel[frame, strongest], white, size)
            for index in range(count):
                user = found[index]
                prior, shaping = covariance[frame, user], root[frame, user]
                _times_adjoint(prior, whitening, shaping, size)
                _times_vector(shaping, white, channel[frame, user], size)
                if user == strongest:
                    _times_adjoint(others, whitening, product, size)
                    _times_adjoint(shaping, product, error[frame, user], size)
                else:
                    _times_adjoint(shaping, shaping, product, size)
                    for m in range(size):
                        for n in range(size):
                            error[frame, user, m, n] = prior[m, n] - product[m, n]
