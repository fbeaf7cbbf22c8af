"""LDPC decoding that stops early, beside 20 fixed iterations, at a BLER near 1%.

    python -m benchmarks.early_stop

Both decoders get the same LLRs of BPSK in white noise, on the layered schedule, and run in turns
on one core. A ratio is the median of five such pairs, in processor time. Each pair has new words.
"""

import numpy as np

from benchmarks.peers.works import decide_after, received
from benchmarks.timing import clocked, on_cores
from cellfree.phy.codes.ldpc import Ldpc, usual_base_graph

TURNS = 5
ITERATIONS = 20
BATCHES = 8  # in a turn
TARGET = 2.5
# The message bits, the sent bits, the codewords in a batch, and Eb/N0 in dB.
CASES = [(100, 200, 1024, 2.65), (512, 1024, 256, 1.62), (4224, 8448, 32, 0.95)]


def measure(k, n, codewords, ebn0_db):
    code, rng = Ldpc(k, n, usual_base_graph(k, k / n)), np.random.default_rng(0)
    code.attempt(np.zeros((1, n)), 1), decide_after(code, np.zeros((1, n)), 1)  # to load kernels
    seconds, failures, flops = np.zeros((2, TURNS)), np.zeros(2, int), 0
    for turn in range(TURNS):
        for _ in range(BATCHES):
            truth, llr = received(code, codewords, ebn0_db, rng)
            fixed, decided = clocked(decide_after, code, llr, ITERATIONS)
            stopping, attempt = clocked(code.attempt, llr, ITERATIONS)
            seconds[:, turn] += fixed, stopping
            failures += (np.stack([decided, attempt.messages]) != truth).any(-1).sum(1)
            flops += attempt.flops.sum()
    words, ratios = TURNS * BATCHES * codewords, seconds[0] / seconds[1]
    iterations = (flops / words - code.decoder_flops(0)) / code.iteration_flops
    is_met = np.median(ratios) >= TARGET and failures[1] <= failures[0]
    print(
        f"LDPC ({n}, {k}) at {ebn0_db} dB: {failures[1]} block errors in {words:,} after "
        f"{iterations:.1f} iterations on average, and {failures[0]} after {ITERATIONS}; "
        f"{k * words / seconds[1].sum() / 1e6:.1f} Mbit/s: {np.median(ratios):.1f} times, from "
        f"{ratios.min():.1f} to {ratios.max():.1f} (target {TARGET}: "
        f"{'met' if is_met else 'MISSED'})",
        flush=True,
    )


if __name__ == "__main__":
    with on_cores(1):
        for case in CASES:
            measure(*case)
