import itertools

import numpy as np
import pytest

from cellfree.phy.waveform.pilots import assign_greedily, hadamard_book
from tests.helpers import batch


def test_with_one_pilot_too_few_greedy_pairs_the_least_overlapping_users(rng):
    gain = rng.random((30, 4, 5)) ** 4
    for frame, assignment in zip(gain, assign_greedily(gain, 4), strict=True):
        unit = frame / np.linalg.norm(frame, axis=0)
        a, b = min(itertools.combinations(range(5), 2), key=lambda p: unit[:, p[0]] @ unit[:, p[1]])
        assert assignment[a] == assignment[b]
        assert set(assignment) == set(range(4))


def test_random_pilots_are_uniform():
    assignment = batch(1000, {"aps.count": 1, "frame.pilot_assignment": "random"}).pilots.assignment
    assert np.bincount(assignment.ravel()) / 8000 == pytest.approx(np.full(6, 1 / 6), abs=0.015)


@pytest.mark.parametrize("slots", [1, 6, 8])
def test_hadamard_pilots_are_orthogonal_at_any_length(slots):
    assert hadamard_book(slots) @ hadamard_book(slots).conj().T == pytest.approx(
        slots * np.eye(slots)
    )
