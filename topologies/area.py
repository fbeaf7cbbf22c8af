"""The ground on which users stand."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.floating[Any]]
"""[..., 2]: metres east and north."""


@dataclass(frozen=True)
class Area:
    """A convex polygon, given by its `corners` in order."""

    corners: Points

    def place(self, uniforms: Points) -> Points:
        """Turn [..., 3] numbers, uniform on [0, 1), into points uniform over the area."""
        spokes = self.corners[1:] - self.corners[0]  # they cut the polygon into triangles
        sizes = np.abs(spokes[:-1, 0] * spokes[1:, 1] - spokes[:-1, 1] * spokes[1:, 0]).cumsum()
        triangle = np.searchsorted(sizes[:-1], uniforms[..., 0] * sizes[-1], side="right")
        reach, turn = np.sqrt(uniforms[..., 1:2]), uniforms[..., 2:3]
        edge = (1 - turn) * spokes[triangle] + turn * spokes[triangle + 1]
        points: Points = self.corners[0] + reach * edge
        return points
