"""The parts that the kernels of EP-QA and BP-GA share, above all the cancelling of interference.

`edge_layout` describes the arrays, and the package's docstring gives the notation.
"""

from typing import Any

from apnode.algorithms.ep_qa.edge_layout import FROM_CHANNEL, FROM_SYMBOL, RESIDUAL, TO_CHANNEL
from cellfree.simd import Lanes, View, inline, lanes, make_complex, maximum, power, tiles_type

# A difference of two precisions is at least this share of the larger one. Less is only rounding.
_RESOLUTION = 2.0**-20

# The numba types of the kernels' arrays, by their number of axes.
SAMPLE_TILES: Any = tiles_type(5, contiguous=False)
CHANNEL_TILES: Any = tiles_type(5, contiguous=False)
SYMBOL_TILES: Any = tiles_type(5, contiguous=False)
EDGE_TILES: Any = tiles_type(7, contiguous=False)
SCRATCH_TILES: Any = tiles_type(4, contiguous=False)


@inline
def load(gaussian: View) -> tuple[Lanes, Lanes]:
    """Read a Gaussian: its mean and variance, or its shift and precision."""
    return make_complex(gaussian[0], gaussian[1]), gaussian[2]


@inline
def store(gaussian: View, complex_value: Lanes, real_value: Lanes) -> None:
    """Write a Gaussian: its mean and variance, or its shift and precision."""
    gaussian[0] = complex_value.real
    gaussian[1] = complex_value.imag
    gaussian[2] = real_value


@inline
def multiply_by(product: View, shift: Lanes, precision: Lanes) -> None:
    """Multiply a Gaussian by a message in place, by adding their shifts and their precisions."""
    old_shift, old_precision = load(product)
    store(product, old_shift + shift, old_precision + precision)


@inline
def cancel_interference(sample: View, edge: View, channel: View, scratch: View) -> None:
    """For each user n, cancel the other users from one sample (Wu et al., eq. 23 and 24).

    The message from a response to this sample is the response's belief, with the shift B and the
    precision P, divided by this sample's own message (b, p) to the response:

        ν_w = 1 / (P - p),    ŵ = ν_w (B - b).

    The residual z is then user n's signal w x, plus noise and interference of the variance τ:

        z = y - Σ_{j≠n} ŵ_j x̂_j,                                                        (23)
        τ = 1 + Σ_{j≠n} (|ŵ_j|² ν_xj + ν_wj |x̂_j|² + ν_wj ν_xj).                        (24)

    Args:
        sample: y, [2].
        edge: The messages of this sample's edges, [kinds, users, 3].
        channel: The belief in each user's response, [users, 3].
        scratch: Receives (ŵ, ν_w) in its row FROM_CHANNEL, and (z, τ) in its row RESIDUAL.
    """
    residual = make_complex(sample[0], sample[1])
    total_variance = lanes(0.0)
    for user in range(len(channel)):  # cancel all users, and note the share of each
        belief_shift, belief_precision = load(channel[user])
        own_shift, own_precision = load(edge[TO_CHANNEL, user])
        w_variance = 1 / maximum(belief_precision - own_precision, _RESOLUTION * belief_precision)
        w = (belief_shift - own_shift) * w_variance
        x, x_variance = load(edge[FROM_SYMBOL, user])
        signal_variance = power(w) * x_variance + w_variance * (power(x) + x_variance)
        store(scratch[FROM_CHANNEL, user], w, w_variance)
        store(scratch[RESIDUAL, user], w * x, signal_variance)
        residual = residual - w * x
        total_variance = total_variance + signal_variance
    for user in range(len(channel)):  # put each user's own share back
        signal, signal_variance = load(scratch[RESIDUAL, user])
        tau = 1 + maximum(total_variance - signal_variance, 0.0)
        store(scratch[RESIDUAL, user], residual + signal, tau)


@inline
def copy(target: View, source: View) -> None:
    """Copy the three reals of a Gaussian."""
    for part in range(3):
        target[part] = source[part]
