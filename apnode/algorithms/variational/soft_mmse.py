"""The linear baseline of VB: MMSE channel estimates from the pilots, and LMMSE detection.

Thoota and Murthy cite this baseline without giving its equations, so it is our reconstruction.
"""

import dataclasses

import numpy as np

from cellfree import Observation
from cellfree.arrays import Complex, Real
from cellfree.dsp import Flops, PilotMMSE, demap, detect_lmmse


def soft_mmse(observation: Observation, *, naive: bool) -> tuple[Complex, Real]:
    """Estimate the channel from the pilots, and detect the data as if the estimate were true.

    The antennas are taken as independent. With the MMSE estimate Ĥ, the detector is

        x̂_t = (Ĥᴴ Ĥ + n I)⁻¹ Ĥᴴ y_t.

    Its bias is removed, and what is left of the other users counts as Gaussian noise in the LLRs.

    Args:
        observation: The AP's samples and channel statistics.
        naive: If false, the noise power n includes the ADCs' distortion and the error of Ĥ. If
            true, n is only the noise before the ADCs, whose outputs are taken for exact samples.

    Returns:
        Ĥ, [frames, antennas, users], and the LLRs, [frames, users, data slots, bits].
    """
    observation = dataclasses.replace(observation, scattering=None)
    noise_amplitude = np.ones((1, 1, 1))
    if naive and observation.adc:  # rescale, so that the noise before the ADCs has unit power
        noise_amplitude = np.sqrt(observation.adc.noise)[:, None, None]
        observation = dataclasses.replace(
            observation,
            samples=observation.adc.levels(observation.samples) / noise_amplitude,
            gain=observation.gain / noise_amplitude[..., 0] ** 2,
        )
    estimator = PilotMMSE(observation)
    if naive:
        shift, precision = detect_lmmse(estimator.channel, observation.data)
    else:
        whitened_channel = estimator.whiten(estimator.channel)
        shift, precision = detect_lmmse(whitened_channel, estimator.whiten(observation.data))
    llr = demap(shift, precision, observation.constellation).llr
    return np.asarray(noise_amplitude * estimator.channel), llr


def soft_mmse_flops(observation: Observation) -> int:
    """Count `soft_mmse`, up to the symbols' likelihoods."""
    _, antennas, slots = observation.data.shape
    estimate = Flops.whitened_estimate(dataclasses.replace(observation, scattering=None))
    return estimate + Flops.detect_lmmse(antennas, observation.gain.shape[1], slots)
