"""The air from the APs to the users, which has the uplink's channel in the other direction.

AP l sends x_l, [antennas], in each data slot, and user k receives

    y_k = Σ_l exp(jθ_l) h_klᴴ x_l + n_k,        n_k ~ CN(0, 1).

An AP at its power limit has E‖x_l‖² = 1. So h_kl is the uplink's channel with the AP's full power
in place of the user's. θ_l is the error of the AP's phase calibration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Complex, Flags, Real, adjoint
from cellfree.phy.frames import Batch, Observation
from cellfree.streams import Streams


@dataclass(frozen=True)
class Downlink:
    r"""What every node knows of the downlink. A precoder finds it in `setting.downlink`.

    Attributes:
        snr_db: An AP's power limit over a user's noise power, before any path loss.
        phase_error_rad: The standard deviation $\sigma$ of the phase $\theta_l$ by which AP $l$
            turns all that it sends. It is Gaussian, and independent between APs and frames, so
            $E\,e^{j\theta_l} = e^{-\sigma^2 / 2}$. No node knows $\theta_l$ itself.
        gain_ratio: An observation's `downlink_gain` over its `gain`, if that is one number for all
            APs and users. It is None with unequal uplink powers, with ADCs and with other cells.

    Examples:
        >>> Downlink(snr_db=23 + 94).phase_error_rad
        0.0
    """

    snr_db: float
    phase_error_rad: float = 0.0
    gain_ratio: float | None = None


class EffectiveChannel(NamedTuple):
    r"""All that the users know of the downlink: $y_k = g_k s_k + z_k$.

    $s_k$ is the user's symbol, and $g_k = E\,y_k s_k^*$ its mean effective channel. The mean is
    over the fading, the noise and the phase errors of one drop. The rest $z_k$ is uncorrelated
    with $s_k$. It holds the fluctuation of the user's own channel, the interference and the noise.

    Attributes:
        mean: $g_k$, as `[frames, users]`. It may be real.
        variance: $E|z_k|^2$, as `[frames, users]`. It includes the noise, and so is at least 1.
        has_converged: `[frames]`, or None. If `run_cpu` returns it, the run warns of the frames in
            which the search for the precoder's powers did not converge.

    Examples:
        >>> import numpy as np
        >>> EffectiveChannel(mean=np.array([[3.0]]), variance=np.array([[1.5]])).sinr
        array([[6.]])
    """

    mean: Complex | Real
    variance: Real
    has_converged: Flags | None = None

    @property
    def sinr(self) -> Real:
        """The SINR of the hardening bound, $|g_k|^2 / E|z_k|^2$, as `[frames, users]`."""
        return np.asarray(np.abs(self.mean) ** 2 / self.variance)


def before_precoding(batch: Batch, downlink: Downlink) -> dict[int, Observation]:
    """Return what each AP knows when it precodes: its pilot slots, and its statistics."""
    return {
        ap: replace(
            observation,
            samples=observation.samples[..., : batch.pilots.slots].copy(),
            data_power=None,
            downlink_gain=batch.gains[ap] * _power_ratio(batch, downlink),
            frame_numbers=np.array(batch.frames),
        )
        for ap, observation in batch.observations.items()
    }


def propagate(
    signals: Mapping[int, Complex], batch: Batch, downlink: Downlink, streams: Streams
) -> Complex:
    """Return what the users receive, without their noise, as [frames, users, data slots].

    The APs are added in the order of their numbers, so that every engine rounds alike.

    Args:
        signals: By AP, x_l as [frames, antennas, data slots]. Any other AP is silent.
        batch: The frames, with the true channels of these APs.
        downlink: The power and the phase error.
        streams: The random numbers of the phase errors.
    """
    assert batch.channels is not None
    assert batch.symbols is not None
    received = np.zeros(batch.symbols.shape, complex)
    for ap in sorted(signals):
        channel = adjoint(batch.channels[ap])
        if ap in batch.noise:  # undo the scaling of the AP's front end
            channel = channel * np.sqrt(batch.noise[ap])[:, None, None]
        if downlink.phase_error_rad:
            error_rad = downlink.phase_error_rad * streams.normal(f"phase error {ap}", 1, 1)
            channel = channel * np.exp(1j * error_rad)
        received += channel @ signals[ap]
    received *= np.sqrt(_power_ratio(batch, downlink))[..., None]
    return received


def _power_ratio(batch: Batch, downlink: Downlink) -> Real:
    """Return an AP's limit over each user's uplink power, which broadcasts to [frames, users]."""
    assert batch.user_power is not None
    return np.asarray(10 ** (downlink.snr_db / 10) / batch.user_power)
