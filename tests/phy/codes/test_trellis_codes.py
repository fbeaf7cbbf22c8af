import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.stats import fisher_exact

from cellfree.phy.codes.convolutional import Convolutional
from cellfree.phy.codes.turbo import Turbo, qpp_interleaver, qpp_interleavers
from tests.helpers import DATA, awgn_llr
from tests.phy.codes import plain_bcjr


def lte(k, **options):
    return Turbo(Convolutional(k, 0o13, 0o15), qpp_interleaver(k), **options)


def test_convolutional_codewords_and_llrs_are_the_golden_ones():
    golden = np.load(DATA / "rsc.npz")
    for case, (k, terminated, *polynomials) in enumerate(golden["cases"].tolist()):
        u, c, channel, prior, llr = (
            golden[f"{n}_{case}"] for n in ("u", "c", "channel", "prior", "llr")
        )
        code = Convolutional(k, *polynomials, bool(terminated))
        assert np.array_equal(code.encode(u), c)
        channel[:, : 2 * k : 2] += prior
        (decoder := code.decoder(1)).decode(channel)
        assert decoder.message_llr() == pytest.approx(llr, abs=1e-4)


@given(
    strategies.integers(6, 10),
    strategies.sampled_from([(0o7, 0o5), (0o13, 0o15), (0o117, 0o155), (0o3, 0o2)]),
    strategies.booleans(),
    strategies.integers(0, 99),
)
def test_bcjr_equals_the_sum_over_all_codewords(k, polynomials, terminated, seed):
    code = Convolutional(k, *polynomials, terminated)
    words = code.encode(np.arange(2**k)[:, None] >> np.arange(k) & 1)
    llr = np.random.default_rng(seed).normal(0, 2, (1, code.length))
    weights = -words.astype(float) @ llr[0]
    total = np.logaddexp.reduce
    exact = np.array([total(weights[bit == 0]) - total(weights[bit == 1]) for bit in words.T])
    assert (llr + code.decoder(1).decode(llr))[0].clip(-30, 30) == pytest.approx(
        exact.clip(-30, 30), abs=1e-3
    )
    assert plain_bcjr.posterior(code, llr)[0].clip(-99, 99) == pytest.approx(exact.clip(-99, 99))


def test_bcjr_overrules_a_wrong_llr_however_large(rng):
    code, messages = Convolutional(200, 0o117, 0o155), rng.integers(0, 2, (20, 200))
    signs = 1 - 2.0 * code.encode(messages)
    decoder, llr = code.decoder(20), 1e30 * signs
    llr[:, 7::41] *= -1
    assert np.array_equal(np.sign(decoder.decode(llr)), signs)
    assert np.array_equal(decoder.message_llr() < 0, messages)


@pytest.mark.parametrize("k", [40, 2048])
def test_turbo_codewords_are_the_golden_ones(k):
    u, third, half = (np.load(DATA / "turbo.npz")[f"k{k}_{n}"] for n in ("u", "c_r13", "c_r12"))
    assert np.array_equal(lte(k, punctured=False).encode(u), third)
    assert np.array_equal(lte(k, punctured=True, whole_tail=False).encode(u), half)
    assert np.array_equal(
        lte(k, punctured=True).encode(u), np.hstack([half[:, :-8], third[:, -12:]])
    )


def test_all_of_ltes_interleavers_are_permutations():
    assert [len(set(qpp_interleaver(k))) for k in qpp_interleavers()] == list(qpp_interleavers())
    assert len(qpp_interleavers()) == 188


def test_turbo_block_errors_agree_with_the_golden_counts(rng):
    code, bler = lte(512, punctured=False), np.load(DATA / "bler.npz")
    golden = (bler[f"turbo_k512_n1548_{key}"] for key in ("ebn0_db", "blocks", "block_errors"))
    for ebn0_db, blocks, errors in zip(*golden, strict=True):
        messages, decoder = rng.integers(0, 2, (3000, 512)), code.decoder(3000)
        decoder.decode(awgn_llr(code, messages, ebn0_db, rng), 6)
        ours = ((decoder.message_llr() < 0) != messages).any(1).sum()
        assert fisher_exact([[ours, 3000 - ours], [errors, blocks - errors]]).pvalue > 0.01


def test_the_turbo_decoder_goes_on_from_its_last_state(rng):
    code = lte(64, punctured=True)
    llr, (at_once, in_steps) = rng.normal(1, 2, (5, code.length)), map(code.decoder, (5, 5))
    first, _, third = (in_steps.decode(llr) for _ in range(3))
    assert np.array_equal(at_once.decode(llr, 3), third)
    assert not np.allclose(first, third)
