"""Evidence on symbols: the form that (13), (35) and (36) take here.

Evidence is [frames, users, data slots, width] in float32, and that of several APs adds. For QPSK
it is the two LLRs. Otherwise it is each point's log-likelihood over that of point 0.
"""

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.phy import Constellation

_CERTAIN = 1e30


def width(constellation: Constellation) -> int:
    """How many values one symbol's evidence has."""
    return 2 if constellation.order == 4 else constellation.order - 1


def log_likelihood(evidence: Real, constellation: Constellation) -> Real:
    """Evidence as [..., points]."""
    if constellation.order == 4:
        return np.asarray(-evidence.astype(float) @ constellation.labels.T)
    return np.concatenate([np.zeros_like(evidence[..., :1]), evidence], axis=-1)


def decide(evidence: Real, constellation: Constellation) -> Integers:
    """The likeliest symbols."""
    if constellation.order == 4:
        return constellation.decide(evidence)
    return np.asarray(log_likelihood(evidence, constellation).argmax(-1), np.uint8)


def llr(evidence: Real, constellation: Constellation) -> Real:
    """Each bit's LLR: [..., bits]."""
    if constellation.order == 4:
        return evidence
    return np.asfortranarray(constellation.llr(log_likelihood(evidence, constellation)))


def from_llr(llr: Real, constellation: Constellation) -> Real:
    """The evidence of independent bits, for more than 4 points."""
    return np.asfortranarray(-llr @ constellation.labels[1:].T.astype(np.float32))


def restraint(evidence: Real, limit: float) -> Real | None:
    """For each symbol, the factor that keeps its evidence within `limit`; None if all are 1."""
    if max(evidence.max(), -evidence.min()) <= limit:
        return None
    return np.asarray(limit / np.maximum(abs(evidence).max(-1, keepdims=True), limit))


def within(evidence: Real, limit: float) -> Real:
    """Evidence scaled by its `restraint`."""
    scale = restraint(evidence, limit)
    return evidence if scale is None else scale * evidence


def certain_of(symbols: Integers, constellation: Constellation) -> Real:
    """Evidence that outweighs any samples."""
    if constellation.order == 4:
        signs = 1 - 2 * constellation.labels
    else:
        identity = np.eye(constellation.order, dtype=int)
        signs = identity[:, 1:] - identity[:, :1]
    return np.asfortranarray(_CERTAIN * signs[symbols], np.float32)
