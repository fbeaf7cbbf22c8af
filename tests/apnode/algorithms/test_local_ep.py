import numpy as np
import pytest

from apnode import EvidenceFormat, LocalEP
from tests.apnode.algorithms.slow_ep import SlowEP
from tests.helpers import SMALL, batch


def nothing(observation):
    slots = observation.data.shape[-1]
    return EvidenceFormat(observation.constellation).zeros(*observation.gain.shape, slots)


@pytest.mark.parametrize(
    ("modulation", "antennas"),
    [("qpsk", 1), ("qpsk", 2), ("qpsk", 4), ("16qam", 2), ("16qam", 5), ("64qam", 1)],
)
def test_the_kernels_equal_their_slow_twin(modulation, antennas, rng):
    changes = {"frame.modulation": modulation, "aps.antennas": antennas, "frame.data": 4}
    observation = batch(3, SMALL | changes).observations[0]
    qam = observation.constellation
    fast = LocalEP(observation, damping=0.6)
    slow = [SlowEP(observation, frame, damping=0.6) for frame in range(3)]
    for _ in range(4):
        heard = rng.normal(0, 2, nothing(observation).shape).astype(np.float32)
        local = fast.update(heard)
        for frame, twin in enumerate(slow):
            twin.update(EvidenceFormat(qam).log_likelihood(heard[frame]))
    for frame, twin in enumerate(slow):
        expected = twin.log_likelihood - twin.log_likelihood[..., :1]
        assert EvidenceFormat(qam).log_likelihood(local[frame]) == pytest.approx(
            expected, 1e-3, 1e-3
        )
        assert pytest.approx(twin.belief()[0], 1e-3, 1e-4) == fast.channel(heard)[frame].T


def test_a_frames_result_does_not_depend_on_its_batch_even_in_the_fallback():
    observation = batch(37, {"users.power_dbm": 45, "frame.data": 100}).observations[5]

    def run(frames):
        ep = LocalEP(observation[frames], damping=1.0)
        for _ in range(20):
            local = ep.update(nothing(observation[frames]))
        return local, ep.channel(nothing(observation[frames])), ep.diverged

    whole, part = run(slice(None)), run(slice(19, 35))
    assert part[2].any()
    for of_whole, of_part in zip(whole, part, strict=True):
        assert np.array_equal(of_whole[19:35], of_part)


@pytest.mark.parametrize("antennas", [1, 2, 3])
def test_the_short_way_for_certain_symbols_gives_the_same_bits(antennas):
    """One doubtful frame sends the 15 beside it the long way."""
    observation = batch(16, {"aps.antennas": antennas}).observations[5]
    found = []
    for first_frame in (1e9, 0.1):
        ep = LocalEP(observation, 0.5)
        heard = nothing(observation) + np.float32(1e9) * np.sign(
            observation.data[:, :1, :, None].real
        )
        heard[0] = first_frame
        local = [ep.update(heard).copy() for _ in range(4)][-1]
        found.append((local[1:], ep.channel(heard)[1:]))
    assert np.array_equal(found[0][0], found[1][0])
    assert np.array_equal(found[0][1], found[1][1])
