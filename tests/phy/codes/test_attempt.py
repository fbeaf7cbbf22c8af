import numpy as np
import pytest

from cellfree.phy import LLR_LIMIT
from cellfree.phy.codes.crc import CRC_16, CRC_24A, CRC_24B
from cellfree.phy.codes.ldpc import Ldpc
from cellfree.scenario.build.coding import build_coding
from cellfree.scenario.schema import Scenario

USERS = 3
ONE_BLOCK = {"waveform": "nr", "resource_blocks": 2}
UNEQUAL_BLOCKS = {"waveform": "nr", "resource_blocks": 221, "mcs": 3}
REPEATED_BITS = {"waveform": "nr", "resource_blocks": 1, "mcs": 0}


def coding_of(frame, **code):
    return build_coding(Scenario(frame=frame, code=code), USERS, data_slots=101, bits_per_symbol=2)


def received(coding, users, deviation):
    """Return messages, their sent bits, and the bits' LLRs after BPSK in Gaussian noise."""
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (len(users), coding.shape[1]), np.uint8)
    bits = coding.symbols_of(messages, users)
    samples = 1 - 2.0 * bits + deviation * rng.normal(size=bits.shape)
    return messages, bits, (2 * samples / deviation**2).astype(np.float32)


def test_crcs_have_the_catalogued_check_values():
    """CRC-16/XMODEM, CRC-24/LTE-A and CRC-24/LTE-B of the text 123456789."""
    text = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    for crc, check in [(CRC_16, "31c3"), (CRC_24A, "cde703"), (CRC_24B, "23ef52")]:
        block = crc.attach(text)
        assert np.packbits(block[72:]).tobytes().hex() == check
        assert crc.holds(block)
        assert not crc.holds(block ^ np.eye(len(block), dtype=np.uint8)).any()


@pytest.mark.parametrize("layered", [True, False])
@pytest.mark.parametrize(
    ("k", "n", "graph"), [(12, 40, 2), (40, 400, 2), (176, 400, 1), (352, 700, 1), (1144, 2304, 2)]
)
def test_stopping_decoder_equals_the_other_after_as_many_iterations(k, n, graph, layered):
    code, rng = Ldpc(k, n, graph, layered=layered), np.random.default_rng(k)
    bits = code.encode(rng.integers(0, 2, (12, k), np.uint8))
    deviation = np.linspace(0.4, 1.6, 12)[:, None]
    llr = (2 * (1 - 2.0 * bits + deviation * rng.normal(size=bits.shape)) / deviation**2).astype(
        "f"
    )
    decoded = code.stopping_decoder(code.sent, np.array([n])).decode(llr, 6)
    assert decoded.iterations.min() < 6

    decoder, (starts, places) = code.decoder(12), code.checks
    is_running = np.ones(12, bool)
    for iteration in range(1, 7):
        posterior = decoder.decode(llr) + llr.clip(-LLR_LIMIT, LLR_LIMIT)
        ends = decoded.iterations[:, 0] == iteration
        # Beyond ±20, it shows that one decoder leaves out the filler bits and the other does not.
        assert np.allclose(
            decoded.llr[ends].clip(-20, 20), posterior[ends].clip(-20, 20), atol=0.01
        )
        ones = (decoder._sums[0, :2].sum(0) < 0)[places, :12]
        holds = ~(np.add.reduceat(ones, starts[:-1], dtype=int) % 2).any(0)
        assert np.array_equal(holds & is_running, ends & decoded.converged[:, 0])
        is_running &= ~ends


@pytest.mark.parametrize("frame", [ONE_BLOCK, UNEQUAL_BLOCKS, REPEATED_BITS, {"code": "ldpc"}])
def test_good_blocks_pass_and_are_certain_whatever_their_neighbours(frame):
    coding, users = coding_of(frame), np.array([2, 0, 1, 2])
    messages, bits, llr = received(coding, users, np.array([0.5, 9, 0.7, 0.5])[:, None, None])
    llr[3] = 0  # which decodes to all zeros, and those satisfy every check
    attempt = coding.attempt(llr, users)
    assert attempt.passed.tolist() == [True, False, True, False]
    assert np.array_equal(attempt.messages[::2], messages[::2])
    assert np.array_equal(attempt.llr[::2], LLR_LIMIT * (1 - 2.0 * bits[::2]))
    assert attempt.llr.dtype == np.float32
    assert abs(attempt.llr[1]).max() < 5
    assert attempt.flops[0] <= attempt.flops[2] < attempt.flops[1] == coding.decoder_flops(1)
    for index in range(4):
        alone = coding.attempt(llr[[index]], users[[index]])
        assert all(np.array_equal(a[0], b[index]) for a, b in zip(alone, attempt, strict=True))


def test_one_bad_code_block_fails_the_block_but_the_others_are_certain():
    coding, users = coding_of(UNEQUAL_BLOCKS), np.array([1])
    _, bits, llr = received(coding, users, 0.7)
    assert llr.shape[1] % coding.code.code_blocks
    shortest = llr.shape[1] // coding.code.code_blocks
    llr[:, :shortest] = np.random.default_rng(1).normal(size=(shortest, 2))
    attempt = coding.attempt(llr, users)
    assert not attempt.passed[0]
    assert abs(attempt.llr[:, :shortest]).max() < LLR_LIMIT
    assert np.array_equal(attempt.llr[:, shortest:], LLR_LIMIT * (1 - 2.0 * bits[:, shortest:]))


