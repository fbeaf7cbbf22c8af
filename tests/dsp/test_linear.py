import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag

from cellfree.dsp.detection import Information, lmmse
from cellfree.dsp.estimation import PilotMMSE, joint_mmse, known_symbols_mmse
from cellfree.phy.waveform.constellation import Constellation
from tests.helpers import DATA, batch


def textbook_mmse(samples, sent, gain):
    """The Wiener filter over the slots, for samples = h @ sent + noise."""
    weighted = sent.conj().T * gain
    estimator = np.linalg.solve(weighted @ sent + np.eye(sent.shape[1]), weighted)
    return samples @ estimator, gain * (1 - np.diag(sent @ estimator).real)


def test_the_joint_estimate_is_the_wiener_filters_even_with_a_gain_of_0():
    frames = batch(4)
    seen = frames.observations[5]
    seen = dataclasses.replace(seen, gain=seen.gain * (np.arange(8) != 1))
    symbols = seen.constellation.points[frames.symbols]
    belief = joint_mmse(seen, symbols, np.zeros(symbols.shape))
    sent = np.concatenate([seen.pilots.sequences, symbols], axis=-1)
    for f in range(4):
        mean, variance = textbook_mmse(seen.samples[f], sent[f], seen.gain[f])
        assert belief.mean[f] == pytest.approx(mean)
        assert belief.variance[f] == pytest.approx(variance)


@pytest.mark.parametrize("model", ["rayleigh", "local-scattering"])
def test_estimates_equal_the_wiener_filter_over_all_antennas_and_slots(model):
    frames = batch(
        1, {"channel.model": model, "aps.antennas": 3, "frame.pilot_assignment": "random"}
    )
    seen, symbols = frames.observations[5], Constellation(2).points[frames.symbols]
    shapes = seen.scattering.correlation(3)[0] if seen.scattering else [np.eye(3)] * 8
    prior = block_diag(*(gain * shape for gain, shape in zip(seen.gain[0], shapes, strict=True)))

    def wiener(slots):
        sent = np.concatenate([seen.pilots.sequences, symbols], axis=-1)[0, :, :slots]
        model = np.kron(sent.T, np.eye(3))
        gain = (
            prior
            @ model.conj().T
            @ np.linalg.inv(model @ prior @ model.conj().T + np.eye(3 * slots))
        )
        error = np.einsum("kakb->ab", (prior - gain @ model @ prior).reshape(8, 3, 8, 3))
        return (gain @ seen.samples[0, :, :slots].T.ravel()).reshape(8, 3).T, error

    estimator, (channel, error) = PilotMMSE(seen), wiener(6)
    whitener = estimator.whiten(np.eye(3)[None])[0]
    assert estimator.channel[0] == pytest.approx(channel)
    assert whitener @ (error + np.eye(3)) @ whitener.conj().T == pytest.approx(np.eye(3), abs=1e-8)
    assert known_symbols_mmse(seen, symbols)[0] == pytest.approx(wiener(16)[0])


def test_unknown_symbols_add_nothing_to_the_pilots():
    seen = batch(4).observations[0]
    belief = joint_mmse(seen, np.zeros((4, 8, 10), complex), np.ones((4, 8, 10)))
    assert belief.mean == pytest.approx(PilotMMSE(seen).channel)


@pytest.mark.parametrize("case", range(4))
def test_lmmse_gives_the_golden_llrs(case):
    h, y, noise, llr = (
        np.load(DATA / "lmmse.npz")[f"{k}_{case}"] for k in ("h", "y", "noise", "llr")
    )
    qam = Constellation(llr.shape[-1])
    amplitude = np.sqrt(noise)[:, None, None]
    likelihood = qam.log_likelihood(*lmmse(Information.of(h / amplitude, y[..., None] / amplitude)))
    assert qam.llr(likelihood)[:, :, 0] == pytest.approx(llr)


@pytest.mark.parametrize(
    ("antennas", "users", "slots"), [(16, 8, 1), (3, 5, 4), (1, 1, 2), (4, 3, 9)]
)
def test_lmmse_gives_each_user_its_sinr_when_gains_span_100_db(antennas, users, slots, rng):
    def gaussian(*shape):
        return rng.normal(size=(21, *shape, 2)) @ [1, 1j]

    h = gaussian(antennas, users) * 10 ** rng.uniform(-2, 3, (21, 1, users))
    y = h @ gaussian(users, slots) + gaussian(antennas, slots)
    shift, precision = lmmse(Information.of(h, y))
    for k in range(users):
        others = np.delete(h, k, 2)
        white = np.linalg.solve(np.eye(antennas) + others @ others.conj().mT, h[..., [k]]).conj().mT
        assert precision[:, k] == pytest.approx((white @ h[..., [k]])[:, 0].real, rel=1e-6)
        assert shift[:, k] == pytest.approx((white @ y)[:, 0], rel=1e-5)
