"""The BP-MF-EP receivers against stored LLRs, the printed equations, and reference results."""

import numpy as np
import pytest

from apnode.algorithms.bp_mf import equalizers
from apnode.algorithms.bp_mf.enumeration import JointMapEqualizer, joint_map
from apnode.algorithms.bp_mf.graph import Likelihood, MeanFieldGraph
from apnode.algorithms.bp_mf.tap_sweep import TapSweep
from apnode.algorithms.ofdm_shared.resource_grid import GridFrames
from cellfree.phy.waveform.constellation import Constellation
from tests.helpers import DATA, gaussian, lone_node, preset_rows

TINY = {"aps.antennas": 2, "users.count": 2, "frame.subcarriers": 12, "channel.taps": 3}


def tiny_frame():
    node, _ = lone_node("lte-4x4", 1, TINY | {"users.snr_db": 6})
    return GridFrames(node.observation, node.setting.fading)


@pytest.mark.parametrize("case", range(3))
def test_joint_map_llrs_are_the_golden_ones(case):
    golden = np.load(DATA / "joint_map.npz")
    h, y, noise, prior, llr = (golden[f"{n}_{case}"] for n in ("h", "y", "noise", "prior", "llr"))
    matching, qam = h.conj().swapaxes(1, 2) / noise[:, None, None], Constellation(llr.shape[-1])
    found, _, _ = joint_map(matching @ h, (matching @ y[..., None])[..., 0], prior, qam)
    assert found.clip(-60, 60) == pytest.approx(llr.clip(-60, 60), abs=1e-3)


def test_an_iteration_equals_the_printed_sweep_over_the_taps_with_the_exact_moments():
    frames = tiny_frame()
    y = frames.samples[0]
    d = frames.transform  # the paper's name for the Fourier transform
    powers = frames.profile[0].ravel()
    pilots, is_data = (part[0] for part in frames.symbol_priors())
    pairs = frames.constellation.points[np.indices((4, 4)).reshape(2, -1)]

    def sweep(taps, mean, second):  # (60) to (63)
        a = np.einsum("lk,pk,njtk->nljp", d.conj(), d, second).reshape(6, 6) + np.diag(1 / powers)
        c = np.einsum("lk,ntk,mtk->mnl", d.conj(), mean.conj(), y).reshape(2, 6)
        for i in range(6):
            taps[:, i] += (c[:, i] - taps @ a[i]) / a[i, i]
        return (1 / a.diagonal().real).reshape(2, 3).sum(1)

    taps, mean = np.zeros((2, 6), complex), pilots.copy()
    second = mean.conj()[:, None] * mean
    variance = sweep(taps, mean, second)
    for t, k in np.argwhere(is_data[0]):  # (70)
        misfit = abs(y[:, t, k, None] - taps.reshape(2, 2, 3) @ d[:, k] @ pairs) ** 2
        weights = np.exp(-misfit.sum(0) - 2 * variance @ abs(pairs) ** 2)
        weighted = pairs * weights / weights.sum()
        mean[:, t, k], second[..., t, k] = weighted.sum(1), pairs.conj() @ weighted.T
    sweep(taps, mean, second)

    graph = MeanFieldGraph(frames, JointMapEqualizer(frames), TapSweep(frames))
    graph.detect(None)
    assert graph.update_channel(None)[0].reshape(2, 6) == pytest.approx(taps, abs=1e-4)


@pytest.mark.parametrize("kind", [equalizers.GaussianEqualizer, equalizers.EPEqualizer])
def test_a_gaussian_equalizer_is_the_lmmse_filter_with_the_others_priors(kind, rng):
    frames = tiny_frame()
    h, qam = gaussian(rng, 12, 3, 2), frames.constellation
    gram, matched = np.einsum("kmn,kmj->njk", h.conj(), h), 2 * gaussian(rng, 1, 2, 7, 12)
    prior, equalizer = rng.normal(0, 2, (*frames.data_shape, 2)), kind(frames)
    likelihood = Likelihood(gram[None], matched)
    equalizer.detect(likelihood, None)
    belief, llr = equalizer.symbol_moments(prior), equalizer.detect(likelihood, prior)

    covariance = np.zeros((2, 2, 12), complex)
    for slot, (t, k) in enumerate(np.argwhere(frames.symbol_priors()[1][0, 0])):
        j, u = gram[..., k], matched[0, :, t, k]

        def message(shift, precision, j=j, u=u):  # with the other user integrated out
            coupling = j[[0, 1], [1, 0]] / (j.diagonal().real + precision)[::-1]
            own_precision = (j.diagonal() - coupling * j[[1, 0], [0, 1]]).real
            return u - coupling * (u + shift)[::-1], own_precision

        from_equalizer = message(0, 1) if kind is equalizers.EPEqualizer else np.zeros((2, 2))
        mean, variance = qam.moments(
            qam.log_likelihood(*from_equalizer) - prior[0, :, slot] @ qam.labels.T
        )
        is_proper = 1 / variance > from_equalizer[1]  # (24) and (25)
        shift = mean / variance - is_proper * from_equalizer[0]
        precision = 1 / variance - is_proper * from_equalizer[1]
        expected = qam.llr(qam.log_likelihood(*message(shift, precision)))
        assert llr[0, :, slot] == pytest.approx(expected, rel=1e-3, abs=1e-3)
        inverse = np.linalg.inv(j + np.diag(precision))
        covariance[..., k] += inverse.T
        assert belief.mean[0, :, t, k] == pytest.approx(inverse @ (u + shift), abs=1e-3)
    assert belief.covariance[0] == pytest.approx(covariance, abs=1e-3)


def test_in_the_waterfall_the_equalizers_rank_as_in_the_paper():
    ep, exact, extrinsic, original, genie = preset_rows("lte-4x4", None, 12, {"users.snr_db": 2.75})
    assert genie.ber < exact.ber < ep.ber < min(extrinsic.ber, original.ber)
    assert len(ep.ber_by_iteration) == len(ep.nmse_db_by_iteration) == 20


def test_above_the_waterfall_the_channel_is_known_as_if_all_slots_were_pilots():
    rows = preset_rows("lte-4x4", ["bp-mf-ep"], 8, {"users.snr_db": [5, 12, 30]})
    assert [row.bit_errors + row.diverged_frames for row in rows] == [0, 0, 0]
    assert [row.nmse_db for row in rows] == pytest.approx([-21.7, -28.7, -46.7], abs=0.4)


def test_16_qam_works_with_other_antenna_counts():
    changes = TINY | {"frame.subcarriers": 48, "aps.antennas": 5, "frame.modulation": "16qam"}
    rows = preset_rows("lte-4x4", None, 4, changes | {"users.snr_db": 12})
    assert [(row.bits, row.bit_errors) for row in rows] == [(4 * 2 * (2 * 304 - 6), 0)] * 5
