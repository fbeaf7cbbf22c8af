import numpy as np
import pytest

from apnode import EvidenceFormat
from apnode.algorithms.ep import sums
from cellfree.phy.waveform.constellation import Constellation


def arrays(rng, count, width=2):
    """In both orders, some read-only, and of a size that fills no vector."""
    found = [rng.standard_normal((37, 3, 7, width), np.float32) for _ in range(count)]
    found[::2] = map(np.asfortranarray, found[::2])
    for each in found[::3]:
        each.flags.writeable = False
    return found


@pytest.mark.parametrize("count", range(11))
def test_any_number_of_links_gives_the_sums_of_numpy(rng, count):
    local, heard, *backs = arrays(rng, count + 2)
    assert np.array_equal(sums.total(backs, local), sum(backs, np.zeros_like(local)))
    for news, back in zip(sums.extrinsic(local, heard, backs, 1e30), backs, strict=True):
        assert np.array_equal(news, local + heard - back)


def test_only_the_symbol_whose_evidence_is_beyond_the_limit_is_scaled(rng):
    local, heard, back = arrays(rng, 3)
    heard[36, 2, 6] = 10, -400
    (news,) = sums.extrinsic(local, heard, [back], 100)
    expected = local + heard - back
    expected[36, 2, 6] *= 100 / abs(local + heard)[36, 2, 6, 1]
    assert news == pytest.approx(expected)


@pytest.mark.parametrize("bits", [2, 4, 6])
def test_decisions_are_the_likeliest_points(rng, bits):
    constellation = Constellation(bits)
    local, heard = (np.round(each) for each in arrays(rng, 2, EvidenceFormat(constellation).width))
    likeliest = EvidenceFormat(constellation).log_likelihood(local + heard).argmax(-1)  # with ties
    decided = np.empty(likeliest.shape, np.uint8, "F")
    sums.decide(local, heard, decided)
    assert np.array_equal(decided, likeliest)
