"""Where the messages of the edges lie in memory. `edges` and the kernels share these indices.

The kernels work on 16 neighbouring subcarriers of one frame at once, one in each lane of a vector.
Such a block of subcarriers is a tile. A Gaussian takes three reals: the real and imaginary part of
its mean or shift, and then its variance or precision. The kernels' arrays are all float32:

    samples     [tiles, antennas, OFDM symbols, 2, lanes]: the real and imaginary part of y.
    channel     [tiles, antennas, users, 3, lanes]: the belief in w, as a shift and a precision.
    symbols     [tiles, OFDM symbols, users, 3, lanes]: a Gaussian for each x.
    edges       [tiles, OFDM symbols, antennas, kinds, users, 3, lanes]: the messages.
    scratch     [2, users, 3, lanes]: what `edge_parts.cancel_interference` finds for one sample.

This module does not import numba, so a process can plan a run without loading the compiler.
"""

from collections.abc import Callable
from typing import NamedTuple

# The kinds of message that both algorithms keep on each edge.
FROM_SYMBOL = 0  # the mean x̂ and the variance ν_x
TO_CHANNEL = 1  # a shift and a precision

# The further kind of EP-QA.
TO_SYMBOL = 2  # a shift and a precision
EP_QA_KINDS = 3

# The further kinds of BP-GA. The first two define its discrete message to the symbol.
SAVED_FROM_CHANNEL = 2  # the mean ŵ and the variance ν_w
SAVED_RESIDUAL = 3  # z and τ
INVERSE_MOMENTS = 4  # the means of 1/x and of 1/|x|² under the weights of eq. 32; 0 for a pilot
BP_GA_KINDS = 5

# The two rows of the scratch array.
FROM_CHANNEL = 0  # the mean ŵ and the variance ν_w
RESIDUAL = 1  # z and τ


class EdgeKernels(NamedTuple):
    """The three compiled loops over all edges that each algorithm has."""

    to_symbols: Callable[..., None]
    from_symbols: Callable[..., None]
    to_channel: Callable[..., None]
