"""The kernel for normal numbers gives those of NumPy, so a seed keeps its frames."""

import numpy as np
import pytest

from cellfree.phy.ziggurat import fill_normal


@pytest.mark.parametrize(("size", "seeds"), [(1, 300), (40, 300), (500_000, 1)])
def test_the_numbers_are_numpys_also_in_the_tail_and_when_the_words_run_out(size, seeds):
    for seed in range(seeds):
        drawn = np.empty((1, size))
        fill_normal(np.random.PCG64(seed), drawn)
        expected = np.random.default_rng(seed).standard_normal((1, size))
        np.testing.assert_allclose(drawn, expected, rtol=1e-11)
