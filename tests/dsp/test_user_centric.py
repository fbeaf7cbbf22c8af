"""User-centric combining, against the monograph's values and against its formulas written out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import exp1

from cellfree import Observation
from cellfree.dsp import CentralCombining, LargeScaleDecoding, LocalCombining, PilotMMSE
from cellfree.dsp.fading_draws import Drops, stratified_white
from cellfree.dsp.user_centric import estimates
from cellfree.phy import Constellation, Pilots, Scattering
from cellfree.phy.channel.correlation import LocalScattering
from cellfree.phy.waveform.pilots import dft_book
from cellfree.study import spectral_efficiency
from tests import vectors
from tests.helpers import gaussian, job

CENTRAL = ["mmse", "p-mmse", "p-rzf", "mr"]
LOCAL = ["l-mmse", "lp-mmse", "mr"]
PILOTS = 3


def network(seed, antennas=2, aps=4, users=7, frames=1, snr_db=10, correlated=True, interference=0):
    """Random gains, angles, pilots, clusters, data powers and samples."""
    rng = np.random.default_rng(seed)
    pilots = Pilots(dft_book(PILOTS), rng.integers(PILOTS, size=(frames, users)))
    data_power = rng.uniform(0.05, 1, (frames, users))
    masters = rng.integers(aps, size=(frames, users))
    observations = []
    for ap in range(aps):
        gain = 10 ** (rng.normal(snr_db, 8, (frames, users)) / 10)
        angles = rng.uniform(-1, 1, (frames, users))
        observations.append(
            Observation(
                gaussian(rng, frames, antennas, PILOTS + 2) * np.sqrt(gain.sum(1))[:, None, None],
                gain,
                pilots,
                Constellation(2),
                Scattering(angles, LocalScattering(0.3)) if correlated else None,
                interference / gain.sum(1).max(),
                serves=(masters == ap) | (rng.random((frames, users)) < 0.2),
                data_power=data_power,
            )
        )
    return observations


class Formulas:
    """The monograph's formulas for a network's first frame, with all antennas in one vector."""

    def __init__(self, aps):
        antennas, self.users = aps[0].samples.shape[1], aps[0].gain.shape[1]
        self.pilots, self.powers = aps[0].pilots.assignment[0], aps[0].data_power[0]
        self.serves = np.array([ap.serves[0] for ap in aps])
        self.ap_of_antenna = np.repeat(np.arange(len(aps)), antennas)
        one = np.eye(antennas)
        shapes = [ap.scattering.correlation(antennas)[0] if ap.scattering else one for ap in aps]
        by_ap = [ap.gain[0, :, None, None] * shape for ap, shape in zip(aps, shapes, strict=True)]
        self.prior = np.array([block_diag(*each) for each in zip(*by_ap, strict=True)])
        noises = [ap.noise_covariance() for ap in aps]
        self.noise = block_diag(*(one if each is None else each[0] for each in noises))
        self.sharing = self.pilots[:, None] == self.pilots
        self.despread = np.tensordot(self.sharing, self.prior, 1) + self.noise / PILOTS
        self.filter = self.prior @ np.linalg.inv(self.despread)
        self.error = self.filter @ (self.despread - self.prior)

    def draw(self, count):
        """Return true channels and their estimates, as [draws, antennas, users]."""
        rng, size = np.random.default_rng(0), len(self.noise)
        channel = np.linalg.cholesky(self.prior) @ gaussian(rng, self.users, size, count)
        noise = np.linalg.cholesky(self.noise / PILOTS) @ gaussian(rng, PILOTS, size, count)
        despread = np.tensordot(self.sharing, channel, 1) + noise[self.pilots]
        return channel.T, (self.filter @ despread).T

    def combiners(self, estimates, scheme, powers):
        combiners = np.zeros_like(estimates)
        for k in np.flatnonzero(self.serves.any(0)):
            used = self.serves[self.ap_of_antenna, k]
            h = estimates[:, used]
            if scheme == "mr":
                combiners[:, used, k] = h[..., k]
                continue
            p = powers * (self.serves[self.serves[:, k]].any(0) | (scheme == "mmse"))
            fixed = self.noise + (scheme != "p-rzf") * np.tensordot(p, self.error, 1)
            matrix = (h * p) @ h.conj().swapaxes(1, 2) + fixed[np.ix_(used, used)]
            combiners[:, used, k] = np.linalg.solve(matrix, h[..., k, None])[..., 0] * p[k] ** 0.5
        return combiners

    def sinr(self, combiners, estimates):
        received = abs(combiners.conj().swapaxes(1, 2) @ estimates) ** 2 * self.powers
        others = (received * (1 - np.eye(self.users))).sum(2)
        covariance = self.noise + np.tensordot(self.powers, self.error, 1)
        noise = (combiners.conj() * (covariance @ combiners)).sum(1).real
        return np.einsum("dkk->dk", received) / (others + noise)


def as_central(scheme):
    return {"l-mmse": "mmse", "lp-mmse": "p-mmse"}.get(scheme, scheme)


def decoding(aps, scheme, weights, **options):
    moments = [LocalCombining(each, scheme, ap, **options).moments() for ap, each in enumerate(aps)]
    return LargeScaleDecoding(moments, weights, aps[0].data_power, **options)


@pytest.mark.parametrize("name", vectors.NETWORKS)
def test_one_drop_of_fixed_gains_gives_the_monograph_s_values(name, tmp_path):
    reference = vectors.load(name)

    def drops(changes=()):
        aps = vectors.observations(name, tmp_path, changes=changes)
        return [Drops(**vars(ap), seed=0, numbers=np.arange(1), known=known) for ap in aps]

    def check(scheme, efficiency, **tolerance):
        net = efficiency[0] * (1 - reference["pilots"] / reference["slots"])
        assert net == pytest.approx(reference["se"][scheme], **tolerance or {"rel": 0.03}), scheme

    known = {}
    aps, fractional = drops(), drops({"users.power_rule": "fractional"})
    central = ["ul_mmse", "ul_p_mmse", "ul_p_rzf", "ul_mr_centralized"]
    for scheme, key in zip(CENTRAL, central, strict=True):
        check(key, CentralCombining(aps, scheme).spectral_efficiency())
    unclustered = [replace(ap, serves=None) for ap in aps]
    check("ul_mmse_all", CentralCombining(unclustered, "mmse").spectral_efficiency())
    for key, *arguments in [
        ("ul_l_mmse_opt_lsfd", aps, "l-mmse", "optimal"),
        ("ul_lp_mmse_nopt_lsfd", aps, "lp-mmse", "near-optimal"),
        ("ul_lp_mmse_no_lsfd", aps, "lp-mmse", "equal"),
        ("ul_lp_mmse_nopt_lsfd_fractional", fractional, "lp-mmse", "near-optimal"),
    ]:
        check(key, decoding(*arguments).spectral_efficiency())
    for key, weights in [("ul_mr_nopt_lsfd", "near-optimal"), ("ul_mr_no_lsfd", "equal")]:
        check(key, decoding(aps, "mr", weights).spectral_efficiency(), abs=6e-5)  # four decimals


@pytest.mark.parametrize("at_full_power", [False, True])
@pytest.mark.parametrize("scheme", CENTRAL)
@pytest.mark.parametrize(("antennas", "correlated"), [(1, False), (3, False), (4, True)])
def test_a_frame_is_detected_as_the_formulas_say(antennas, correlated, scheme, at_full_power):
    aps = network(antennas, antennas, frames=2, correlated=correlated, interference=0.5)
    formulas = Formulas(aps)
    central = CentralCombining(aps, scheme, at_full_power=at_full_power)
    despread = np.concatenate([ap.pilots.despread(ap.samples)[0] for ap in aps])
    estimates = np.einsum("kmn,nk->mk", formulas.filter, despread)[None]
    combiners = formulas.combiners(estimates, scheme, formulas.powers ** (not at_full_power))
    assert central.combiners[0].reshape(combiners.shape) == pytest.approx(combiners)

    shift, sinr = central.detect()
    assert sinr[0, :, 0] == pytest.approx(formulas.sinr(combiners, estimates)[0])
    own = (combiners.conj() * estimates).sum(1).T * formulas.powers[:, None] ** 0.5
    unbiased = combiners[0].conj().T @ np.concatenate([ap.data[0] for ap in aps]) / own
    assert shift[0] / sinr[0] == pytest.approx(unbiased)


@pytest.mark.parametrize("scheme", LOCAL)
@pytest.mark.parametrize("antennas", [2, 8])
def test_local_combiners_are_the_central_ones_of_a_single_ap(scheme, antennas):
    for ap in network(1, antennas, frames=3, interference=0.5):
        expected = CentralCombining([ap], as_central(scheme)).combiners[:, 0]
        assert LocalCombining(ap, scheme, 0).combiners == pytest.approx(expected)


@pytest.mark.parametrize("scheme", CENTRAL)
@pytest.mark.parametrize(
    ("antennas", "correlated", "snr_db"),
    [(1, False, 10), (4, False, 70), (4, True, 10), (2, True, 60), (2, True, -120)],
)
def test_the_kernels_equal_double_precision_on_the_same_draws(antennas, correlated, snr_db, scheme):
    aps = network(2, antennas, correlated=correlated, snr_db=snr_db)
    formulas, shape = Formulas(aps), (PILOTS, antennas, 32)
    names = [f"estimates {ap}, round 0" for ap in range(len(aps))]
    white = np.concatenate([stratified_white(0, name, [0], shape)[0] for name in names], 1)
    estimates = (formulas.filter @ np.linalg.cholesky(formulas.despread) @ white[formulas.pilots]).T
    combiners = formulas.combiners(estimates, scheme, formulas.powers)
    expected = np.log1p(formulas.sinr(combiners, estimates)).mean(0) / np.log(2)
    central = CentralCombining(aps, scheme)
    assert central.spectral_efficiency(32)[0] == pytest.approx(expected, rel=2e-3, abs=0)
    norm = (abs(combiners) ** 2).sum(1).mean(0)
    assert central.moments(32).norm[0].sum(1) == pytest.approx(norm, rel=5e-3, abs=0)


def test_the_weak_users_combiners_null_a_user_at_80_db_as_they_do_one_at_30_db():
    pilots = Pilots(dft_book(3), np.arange(3)[None])

    def norms(gain):
        ap = Observation(np.zeros((1, 3, 3)), np.array([[gain, 1, 1]]), pilots, Constellation(2))
        return LocalCombining(ap, "lp-mmse", 0).moments().norm[0, 1:]

    assert norms(1e8) == pytest.approx(norms(1e3), rel=0.01)


@pytest.mark.parametrize("scheme", ["p-mmse", "p-rzf"])
def test_central_moments_are_those_of_true_channels(scheme):
    aps = network(3, interference=0.5)
    formulas, moments = Formulas(aps), CentralCombining(aps, scheme).moments(8000)
    channel, estimates = formulas.draw(8000)
    combiners = formulas.combiners(estimates, scheme, formulas.powers)
    v, h = (each.reshape(8000, len(aps), 2, -1) for each in (combiners, channel))
    by_ap = v.conj().swapaxes(2, 3) @ h
    own = np.einsum("dlkk->kl", by_ap) / 8000
    powers = (abs(by_ap.sum(1)) ** 2).mean(0) - np.diag(abs(own.sum(1)) ** 2)
    standard_error = np.einsum("dlkk->dkl", by_ap).std(0) / 8000**0.5
    assert (abs(moments.response[0] - own) <= 4 * standard_error).all()
    assert moments.interference[0] == pytest.approx(powers, rel=0.12)
    assert moments.incoherent[0] == pytest.approx((abs(by_ap) ** 2).sum(1).mean(0), rel=0.12)
    assert moments.norm[0] == pytest.approx((abs(v) ** 2).sum(2).mean(0).T, rel=0.12)
    noise = (combiners.conj() * (formulas.noise @ combiners)).sum(1).mean(0).real
    assert moments.noise[0] == pytest.approx(noise, rel=0.12)


@pytest.mark.parametrize("weights", ["optimal", "near-optimal", "equal"])
@pytest.mark.parametrize("scheme", LOCAL)
def test_the_weighted_sum_of_local_estimates_is_the_likelihood_that_it_claims(scheme, weights):
    aps = network(4, interference=0.5)
    formulas, decoded = Formulas(aps), decoding(aps, scheme, weights)
    channel, estimates = formulas.draw(6000)
    parts = []
    for number, ap in enumerate(aps):
        local = estimates[:, formulas.ap_of_antenna == number]
        combiners = Formulas([ap]).combiners(local, as_central(scheme), formulas.powers)
        parts.append(combiners * decoded.weights[0, :, number].conj())
    combiners = np.concatenate(parts, 1)
    responses = combiners.conj().swapaxes(1, 2) @ channel * formulas.powers**0.5
    own = np.diag(responses.mean(0))
    noise = (combiners.conj() * (formulas.noise @ combiners)).sum(1).mean(0).real
    noise += (abs(responses) ** 2).mean(0).sum(1) - abs(own) ** 2
    # The shift is SINR × symbol, plus noise whose power is the SINR.
    assert (abs(own - decoded.sinr[0]) < 0.04 * decoded.sinr[0] + 4 * (noise / 6000) ** 0.5).all()
    assert noise == pytest.approx(decoded.sinr[0], rel=0.12)


def test_optimal_weights_reach_the_largest_sinr_and_full_power_holds_them():
    aps = [replace(ap, serves=None) for ap in network(5)]
    moments = [LocalCombining(ap, "mr", 0).moments() for ap in aps]
    powers = aps[0].data_power
    best = LargeScaleDecoding(moments, "optimal", powers).sinr
    for k in range(7):
        mean = np.array([each.mean[0, k] for each in moments]) * powers**0.5
        diagonal = [each.variance[0, k] @ powers[0] + each.noise[0, k] for each in moments]
        others = np.delete(mean, k, 1)
        weights = np.linalg.solve(others @ others.conj().T + np.diag(diagonal), mean[:, k])
        assert best[0, k] == pytest.approx(mean[:, k].conj() @ weights)
    held = LargeScaleDecoding(moments, "optimal", powers, at_full_power=True).sinr
    assert held == pytest.approx(LargeScaleDecoding(moments, "optimal").sinr_terms.sinr(powers))
    assert (held < best).all()


@pytest.mark.parametrize("snr_db", [30, 60])
def test_one_antenna_s_bound_counts_the_deep_fades(snr_db):
    snr = 10 ** (snr_db / 10)
    pilots = Pilots(np.ones((1, 1), complex), np.zeros((1, 1), int))
    ap = Observation(np.zeros((1, 1, 1)), np.array([[snr]]), pilots, Constellation(2))
    whitened = snr**2 / (2 * snr + 1)  # the estimate's power over noise and error
    error = np.exp(1 / whitened) * exp1(1 / whitened) / whitened  # E 1 / (1 + whitened |w|²)
    assert decoding([ap], "lp-mmse", "equal").sinr[0, 0] == pytest.approx(1 / error - 1, rel=0.03)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_estimation_errors_of_many_users_keep_their_digits(correlated):
    (ap,) = network(9, aps=1, users=70, frames=2, correlated=correlated)
    ap.gain[:, 5] = 1e15
    formulas = Formulas([ap])
    others = np.tensordot(formulas.sharing & ~np.eye(70, dtype=bool), formulas.prior, 1)
    expected = formulas.filter[5] @ (others[5] + np.eye(2) / PILOTS)
    error = PilotMMSE(ap).error_covariance[0] * (1 if correlated else np.eye(2))
    assert error[5] == pytest.approx(expected)
    assert np.delete(error, 5, 0) == pytest.approx(np.delete(formulas.error, 5, 0))


def test_moments_depend_neither_on_the_batch_nor_on_the_samples():
    aps = network(6, frames=3, snr_db=40)
    alone = [replace(ap[2:], samples=0 * ap.samples[2:]) for ap in aps]
    whole, part = (CentralCombining(each, "p-mmse").moments() for each in (aps, alone))
    assert all(np.array_equal(a[2:], b) for a, b in zip(whole, part, strict=True))
    whole, part = (decoding(each, "lp-mmse", "near-optimal") for each in (aps, alone))
    assert np.array_equal(whole.weights[2:], part.weights)


@pytest.mark.filterwarnings("error")
def test_idle_aps_and_unserved_or_unheard_users_give_zeros():
    served = np.arange(7) != 0
    aps = [
        replace(ap, gain=ap.gain * (np.arange(7) != 1), serves=ap.serves & served)
        for ap in network(7)
    ]
    aps.append(replace(aps[0], serves=np.zeros((1, 7), bool)))
    results = [decoding(aps, scheme, "near-optimal").sinr for scheme in LOCAL]
    for scheme in CENTRAL:
        central = CentralCombining(aps, scheme)
        results += [central.spectral_efficiency(), central.detect()[1][..., 0]]
    for values in results:
        assert (values[0, :2] == 0).all()
        assert (values[0, 2:] > 0).all()


def test_only_drops_with_equal_statistics_share_their_means():
    for changes, is_fixed in [({}, False), ({"users.snr_db": 5}, True)]:
        point = job(changes)
        analysis = spectral_efficiency._Analysis(point, point.air, count=1)
        assert len(analysis(range(1)).statistics) == 1
        assert (analysis._known is not None) == is_fixed


def test_mr_s_operations_follow_the_clusters():
    ap = replace(network(8, correlated=False)[0], serves=np.arange(7)[None] < 2)
    local = LocalCombining(ap, "mr", 0)
    # Three pilots of three slots at two antennas, and a real factor for each of four coefficients.
    assert local.combiner_flops() == [8 * 3 * 3 * 2 + 2 * 4]
    assert local.detection_flops() == [8 * 2 * 2 * 2]


def test_unknown_names_are_refused():
    aps = network(0)
    with pytest.raises(ValueError, match=r"scheme must be one of .*not 'lp-mmse'"):
        CentralCombining(aps, "lp-mmse")
    with pytest.raises(ValueError, match=r"scheme must be one of .*not 'p-rzf'"):
        LocalCombining(aps[0], "p-rzf", 0)
    with pytest.raises(ValueError, match=r"weights must be one of .*not 'best'"):
        decoding(aps, "mr", "best")
    with pytest.raises(ValueError, match="draws must be at least 1"):
        CentralCombining(aps, "mr").moments(0)


@pytest.mark.parametrize(("snr_db", "interference"), [(-20, 0), (10, 0.5), (90, 0)])
@pytest.mark.parametrize("users", [2, 9])
def test_a_frame_of_estimates_equals_pilot_mmse(users, snr_db, interference, monkeypatch):
    """The APs are taken three at a time. With two users, a pilot is unused."""
    monkeypatch.setattr(estimates, "_ENTRIES_AT_ONCE", 3 * users * 2**2)
    aps = network(5, users=users, frames=2, snr_db=snr_db, interference=interference)
    aps[1].gain[:, 0] = 0
    names = "channel", "error_covariance", "noise_covariance", "estimate_root"
    for name, by_ap in zip(names, estimates.estimates_in_frame(aps, 1), strict=True):
        for ap, values in zip(aps, by_ap, strict=True):
            expected = getattr(PilotMMSE(ap), name)[-1]
            size = np.linalg.norm(expected, axis=(-2, -1), keepdims=True)
            assert (abs(values - expected) <= 1e-10 * size).all(), name
