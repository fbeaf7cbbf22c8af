"""The linear step of distributed EP at one AP, whose channel is taken as known.

In each data slot the AP has Gaussian priors of the symbols, with the means m and the variances V.
With S = I + H V Hᴴ, a_k = h_kᴴ S⁻¹ h_k and c_k = h_kᴴ S⁻¹ (y - H m), the LMMSE posterior over the
prior is a likelihood of the precision and the shift

    p_k = a_k / (1 - V_k a_k),    q_k = (c_k + a_k m_k) / (1 - V_k a_k).

If the users share one variance, the mean of a_k over the users takes the place of a_k.
"""

import numpy as np

from cellfree.arrays import Complex, Real, adjoint
from cellfree.dsp import Flops, demap, invert_plus_identity
from cellfree.phy import Constellation

_LEAST_VARIANCE = 1e-9  # of a posterior; a certain symbol would have an infinite precision
_LEAST_REMAINDER = 1e-13  # of 1 - V a; double precision cannot resolve less beside 1


class LinearEP:
    """One AP's priors, and the likelihoods that follow from them.

    Args:
        channel: [frames, antennas, users]: H, whitened.
        samples: [frames, antennas, data slots]: y, whitened.
        per_user: Whether each user has a variance of its own.

    Attributes:
        setup_flops: The operations that the constructor stands for.
        flops: Those of `likelihood`.
    """

    def __init__(self, channel: Complex, samples: Complex, per_user: bool) -> None:
        frames, antennas, users = channel.shape
        slots, size = samples.shape[-1], min(antennas, users)
        self.setup_flops = 0
        if antennas > users:  # K combinations of the antennas say as much as all of them
            basis, channel = np.linalg.qr(channel)
            samples = adjoint(basis) @ samples
            self.setup_flops = Flops.gram(users, antennas) + Flops.information(
                antennas, users, slots
            )
        solving = Flops.gram(size, users) + Flops.cholesky(size) + Flops.solve(size, users)
        self.flops = slots * (solving + 22 * size * users + 9 * users)
        self._channel, self._samples, self._per_user = channel, samples, per_user
        self._mean: Complex = np.zeros((frames, users, slots), complex)
        self._variance: Real = np.ones((frames, users if per_user else 1, slots))

    def likelihood(self) -> tuple[Complex, Real]:
        """Return q, [frames, users, data slots], and p, whose axis of users may have length 1."""
        channel = self._channel[:, None]  # with an axis for the slots
        variance = self._variance.swapaxes(1, 2)[:, :, None]
        filters = (invert_plus_identity(channel * variance @ adjoint(channel)) @ channel).conj()
        residual = self._samples - self._channel @ self._mean
        response = self._shared(np.einsum("ftnk,fnk->fkt", filters, self._channel).real.clip(0))
        remainder = (1 - self._variance * response).clip(_LEAST_REMAINDER)
        innovation = np.einsum("ftnk,fnt->fkt", filters, residual)
        self._own = (innovation + response * self._mean) / remainder, response / remainder
        return self._own

    def update(
        self, shift: Complex, precision: Real, constellation: Constellation, damping: float
    ) -> None:
        """Find new priors, given the sum of all APs' likelihoods.

        With the posterior mean μ and variance w on the constellation, they are

            1 / V = 1 / w - p,    m / V = μ / w - q.

        The old prior stays where V would not be positive. Damping mixes old and new values of these
        two.
        """
        _, mean, variance = demap(shift, precision, constellation)
        variance = self._shared(variance.astype(float)).clip(_LEAST_VARIANCE)
        own_shift, own_precision = self._own
        new_precision = 1 / variance - own_precision
        weight = damping * (new_precision > 0)
        kept = (1 - weight) / self._variance
        self._variance = 1 / (kept + weight * new_precision)
        self._mean = self._variance * (kept * self._mean + weight * (mean / variance - own_shift))

    def update_flops(self, constellation: Constellation) -> int:
        """Return the operations of `update`."""
        return int(self._mean[0].size) * (Flops.moments(constellation) + 19)

    def _shared(self, values: Real) -> Real:
        return values if self._per_user else values.mean(1, keepdims=True)