def test_code_blocks_of_two_messages_pass_their_own_crcs_but_are_not_certain():
    coding, users = coding_of(UNEQUAL_BLOCKS), np.array([1, 1])
    _, _, llr = received(coding, users, 0.8)
    shortest = llr.shape[1] // coding.code.code_blocks
    llr[0, :shortest] = llr[1, :shortest]
    attempt = coding.attempt(llr, users)
    assert attempt.passed.tolist() == [False, True]
    assert (abs(attempt.llr[0]) != LLR_LIMIT).mean() > 0.99


def test_a_block_that_passes_its_crc_with_wrong_parity_bits_is_encoded_again():
    coding, users = coding_of(ONE_BLOCK, iterations=3), np.array([0])
    _, bits, _ = received(coding, users, 1)
    llr = 3 * (1 - 2.0 * bits)
    llr[0, -1, -1] *= -10  # the last parity bit, which has only one check
    attempt = coding.attempt(llr, users)
    assert attempt.passed[0]
    assert attempt.flops[0] == coding.decoder_flops(1)
    assert np.array_equal(attempt.llr, LLR_LIMIT * (1 - 2.0 * bits))


@pytest.mark.parametrize("frame", [ONE_BLOCK, UNEQUAL_BLOCKS])
def test_frame_decoder_and_decode_undo_the_scrambling(frame):
    coding = coding_of(frame, iterations=8)
    messages, bits, llr = received(coding, np.arange(USERS), 0.7)
    decoder = coding.decoder(1)
    posterior = llr + decoder.decode(llr[None], 8)[0]
    assert np.array_equal(posterior < 0, bits)
    assert np.array_equal(decoder.messages()[0], messages)
    assert np.array_equal(coding.decode(llr[None])[0], messages)
    assert np.array_equal(coding.decode(llr[None, [2, 0]], np.array([[2, 0]]))[0], messages[[2, 0]])


def test_a_turbo_code_decodes_but_never_passes():
    coding, users = coding_of({"code": "turbo"}, turbo_interleaver="qpp"), np.array([1, 0])
    messages, bits, llr = received(coding, users, 0.5)
    attempt = coding.attempt(llr, users)
    assert np.array_equal(attempt.messages, messages)
    assert not attempt.passed.any()
    is_in_codeword = attempt.llr != llr
    assert is_in_codeword.sum() == 2 * coding.code.length < llr.size
    assert np.array_equal(attempt.llr[is_in_codeword] < 0, bits[is_in_codeword])


def test_llrs_that_are_not_numbers_do_not_pass():
    assert not coding_of(ONE_BLOCK).attempt(np.full((1, 288, 4), np.nan), np.array([0])).passed[0]


def test_no_codewords_give_empty_results():
    coding, users = coding_of(ONE_BLOCK), np.zeros(0, int)
    attempt = coding.attempt(np.zeros((0, 288, 4)), users)
    assert attempt.llr.shape == coding.symbols_of(attempt.messages, users).shape == (0, 288, 4)


def test_codewords_with_several_senders_are_refused():
    coding = coding_of({"code": "ldpc"}, length=300)
    with pytest.raises(ValueError, match="one codeword for each user"):
        coding.attempt(np.zeros((1, 101, 2)), np.array([0]))


@pytest.mark.parametrize("length", [None, 100])
def test_the_emulators_decoding_stops_early_and_counts_the_iterations_that_ran(length):
    coding, rng = coding_of({"code": "ldpc"}, length=length), np.random.default_rng(0)
    messages = rng.integers(0, 2, (2, *coding.shape), np.uint8)
    coding.encode(messages, bits := np.zeros((2, USERS * 202), np.uint8))
    llr = np.stack([4 - 8.0 * bits[0], rng.normal(size=bits.shape[1])])
    decided, flops = coding.decode_and_count(llr.reshape(2, USERS, 101, 2))
    assert np.array_equal(decided[0], messages[0])
    assert flops[0] <= coding.decoder_flops(len(messages[0]), iterations=2)
    assert flops[1] == coding.decoder_flops(len(messages[0]))


@pytest.mark.parametrize("layered", [True, False])
@pytest.mark.parametrize(("k", "n", "graph"), [(12, 40, 2), (30, 90, 2), (176, 544, 1)])
def test_short_codewords_that_share_a_vector_do_not_affect_each_other(k, n, graph, layered):
    code, rng = Ldpc(k, n, graph, layered=layered), np.random.default_rng(0)
    llr = rng.normal(np.geomspace(0.2, 40, 11)[rng.permutation(11), None], 2, (11, n))
    together = code.attempt(llr, 8)
    assert 0 < together.passed.sum() < 11
    for index in range(11):
        alone = code.attempt(llr[[index]], 8)
        assert all(np.array_equal(a[0], b[index]) for a, b in zip(alone, together, strict=True))


@pytest.mark.parametrize(("size", "wrong"), [(4, 0.1), (12, 0.09), (30, 0.06)])
def test_stopping_early_costs_no_blocks_when_the_llrs_are_far_too_confident(size, wrong):
    code, rng = Ldpc(352, 800, 2), np.random.default_rng(0)
    llr = np.where(rng.random((256, 800)) < wrong, -size, size) * rng.uniform(0.5, 1, (256, 800))
    (fixed := code.decoder(256)).decode(llr, 16)
    failures = (fixed.message_llr() < 0).any(1).sum()
    assert code.attempt(llr, 16).messages.any(1).sum() <= 1.05 * failures
