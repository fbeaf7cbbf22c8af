"""Preconditioned conjugate gradients for (I + G) x = b, where others compute the products G d.

Each data slot has its own b, and so its own steps. From x = 0 and r = b, with the preconditioner D:

    d = D⁻¹ r,    e = d + G d,
    (d, e) -= (d_j, e_j) e_jᴴ d / e_jᴴ d_j    for each earlier step j,
    α = dᴴ r / dᴴ e,    x += α d,    r -= α e.

In exact arithmetic only the last j matters, which gives the usual short recursion. That recursion
loses conjugacy once d and G d are rounded, and then does not end after K steps. This form does.
The overlaps are also taken off d before it is sent, which leaves less to cancel afterwards.
"""

import numpy as np

from cellfree.arrays import Complex, Real


def _inner(first: Complex, second: Complex) -> Complex:
    return np.asarray((first.conj() * second).sum(1, keepdims=True))


class ConjugateGradients:
    """The state of the solver.

    Args:
        matched: [frames, users, data slots]: b.
        preconditioner: [frames, users, 1]: D.
        rounding: The relative error of a product G d.

    Attributes:
        solution: [frames, users, data slots]: x.
    """

    def __init__(self, matched: Complex, preconditioner: Real, rounding: float) -> None:
        self.solution = np.zeros_like(matched)
        self._residual, self._preconditioner, self._rounding = matched, preconditioner, rounding
        self._steps: list[tuple[Complex, Complex]] = []  # d_j and e_j, scaled to e_jᴴ d_j = 1

    def direction(self) -> Complex:
        """Return the next d. Its largest entry in each slot is 1, which suits any codec."""
        direction = self._residual / self._preconditioner
        for earlier, earlier_image in self._steps:
            direction = direction - _inner(earlier_image, direction) * earlier
        return np.asarray(direction / abs(direction).max(1, keepdims=True).clip(1e-300))

    def step(self, direction: Complex, product: Complex) -> None:
        """Take a step, given d as it was sent, and G d."""
        image = direction + product
        before = abs(_inner(direction, image))
        for earlier, earlier_image in self._steps:
            overlap = _inner(earlier_image, direction)
            direction, image = direction - overlap * earlier, image - overlap * earlier_image
        # Since G is positive semidefinite, dᴴe ≥ dᴴd. A direction that falls far below that, or of
        # which only rounding errors are left, is skipped.
        curvature = _inner(direction, image).real
        least = np.maximum(_inner(direction, direction).real / 2, self._rounding * before)
        scale = 1 / np.sqrt(np.where(curvature > least, curvature, np.inf))
        direction, image = scale * direction, scale * image
        self._steps.append((direction, image))
        length = _inner(direction, self._residual)
        self.solution = self.solution + length * direction
        self._residual = self._residual - length * image

    @property
    def flops(self) -> int:
        """The operations of the last `direction` and `step`."""
        return int(self.solution[0].size) * (54 + 40 * (len(self._steps) - 1))
