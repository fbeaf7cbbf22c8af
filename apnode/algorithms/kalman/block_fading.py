"""Semi-blind estimates of a channel that is taken to hold for the frame."""

import numpy as np

from apnode.algorithms.kalman.modes import Modes
from cellfree import Observation
from cellfree.arrays import Complex, adjoint
from cellfree.dsp import invert_plus_identity


def alternate(observation: Observation, iterations: int, *, expected: bool) -> Complex:
    """From the pilots on, estimate Gaussian symbols and the channel in turns.

    Args:
        observation: One AP's.
        iterations: How many turns.
        expected: Whether the symbols' covariance counts, as in EM, or not, as in least squares.

    Returns:
        [frames, antennas, users].
    """
    modes, pilots = Modes(observation), observation.pilots.sequences
    frames, groups, rows, slots = modes.samples.shape
    samples, amplitude = modes.samples.reshape(frames, -1, slots), modes.amplitude[:, :, None]
    outer = amplitude.swapaxes(2, 3) * amplitude

    def fit(sent: Complex, unsure: Complex | float) -> Complex:
        gram = (sent @ adjoint(sent) + unsure)[:, None]
        matched = samples[..., : sent.shape[-1]] @ adjoint(sent)
        covariance = outer * invert_plus_identity(outer * gram)
        return np.reshape(matched.reshape(frames, groups, rows, -1) @ covariance, matched.shape)

    channel, data = fit(pilots, 0.0), samples[..., pilots.shape[-1] :]
    for _ in range(iterations):
        covariance = invert_plus_identity(adjoint(channel) @ channel)
        sent = np.concatenate([pilots, covariance @ (adjoint(channel) @ data)], axis=-1)
        channel = fit(sent, data.shape[-1] * covariance if expected else 0.0)
    return modes.at_antennas(channel.reshape(frames, groups, rows, -1))
