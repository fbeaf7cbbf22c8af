import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag

from cellfree.dsp.detection import Information, detect_lmmse, lmmse
from cellfree.dsp.estimation import PilotMMSE, joint_mmse
from cellfree.dsp.known_symbols import known_symbols_mmse
from cellfree.phy.waveform.constellation import Constellation
from tests.helpers import DATA, batch, gaussian


def textbook_mmse(samples, sent, gain):
    """The Wiener filter over the slots, for samples = h @ sent + noise."""
    weighted = sent.conj().T * gain
    estimator = np.linalg.solve(weighted @ sent + np.eye(sent.shape[1]), weighted)
    return samples @ estimator, gain * (1 - np.diag(sent @ estimator).real)


def test_the_joint_estimate_equals_the_wiener_filter_even_with_a_gain_of_0():
    frames = batch(4)
    observation = frames.observations[5]
    observation = dataclasses.replace(observation, gain=observation.gain * (np.arange(8) != 1))
    symbols = observation.constellation.points[frames.symbols]
    belief = joint_mmse(observation, symbols, np.zeros(symbols.shape))
    sent = np.concatenate([observation.pilots.sequences, symbols], axis=-1)
    for f in range(4):
        mean, variance = textbook_mmse(observation.samples[f], sent[f], observation.gain[f])
        assert belief.mean[f] == pytest.approx(mean)
        assert belief.variance[f] == pytest.approx(variance)


@pytest.mark.parametrize("model", ["rayleigh", "local-scattering"])
def test_estimates_equal_the_wiener_filter_over_all_antennas_and_slots(model):
    frames = batch(
        1, {"channel.model": model, "aps.antennas": 3, "frame.pilot_assignment": "random"}
    )
    observation, symbols = frames.observations[5], Constellation(2).points[frames.symbols]
    shapes = observation.scattering.correlation(3)[0] if observation.scattering else [np.eye(3)] * 8
    prior = block_diag(
        *(gain * shape for gain, shape in zip(observation.gain[0], shapes, strict=True))
    )

    def wiener(slots):
        sent = np.concatenate([observation.pilots.sequences, symbols], axis=-1)[0, :, :slots]
        model = np.kron(sent.T, np.eye(3))
        gain = (
            prior
            @ model.conj().T
            @ np.linalg.inv(model @ prior @ model.conj().T + np.eye(3 * slots))
        )
        error = np.einsum("kakb->ab", (prior - gain @ model @ prior).reshape(8, 3, 8, 3))
        return (gain @ observation.samples[0, :, :slots].T.ravel()).reshape(8, 3).T, error

    estimator, (channel, error) = PilotMMSE(observation), wiener(6)
    whitener = estimator.whiten(np.eye(3)[None])[0]
    assert estimator.channel[0] == pytest.approx(channel)
    assert whitener @ (error + np.eye(3)) @ whitener.conj().T == pytest.approx(np.eye(3), abs=1e-8)
    assert known_symbols_mmse(observation, symbols)[0] == pytest.approx(wiener(16)[0])


def test_unknown_symbols_add_nothing_to_the_pilots():
    observation = batch(4).observations[0]
    belief = joint_mmse(observation, np.zeros((4, 8, 10), complex), np.ones((4, 8, 10)))
    assert belief.mean == pytest.approx(PilotMMSE(observation).channel)


@pytest.mark.parametrize("case", range(4))
def test_lmmse_gives_the_stored_reference_llrs(case):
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
    def draw(*shape):
        return rng.normal(size=(21, *shape, 2)) @ [1, 1j]

    h = draw(antennas, users) * 10 ** rng.uniform(-2, 3, (21, 1, users))
    y = h @ draw(users, slots) + draw(antennas, slots)
    shift, precision = lmmse(Information.of(h, y))
    for k in range(users):
        others = np.delete(h, k, 2)
        white = np.linalg.solve(np.eye(antennas) + others @ others.conj().mT, h[..., [k]]).conj().mT
        assert precision[:, k] == pytest.approx((white @ h[..., [k]])[:, 0].real, rel=1e-6)
        assert shift[:, k] == pytest.approx((white @ y)[:, 0], rel=1e-5)


@pytest.mark.parametrize("slots", [1, 9])
def test_lmmse_keeps_the_digits_of_a_very_weak_users_sinr(slots, rng):
    h = gaussian(rng, 10, 4, 3) * [30, 1e-8, 1]
    _, precision = lmmse(Information.of(h, gaussian(rng, 10, 4, slots)))
    weak, others = h[..., [1]], h[..., [0, 2]]
    sinr = weak.conj().mT @ np.linalg.solve(np.eye(4) + others @ others.conj().mT, weak)
    assert precision[:, 1] == pytest.approx(sinr[:, 0].real, rel=1e-6, abs=0)


@pytest.mark.parametrize("slots", [1, 9])
def test_lmmse_stays_finite_when_rounding_loses_the_noise(slots, rng):
    h = 1e10 * gaussian(rng, 50, 1, 3)
    shift, precision = lmmse(Information.of(h, h @ gaussian(rng, 50, 3, slots)))
    assert np.isfinite(shift).all()
    assert (np.isfinite(precision) & (precision >= 0)).all()


def test_lmmse_refuses_arrays_that_do_not_belong_together():
    with pytest.raises(ValueError, match=r"need \(5, 3, 3\)"):
        lmmse(Information(np.zeros((5, 2, 2), complex), np.zeros((5, 3, 1), complex)))


@pytest.mark.parametrize(("dtype", "tolerance"), [("c8", 1e-3), ("c16", 1e-9)])
@pytest.mark.parametrize(("antennas", "users", "slots"), [(16, 8, 1), (2, 5, 3), (1, 1, 16)])
def test_detect_lmmse_equals_the_plain_inverse_whatever_the_batch(
    antennas, users, slots, dtype, tolerance, rng
):
    h = (gaussian(rng, 19, antennas, users) * 10 ** rng.uniform(-3, 1, (19, 1, users))).astype(
        dtype
    )
    y = gaussian(rng, 19, antennas, slots).astype(dtype)
    shift, precision = detect_lmmse(h, y)
    gram, matched = Information.of(h.astype(complex), y.astype(complex))
    covariance = np.linalg.inv(np.eye(users) + gram)
    error = np.einsum("fkk->fk", covariance).real[..., None]
    response = np.einsum("fkj,fjk->fk", covariance, gram).real[..., None]
    assert shift == pytest.approx(covariance @ matched / error, rel=tolerance)
    assert precision == pytest.approx(response / error, rel=tolerance)
    alone = detect_lmmse(h[17:18], y[17:18])
    assert np.array_equal(alone[0], shift[17:18])
    assert np.array_equal(alone[1], precision[17:18])
