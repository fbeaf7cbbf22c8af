import dataclasses

import numpy as np
import pytest

from apnode.linear.detection import lmmse
from apnode.linear.estimation import joint_mmse, pilot_mmse
from cellfree.phy.constellation import Constellation
from tests.helpers import DATA, batch


def textbook_mmse(samples, sent, gain):
    """The Wiener filter over the slots, for samples = h @ sent + noise."""
    weighted = sent.conj().T * gain
    estimator = np.linalg.solve(weighted @ sent + np.eye(sent.shape[1]), weighted)
    return samples @ estimator, gain * (1 - np.diag(sent @ estimator).real)


@pytest.mark.parametrize("with_data", [False, True])
def test_the_estimate_is_the_wiener_filters_even_with_a_gain_of_0(with_data):
    frames = batch(4)
    seen = frames.observations[5]
    seen = dataclasses.replace(seen, gain=seen.gain * (np.arange(8) != 1))
    symbols = seen.constellation.points[frames.symbols]
    belief = joint_mmse(seen, symbols, np.zeros(symbols.shape)) if with_data else pilot_mmse(seen)
    slots = 16 if with_data else 6
    sent = np.concatenate([seen.pilots.sequences, symbols], axis=-1)[..., :slots]
    for f in range(4):
        mean, variance = textbook_mmse(seen.samples[f, :, :slots], sent[f], seen.gain[f])
        assert belief.mean[f] == pytest.approx(mean)
        assert belief.variance[f] == pytest.approx(variance)


def test_unknown_symbols_add_nothing_to_the_pilots():
    seen = batch(4).observations[0]
    belief = joint_mmse(seen, np.zeros((4, 8, 10), complex), np.ones((4, 8, 10)))
    assert belief.mean == pytest.approx(pilot_mmse(seen).mean)


@pytest.mark.parametrize("case", range(4))
def test_lmmse_gives_the_golden_llrs(case):
    h, y, noise, llr = (
        np.load(DATA / "lmmse.npz")[f"{k}_{case}"] for k in ("h", "y", "noise", "llr")
    )
    qam = Constellation(llr.shape[-1])
    likelihood = lmmse(h, y[..., None], np.broadcast_to(noise[:, None], y.shape), qam)
    assert qam.llr(likelihood)[:, :, 0] == pytest.approx(llr)
