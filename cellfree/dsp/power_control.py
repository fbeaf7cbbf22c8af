"""Finds the users' data powers that maximize the least SINR, or the sum spectral efficiency."""

from typing import NamedTuple

import numpy as np

from cellfree.arrays import Real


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

    def sinr(self, powers: Real) -> Real:
        """Return the SINRs for the shares `powers`, both as `[drops, users]`. 0 / 0 counts as 0."""
        disturbance = (self.interference @ powers[..., None])[..., 0] + self.noise
        wanted = powers * self.signal
        sinr: Real = np.divide(wanted, disturbance, out=np.zeros_like(wanted), where=wanted > 0)
        return sinr
