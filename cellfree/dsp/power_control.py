"""Finds the users' data powers that maximize the least SINR, or the sum spectral efficiency.

The problems are those of Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free
Massive MIMO", section 7.1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Flags, Real

MOST_ITERATIONS = 20_000
"""After this many iterations, a rule counts as not converged."""

_TOLERANCE = 1e-4  # relative for the SINRs of max-min, and in nats for the sum
_LEAST_SHARE = 1e-15  # a user who is switched off keeps this much, so that no receiver divides by 0


class SinrTerms(NamedTuple):
    r"""How each user's SINR depends on the users' data powers, for fixed combiners and weights.

    With $p_k$ for the share of its full power with which user $k$ sends data,

    $$\mathrm{SINR}_k = \frac{p_k b_k}{\sum_i c_{ki} p_i + n_k}.$$

    This is (7.1) of Demir, Björnson and Sanguinetti. The terms are those of full power, and none is
    negative. `Receiver.sinr_terms` returns them.

    Attributes:
        signal: $b$, as `[drops, users]`.
        interference: $c$, as `[drops, users k, users i]`: what user $i$ adds to the interference of
            user $k$. The diagonal is the user's own signal beyond $b_k$, which fading leaves.
        noise: $n$, as `[drops, users]`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.dsp import SinrTerms
        >>> crosstalk = np.array([[[0.0, 1.0], [2.0, 0.0]]])
        >>> terms = SinrTerms(np.array([[8.0, 3.0]]), crosstalk, noise=np.ones((1, 2)))
        >>> terms.sinr(np.array([[0.25, 1.0]]))
        array([[1., 2.]])
    """

    signal: Real
    interference: Real
    noise: Real

    def disturbance(self, powers: Real) -> Real:
        """Return the SINRs' denominators for the shares `powers`, both as `[drops, users]`."""
        return np.asarray((self.interference @ powers[..., None])[..., 0] + self.noise)

    def sinr(self, powers: Real) -> Real:
        """Return the SINRs for the shares `powers`, both as `[drops, users]`. 0 / 0 counts as 0."""
        wanted, disturbance = powers * self.signal, self.disturbance(powers)
        sinr: Real = np.divide(wanted, disturbance, out=np.zeros_like(wanted), where=wanted > 0)
        return sinr


class DataPowers(NamedTuple):
    """What a power rule has found.

    Attributes:
        shares: [drops, users]: each user's data power over its full power, above 0 and at most 1.
        has_converged: [drops]. Where it is False, the shares are those of the last iteration.
    """

    shares: Real
    has_converged: Flags


def max_min_powers(terms: SinrTerms) -> DataPowers:
    """Find the powers that maximize the least SINR (Algorithm 7.1).

        p_k ← p_k / √SINR_k,   and then all are scaled so that the largest is 1

    The book divides by the SINR itself. The root has the same fixed point, and keeps two users who
    mostly disturb each other from swapping their powers for ever. In every iteration the optimum
    lies between the least and the largest SINR, so it ends when these agree. A user without any
    signal is left out, since no power could help it.
    """

    def step(terms: SinrTerms, powers: Real) -> tuple[Real, Flags]:
        sinr = terms.sinr(powers)
        is_heard = sinr > 0
        least = sinr.min(1, where=is_heard, initial=np.inf)
        improved = np.divide(powers, np.sqrt(sinr), out=np.zeros_like(powers), where=is_heard)
        improved /= improved.max(1, keepdims=True, initial=np.finfo(float).tiny)
        return improved, sinr.max(1) <= (1 + _TOLERANCE) * least

    return _iterate(step, terms)


def sum_se_powers(terms: SinrTerms) -> DataPowers:
    """Find powers at which Σ_k log(1 + SINR_k) has a local maximum, as Algorithm 7.2 does.

    With T_k = p_k b_k + Σ_i c_ki p_i + n_k, the sum's derivative in p_k is what user k gains less
    what all users lose:

        gain_k = b_k / T_k,   loss_k = Σ_i c_ik SINR_i / T_i,   p_k ← min(1, p_k gain_k / loss_k)

    This step maximizes a lower bound that touches the sum, so the sum never falls. It has the fixed
    points of the book's weighted MMSE step, whose length shrinks with 1 / SINR. It ends when no
    user that is free to change its power would gain anything by that.
    """

    def step(terms: SinrTerms, powers: Real) -> tuple[Real, Flags]:
        total = np.maximum(powers * terms.signal + terms.disturbance(powers), np.finfo(float).tiny)
        gain = terms.signal / total
        loss = ((terms.sinr(powers) / total)[:, None] @ terms.interference)[:, 0]
        improved = np.divide(powers * gain, loss, out=np.sign(gain), where=loss > powers * gain)
        slope = abs(gain - loss) * np.where(gain > loss, 1 - powers, powers)
        return improved, slope.max(1) <= _TOLERANCE

    return _iterate(step, terms)


OPTIMIZERS = {"max-min": max_min_powers, "sum-se": sum_se_powers}
"""The power rules that depend on the receiver, by their names in `users.power_rule`."""


def _iterate(step: Callable[[SinrTerms, Real], tuple[Real, Flags]], terms: SinrTerms) -> DataPowers:
    """Repeat a step from full power. Each drop stops by itself, so no drop depends on another.

    The step returns the next powers, and for each drop whether the given ones were good enough.
    """
    shares = (terms.signal > 0).astype(float)
    is_open = np.ones(len(shares), bool)
    for _ in range(MOST_ITERATIONS):
        improved, is_done = step(terms, shares[is_open])
        if is_done.any():
            is_open[is_open] = ~is_done
            terms = SinrTerms(*(each[~is_done] for each in terms))
        if not is_open.any():
            break
        shares[is_open] = np.where(terms.signal > 0, improved[~is_done].clip(_LEAST_SHARE), 0)
    return DataPowers(shares.clip(_LEAST_SHARE), ~is_open)
