import numpy as np
import pytest

from tests.helpers import lone_node


def test_the_samples_are_those_of_a_convolution_with_a_cyclic_prefix():
    node, frames = lone_node("lte-4x4", 1, {"users.snr_db": 100})
    observation, grid = node.observation, node.setting.fading.grid
    sent = grid.spread(
        observation.pilots.sequences, observation.constellation.points[frames.symbols]
    )[0]
    in_time = np.fft.ifft(sent)
    streams = np.concatenate([in_time[..., -9:], in_time], axis=-1).reshape(4, -1)
    for taps, samples in zip(
        frames.channels[0][0], grid.spread(observation.samples)[0], strict=True
    ):
        received = sum(map(np.convolve, taps, streams))[:-9].reshape(7, -1)[:, 9:]
        assert np.std(samples - np.fft.fft(received)) == pytest.approx(1, abs=0.1)  # just the noise
