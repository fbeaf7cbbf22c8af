"""A line of sight beside the scattered paths: Rician fading, and AWGN as its limit.

The line of sight carries the share κ of a user's gain β, and the scattered paths carry the rest:

    h = √β (√κ exp(jψ) a + √(1 - κ) R^(1/2) g)

The steering vector a is the array's response to the user's direction. Its entries have magnitude 1.
The phase ψ is uniform, and independent for each frame, AP and user, since it turns a full circle
when a user moves by one wavelength. So h has mean 0, and the covariance

    E[h hᴴ] = β (κ a aᴴ + (1 - κ) R).

`Awgn` and `Rician` read κ from the scenario. It goes into `Fading.direct_share`, and into
`WithLineOfSight`, which gives receivers that covariance. `small_scale.py` draws h. With a path loss
of TR 38.901 each link has its own κ, and `LineOfSightPerLink` gives the covariance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cellfree.arrays import Array, Complex, Real
from cellfree.phy.channel.base import ChannelModel, Dimensions, KeyValues
from cellfree.phy.channel.correlation import Correlation, LocalScattering
from cellfree.streams import Streams


@dataclass(frozen=True)
class LineOfSight(ChannelModel):
    """A model of how much of the gain arrives directly.

    Attributes:
        share: κ, above 0 and at most 1.
    """

    share: float


@dataclass(frozen=True)
class Awgn(LineOfSight):
    """No fading: all power arrives directly, and each coefficient has the magnitude √β."""

    share: float = 1.0


@dataclass(frozen=True)
class Rician(LineOfSight):
    """Rician fading. Its factor K is the direct power over the scattered power."""

    switch = "channel.rician_k_db"
    keys = ("channel.rician_k_db",)

    @classmethod
    def from_keys(cls, values: KeyValues, dimensions: Dimensions) -> Self:
        """Build the model with κ = K / (K + 1)."""
        k_factor = 10 ** (values["channel.rician_k_db"] / 10)
        return cls(k_factor / (k_factor + 1))


@dataclass(frozen=True)
class WithLineOfSight(Correlation):
    """The antennas' correlation with a line of sight: κ a aᴴ + (1 - κ) R.

    If the scattered paths have angles, the line of sight arrives at their array, from their mean
    direction. Otherwise it has the array of `LocalScattering`, and comes from the user's position.

    Attributes:
        share: κ.
        scattered: The model that gives R, or None if R is the identity.
    """

    share: float
    scattered: Correlation | None

    @property
    def _array(self) -> Correlation:
        """The model that has the angles and the steering vectors."""
        if self.scattered and self.scattered.angles:
            return self.scattered
        return LocalScattering(spread_rad=0.0)

    @property
    def angles(self) -> int:  # type: ignore[override]
        """The number of angles that describe how one user's signal arrives."""
        return self._array.angles

    @property
    def uses_height(self) -> bool:  # type: ignore[override]
        """Whether the array's angles depend on the heights."""
        return self._array.uses_height

    def draw_angles(self, streams: Streams, name: str, offset_m: Real) -> Real:
        """Draw or compute the angles, which the line of sight shares with the scattered paths."""
        return self._array.draw_angles(streams, name, offset_m)

    def directions(self, angle_rad: Real) -> Real:
        """Return the angles as the array's own model takes them."""
        return angle_rad

    def _shares(self, angle_rad: Real) -> Real | float:
        """Return κ, to broadcast against the matrices."""
        return self.share

    def steering(self, angle_rad: Real, antennas: int) -> Complex:
        """Return a, as [frames, users, antennas]."""
        return self._array.steering(self.directions(angle_rad), antennas)

    def matrices(self, angle_rad: Real, antennas: int) -> Array:
        """Return κ a aᴴ + (1 - κ) R, as [frames, users, antennas, antennas]."""
        steering = self.steering(angle_rad, antennas)
        direct = steering[..., :, None] * steering[..., None, :].conj()
        if self.scattered is None:
            scattered: Array = np.eye(antennas)
        else:
            scattered = self.scattered.matrices(self.directions(angle_rad), antennas)
        share = self._shares(angle_rad)
        return np.asarray(share * direct + (1 - share) * scattered)


@dataclass(frozen=True)
class LineOfSightPerLink(WithLineOfSight):
    """The same correlation, where each link has a κ of its own in place of `share`.

    A user's last angle is not one, but holds 1 - κ. So it reaches every node that needs the
    angles, and is counted with them. A float keeps its precision when κ is near 1.
    """

    @property
    def angles(self) -> int:  # type: ignore[override]
        """The number of the array's angles, and one more."""
        return self._array.angles + 1

    def with_shares(self, directions: Real, shares: Real) -> Real:
        """Join the result of `draw_angles` and κ, [frames, users], into this model's angles."""
        return np.dstack([directions, 1 - shares])

    def directions(self, angle_rad: Real) -> Real:
        """Return the angles without 1 - κ."""
        return angle_rad[..., 0] if self._array.angles == 1 else angle_rad[..., :-1]

    def _shares(self, angle_rad: Real) -> Real:
        return 1 - angle_rad[..., -1, None, None]
