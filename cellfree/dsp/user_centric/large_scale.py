"""Large-scale fading decoding (LSFD): the CPU weights the APs' estimates by their moments."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from cellfree.arrays import Complex, Real, adjoint, power
from cellfree.dsp.linear_algebra import invert_plus_identity
from cellfree.dsp.power_control import SinrTerms
from cellfree.dsp.user_centric.local import LocalMoments

Weights = Literal["optimal", "near-optimal", "equal"]


class LargeScaleDecoding:
    r"""The weights with which the CPU adds the estimates of a user's APs, and the resulting SINRs.

    The CPU forms $\sum_l a_{kl}^* v_{kl}^H y_l$ over the APs that serve user $k$. Let the vectors
    $m_{ki}$, $d_{ki}$ and $f_k$ collect those APs' means, variances and noise powers from
    `LocalMoments`. The APs fade independently. So for a set $U$ of users with data powers $p_i$,

    $$
    A_k(U) = \sum_{i \in U} p_i (m_{ki} m_{ki}^H + \mathrm{diag} \, d_{ki}) + \mathrm{diag} \, f_k,
    \qquad
    \mathrm{SINR}_k = \frac{p_k |a^H m_{kk}|^2}{a^H A_k(\mathrm{all}) a - p_k |a^H m_{kk}|^2}.
    $$

    This is the use-and-then-forget SINR (5.25) of Demir, Björnson and Sanguinetti.

    | `weights` | $a$ |
    |---|---|
    | `"optimal"` (5.30) | $A_k(\mathrm{all})^{-1} m_{kk}$ |
    | `"near-optimal"` (5.41) | $A_k(S_k)^{-1} m_{kk}$, over the users who share an AP with $k$ |
    | `"equal"` | All ones |

    A CPU that was sent the moments of only some users $i$ leaves zeros for the others. Its SINRs
    then leave out those users' interference.

    Args:
        moments: Each AP's moments.
        weights: One of the three names above.
        data_power: `Observation.data_power`.
        at_full_power: Whether to choose the weights for $p_i = 1$, as in `LocalCombining`.

    Attributes:
        weights: `[frames, users, APs]`, with 0 where an AP does not serve. They are conjugated and
            scaled already: their sum of products with the APs' estimates is the shift of the
            likelihood of a symbol of unit energy.
        sinr: `[frames, users]`: the SINRs, which are that likelihood's precisions.
        sinr_terms: How the SINRs would change with the data powers, for these weights.

    Examples:
        With one strong and one weak AP, MR's equal weights lose against the optimal ones.

        >>> import numpy as np
        >>> from cellfree import Observation
        >>> from cellfree.dsp import LargeScaleDecoding, LocalCombining
        >>> from cellfree.phy import Constellation, Pilots
        >>> pilots = Pilots(book=np.ones((1, 1), complex), assignment=np.array([[0]]))
        >>> aps = [
        ...     Observation(np.zeros((1, 4, 1)), np.array([[gain]]), pilots, Constellation(2))
        ...     for gain in (100.0, 10.0)
        ... ]
        >>> moments = [LocalCombining(each, "mr", ap).moments() for ap, each in enumerate(aps)]
        >>> LargeScaleDecoding(moments, "optimal").sinr.round(1)
        array([[7.2]])
        >>> LargeScaleDecoding(moments, "equal").sinr.round(1)
        array([[4.6]])
    """

    def __init__(
        self,
        moments: Sequence[LocalMoments],
        weights: Weights,
        data_power: Real | None = None,
        *,
        at_full_power: bool = False,
    ) -> None:
        if weights not in get_args(Weights):
            raise ValueError(f"the weights must be one of {get_args(Weights)}, not {weights!r}")
        frames, _, users = moments[0].mean.shape
        full = np.ones((frames, users))
        sent = full if data_power is None else data_power
        assumed = full if at_full_power else sent
        chosen = np.zeros((frames, users, len(moments)), complex)
        response = np.zeros((frames, users), complex)
        interference, noise = np.zeros((frames, users, users)), np.zeros((frames, users))

        # The rows of all APs, one after the other.
        ap_of_row = np.repeat(np.arange(len(moments)), [each.users.shape[1] for each in moments])
        ends = np.cumsum([each.users.shape[1] for each in moments])[:-1]
        for frame in range(frames):
            user_of_row = np.concatenate([each.users[frame] for each in moments])
            # Each user's rows are put side by side, so that the large arrays are copied only once.
            order = np.argsort(user_of_row, kind="stable")
            means, variances = np.empty((len(order), users), complex), np.empty((len(order), users))
            for each, places in zip(moments, np.split(order.argsort(), ends), strict=True):
                means[places], variances[places] = each.mean[frame], each.variance[frame]
            starts = np.searchsorted(user_of_row[order], np.arange(users + 1)).tolist()
            noises = np.concatenate([each.noise[frame] for each in moments], dtype=float)
            serves = np.zeros((len(moments), users + 1), bool)  # the last column is for user -1
            serves[ap_of_row, user_of_row] = True
            for user in np.flatnonzero(serves[:, :-1].any(0)).tolist():
                span = slice(starts[user], starts[user + 1])
                rows, mean, variance = order[span], means[span], variances[span]
                aps = ap_of_row[rows]
                if weights == "equal":
                    conjugates = np.ones(len(rows), complex)
                else:
                    is_counted = serves[aps, :-1].any(0) | (weights == "optimal")
                    powers = assumed[frame] * is_counted
                    diagonal = variance @ powers + noises[rows]
                    conjugates = _best_weights(mean, diagonal, powers, user).conj()
                totals = conjugates @ mean
                response[frame, user], totals[user] = totals[user], 0
                interference[frame, user] = power(totals) + power(conjugates) @ variance
                noise[frame, user] = power(conjugates) @ noises[rows]
                chosen[frame, user, aps] = conjugates

        self.sinr_terms = SinrTerms(power(response), interference, noise)
        self.sinr: Real = self.sinr_terms.sinr(sent)
        own = np.sqrt(sent) * response
        scale = np.divide(self.sinr, own, out=np.zeros_like(own), where=self.sinr > 0)
        self.weights: Complex = chosen * scale[..., None]

    def spectral_efficiency(self) -> Real:
        r"""Return $\log_2 (1 + \mathrm{SINR}_k)$, as `[frames, users]`, in bits per data slot."""
        return np.asarray(np.log1p(self.sinr) / np.log(2))


def _best_weights(mean: Complex, diagonal: Real, powers: Real, user: int) -> Complex:
    """Return a multiple of (D + Σ_i p_i m_i m_iᴴ)⁻¹ m_k, whose largest magnitude is 1.

    The matrix inversion lemma leaves an inverse over only the users with a mean, who share the
    pilot of k. The power of k itself only scales the result, so it is taken as 1.

    Args:
        mean: [APs, users]: the vectors m_i.
        diagonal: [APs]: D.
        powers: [users].
        user: k.
    """
    is_other = mean.any(0) & (powers > 0)
    is_other[user] = False
    columns = np.column_stack([mean[:, user], mean[:, is_other] * np.sqrt(powers[is_other])])
    scaled = columns / np.maximum(diagonal, 1e-300)[:, None]
    weights: Complex = scaled @ invert_plus_identity(adjoint(columns) @ scaled)[:, 0]
    return weights / (abs(weights).max() or 1)
