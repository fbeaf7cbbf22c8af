"""The work that we and the peers do: the same inputs, from arrays to decided bits."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from apnode.algorithms.gram import updates
from cellfree.dsp.demapping import demap
from cellfree.dsp.detection import Information, detect_lmmse
from cellfree.phy.codes.convolutional import Convolutional
from cellfree.phy.codes.ldpc import Ldpc, usual_base_graph
from cellfree.phy.codes.turbo import Turbo, qpp_interleaver
from cellfree.phy.waveform.constellation import Constellation


class Work(NamedTuple):
    """`inputs` has `kind`, sizes, and arrays whose first axis is the batch. `ours` is by name."""

    title: str
    inputs: dict
    truth: np.ndarray
    ours: dict[str, Callable[[], np.ndarray]]
    peers: tuple[str, ...] = ("Sionna",)


def received(code, codewords, ebn0_db, rng):
    """Return messages, and the LLRs of their codewords after BPSK in white noise."""
    truth = rng.integers(0, 2, (codewords, code.message_bits), np.uint8)
    snr = 10 ** (ebn0_db / 10) * code.message_bits / code.length
    llr = rng.normal(4 * snr * (1 - 2.0 * code.encode(truth)), np.sqrt(8 * snr))
    return truth, llr.astype(np.float32)


def decide_after(code, llr, iterations):
    """Decode with a fixed number of iterations."""
    (decoder := code.decoder(len(llr))).decode(llr, iterations)
    return decoder.message_llr() < 0


def _decoding(code, codewords, ebn0_db, iterations, **sizes):
    truth, llr = received(code, codewords, ebn0_db, np.random.default_rng(0))
    ours = {"Ours": functools.partial(decide_after, code, llr, iterations)}
    if code.can_pass:
        ours["Ours, stopping early"] = lambda: code.attempt(llr, iterations).messages
    return {"llr": llr, "k": code.message_bits, "iterations": iterations, **sizes}, truth, ours


def ldpc(k, n, codewords, ebn0_db):
    """Flooding and exact sum-product on both sides. Sionna cannot stop early."""
    code = Ldpc(k, n, usual_base_graph(k, k / n), layered=False)
    work = _decoding(code, codewords, ebn0_db, 20, kind="ldpc")
    return Work(f"5G LDPC ({n}, {k}), 20 iterations", *work)


def bcjr(feedback, feedforward):
    code = Convolutional(1024, feedback, feedforward)
    polynomials = {"feedback": feedback, "feedforward": feedforward}
    work = _decoding(code, 256, 2.0, 1, kind="bcjr", **polynomials)
    return Work(f"BCJR, {1 << code.memory} states, 1,024 bits", *work, ("Sionna", "IT++"))


def turbo():
    code = Turbo(Convolutional(1024, 0o13, 0o15), qpp_interleaver(1024), punctured=False)
    work = _decoding(code, 256, 0.4, 6, kind="turbo")
    return Work("LTE turbo, 1,024 bits, 6 iterations", *work, ("Sionna", "IT++"))


def detection(kind, antennas, users, slots, snr_db):
    """16-QAM, to each bit's exact LLR. A channel holds for `slots`; the noise has unit power."""
    rng, constellation, frames = np.random.default_rng(0), Constellation(4), 20_480 // slots

    def gaussian(*shape):
        return rng.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0]

    symbols = rng.integers(0, 16, (frames, users, slots))
    h = 10 ** (snr_db / 20) * gaussian(frames, antennas, users)
    y = h @ constellation.points[symbols] + gaussian(frames, antennas, slots)
    h, y = h.astype(np.complex64), y.astype(np.complex64)

    def ours():
        if kind == "lmmse":
            return demap(*detect_lmmse(h, y), constellation).llr < 0
        found = updates.detect(updates.as_array(Information.of(h, y)), constellation, 10, 0.2)[1]
        return demap(found[..., 0] + 1j * found[..., 1], found[..., 2], constellation).llr < 0

    name = "LMMSE" if kind == "lmmse" else "EP, 10 iterations"
    title = f"{name}, {antennas} × {users}, {slots} slot{'s' * (slots > 1)} a channel"
    inputs = {"kind": kind, "h": h, "y": y, "iterations": 10}
    return Work(title, inputs, constellation.labels[symbols], {"Ours": ours})


def works():
    """Each near the middle of its waterfall, where a loss of accuracy would show."""
    yield ldpc(512, 1024, 256, 1.5)
    yield ldpc(4224, 8448, 32, 1.1)
    yield bcjr(0o13, 0o15)
    yield bcjr(0o117, 0o155)
    yield turbo()
    for kind in ("lmmse", "ep"):
        yield detection(kind, 16, 8, 1, 3)
        yield detection(kind, 32, 8, 10, -1)
