"""An AP's front end, which turns the signal at its antennas into samples of unit noise power."""

from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.phy.adc import Conversion, Quantizer


@dataclass(frozen=True)
class FrontEnd:
    """The gain control, the ADCs and the scaling of one AP, for a batch of frames.

    Interference and the ADCs' distortion count as noise, so every receiver allows for them without
    knowing of them. Relative to the thermal noise, one antenna has these powers:

        N_a = 1 + c Σ_k β_k          noise and interference, before the ADCs
        P   = N_a + E_s Σ_k β_k      the whole signal that the gain control expects
        N   = N_a + E[d²] P          all that counts as noise, after the ADCs

    E[d²] is the distortion power of `Quantizer.bussgang`, or 0 without ADCs.

    Attributes:
        gain: β, as [frames, users].
        interference: c, the power from other cells over the power from this cell's users.
        symbol_energy: E_s, a user's mean energy per slot.
        quantizer: The ADCs' quantizer, or None if the samples stay exact.
    """

    gain: Real
    interference: float
    symbol_energy: float
    quantizer: Quantizer | None

    @property
    def _analog_noise(self) -> Real:
        """N_a, as [frames]."""
        noise: Real = 1 + self.interference * self.gain.sum(1)
        return noise

    @property
    def _input_power(self) -> Real:
        """P, as [frames]."""
        power: Real = self._analog_noise + self.symbol_energy * self.gain.sum(1)
        return power

    @property
    def noise(self) -> Real:
        """N, the power of all that counts as noise, as [frames]."""
        distortion = self.quantizer.bussgang[1] if self.quantizer else 0.0
        return self._analog_noise + distortion * self._input_power

    def convert(self, signal: Complex) -> tuple[Complex, Conversion | None]:
        """Quantize a signal, and scale it to unit noise power.

        Without ADCs, y becomes y / √N. With the quantizer Q, whose Bussgang gain is g, each real
        and imaginary part becomes σ Q(y / σ) / (g √N), where σ = √(P / 2).

        Args:
            signal: y, as [frames, antennas, slots].

        Returns:
            The samples, in the same shape, and how they were quantized, or None without ADCs.
        """
        noise_amplitude = np.sqrt(self.noise)[:, None, None]
        if self.quantizer is None:
            samples = np.asarray(signal / noise_amplitude) if self.interference else signal
            return samples, None
        bussgang_gain, _ = self.quantizer.bussgang
        deviation = np.sqrt(self._input_power / 2)[:, None, None]
        levels = self.quantizer.quantize(signal.view(float) / deviation)
        levels *= deviation / (noise_amplitude * bussgang_gain)
        conversion = Conversion(
            self.quantizer,
            deviation=(deviation / noise_amplitude).ravel(),
            noise=self._analog_noise / self.noise,
        )
        return levels.view(complex), conversion
