"""The downlink powers that need no optimization. All are shares of an AP's limit."""

import numpy as np

from cellfree.arrays import Flags, Real


def scalable_local_powers(gain: Real, serves: Flags, exponent: float) -> Real:
    """Split an AP's power among the users that it serves (eq. 6.36 and 7.47).

        ρ_kl = β_kl^ν / Σ_{i ∈ D_l} β_il^ν

    Args:
        gain: β, as [..., users].
        serves: D_l, as [..., users].
        exponent: ν.
    """
    weights = raised(gain * serves, exponent)
    return weights * raised(weights.sum(-1, keepdims=True), -1)


def equal_local_powers(serves: Flags, pilots: int) -> Real:
    """Give each of an AP's users 1 / τp, or less if it serves more than τp of them."""
    return np.asarray(serves / np.maximum(serves.sum(-1, keepdims=True), pilots))


def scalable_central_powers(
    gain: Real, serves: Flags, shares: Real, exponent: float, share_exponent: float
) -> Real:
    """Return the powers [users] of a centralized precoder by eq. 7.43.

    With Γ_k = Σ_{l ∈ M_k} β_kl, ω_k = max_l q_kl and x_k = Γ_k^ν ω_k^−κ,

        ρ_k = x_k / max_{l ∈ M_k} Σ_{i ∈ D_l} x_i ω_i.

    Args:
        gain: β, as [APs, users].
        serves: The clusters, as [APs, users].
        shares: q, as [APs, users]: the part of a user's power that each AP sends.
        exponent: ν.
        share_exponent: κ.
    """
    largest = shares.max(0)
    weights = raised((gain * serves).sum(0), exponent) * raised(largest, -share_exponent)
    load = serves @ (weights * largest)
    return weights * raised((serves * load[:, None]).max(0), -1)


def equal_central_powers(shares: Real, pilots: int) -> Real:
    """Give each user 1 / τp, or all of them less if an AP would pass its limit with that."""
    return np.asarray(shares.any(0) / max(pilots, shares.sum(1).max()))


def raised(values: Real, exponent: float) -> Real:
    """Return a power of the values, with 0 for 0: a user that is not heard gets nothing."""
    return np.power(values, exponent, out=np.zeros(values.shape), where=values > 0)
