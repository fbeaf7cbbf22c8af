"""Evidence on symbols: the form that (13), (35) and (36) take here.

Evidence is [frames, users, data slots, width] in float32, and that of several APs adds. For QPSK
it is the two LLRs. Otherwise it is each point's log-likelihood over that of point 0.
"""

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy.constellation import Constellation

_CERTAIN = 1e30


def width(constellation: Constellation) -> int:
    """How many values one symbol's evidence has."""
    return 2 if constellation.order == 4 else constellation.order - 1


def log_likelihood(evidence: Real, constellation: Constellation) -> Real:
    """Evidence as [..., points]."""
    if constellation.order == 4:
        return np.asarray(-evidence.astype(float) @ constellation.labels.T)
    return np.concatenate([np.zeros_like(evidence[..., :1]), evidence], axis=-1)


def decide(evidence: Real, constellation: Constellation) -> tuple[Integers, Real]:
    """The likeliest symbols, and their bits' LLRs."""
    if constellation.order == 4:
        return constellation.decide(evidence), evidence
    values = log_likelihood(evidence, constellation)
    return values.argmax(-1), constellation.llr(values)


def certain_of(symbols: Integers, constellation: Constellation) -> Real:
    """Evidence that outweighs any samples."""
    if constellation.order == 4:
        signs = 1 - 2 * constellation.labels
    else:
        identity = np.eye(constellation.order, dtype=int)
        signs = identity[:, 1:] - identity[:, :1]
    return np.asfortranarray(_CERTAIN * signs[symbols], np.float32)
