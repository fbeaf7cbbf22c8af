"""What the kernels of EP-QA and BP-GA share. Each lane is a subcarrier.

A Gaussian is three reals: a complex value, and a real one. Messages into a sample's factor hold
a mean and a variance; those out of it, and the channel's belief, hold a shift and a precision.
"""

from typing import Any

from cellfree.simd import Lanes, View, inline, lanes, maximum, power, rectangular, tiles_type

_RESOLUTION = 2.0**-20  # of a precision that is left over from a larger one


def tiles_types(*axes: int) -> list[Any]:
    """Each counts the tiles and the lanes too."""
    return [tiles_type(count, contiguous=False) for count in axes]


@inline
def load(gaussian: View) -> tuple[Lanes, Lanes]:
    """Its complex and its real value."""
    return rectangular(gaussian[0], gaussian[1]), gaussian[2]


@inline
def store(gaussian: View, value: Lanes, real: Lanes) -> None:
    """The reverse of `load`."""
    gaussian[0], gaussian[1], gaussian[2] = value.real, value.imag, real


@inline
def add(total: View, value: Lanes, real: Lanes) -> None:
    """Multiply by a message."""
    store(total, load(total)[0] + value, total[2] + real)


@inline
def cancel(
    sample: View, from_symbols: View, channel: View, to_channel: View, scratch: View
) -> None:
    """For each user: the channel's message into `scratch[0]`; (23) and (24) into `scratch[1]`."""
    left, unsure = rectangular(sample[0], sample[1]), lanes(0.0)
    for user in range(len(channel)):
        (shift, precision), (own_shift, own) = load(channel[user]), load(to_channel[user])
        w_variance = 1 / maximum(precision - own, _RESOLUTION * precision)
        w, (x, x_variance) = (shift - own_shift) * w_variance, load(from_symbols[user])
        spread = power(w) * x_variance + w_variance * (power(x) + x_variance)
        store(scratch[0, user], w, w_variance)
        store(scratch[1, user], w * x, spread)
        left, unsure = left - w * x, unsure + spread
    for user in range(len(channel)):
        product, spread = load(scratch[1, user])
        store(scratch[1, user], left + product, 1 + maximum(unsure - spread, 0.0))
