"""Sionna's side, for the peers' own Python: sionna_side.py INPUTS.npz BITS.npy [DEADLINE PIECES]

It finds its fastest form and batch size, and prints its choice. For each line that it then reads,
it does the whole work once, stores its decisions, and prints the processor time.

With a DEADLINE, in seconds since 1970, it runs under torch.compile. Each batch size needs its own
compilation. It starts with the work in this number of PIECES, and tries others while time allows.
"""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy import mapping, mimo
from sionna.phy.fec import conv, ldpc, turbo

PIECES = (1, 4, 16, 64)


def ldpc_forms(given, prepare):
    """It has two exact rules for the checks, of which the default is the slower.

    Only one iteration is compiled. As a whole, the decoder unrolls all 20, and takes many minutes.
    """
    encoder = ldpc.LDPC5GEncoder(int(given["k"]), given["llr"].shape[1])
    for rule in ("boxplus", "boxplus-phi"):
        block = ldpc.LDPC5GDecoder(encoder, rule, num_iter=int(given["iterations"]))
        block._bp_iter = prepare(block._bp_iter)
        yield rule, block


def bcjr_forms(given, prepare):
    polynomials = tuple(f"{int(given[name]):b}" for name in ("feedback", "feedforward"))
    yield "map", prepare(conv.BCJRDecoder(conv.ConvEncoder(polynomials, rsc=True, terminate=True)))


def turbo_forms(given, prepare):
    encoder = turbo.TurboEncoder(constraint_length=4, terminate=True)
    yield "map", prepare(turbo.TurboDecoder(encoder, num_iter=int(given["iterations"])))


def lmmse_forms(given, prepare):
    """`LinearDetector` would whiten noise that is white already, and take a third longer."""
    demapper = mapping.Demapper("app", "qam", 4)

    def detect(h, y):
        combiners = mimo.lmmse_matrix(h)
        response = (combiners * h.mT).sum(-1, keepdim=True).real
        return demapper(combiners @ y / response, 1 / response - 1) > 0

    yield "lmmse_matrix and Demapper", prepare(detect)


def ep_forms(given, prepare):
    """It takes one slot at a time, with its channel and its noise covariance."""
    block = mimo.EPDetector("bit", 4, l=int(given["iterations"]), beta=0.9)

    def detect(h, y):
        frames, antennas, slots = y.shape
        noise = torch.eye(antennas, dtype=y.dtype).expand(frames, slots, -1, -1)
        return block(y.mT, h[:, None].expand(-1, slots, -1, -1), noise).transpose(1, 2) > 0

    yield "EPDetector", prepare(detect)


FORMS = {
    "ldpc": ldpc_forms,
    "bcjr": bcjr_forms,
    "turbo": turbo_forms,
    "lmmse": lmmse_forms,
    "ep": ep_forms,
}


def timed(block, arrays, pieces, batches=None):
    """Return the seconds and the bits of the work in these pieces, or of its first batches."""
    chunks = list(zip(*(array.chunk(pieces) for array in arrays), strict=True))[:batches]
    began = time.process_time()
    bits = torch.cat([block(*chunk) for chunk in chunks])
    return time.process_time() - began, bits


def best_choice(forms, arrays, sizes, deadline):
    """Return the fastest trial's seconds, pieces, form and block; and the number of trials.

    A trial warms up, and then does at least a quarter of the work. Once smaller batches cost half
    as much again, no further size is tried. The forms after the first get the best size so far.
    """
    trials, longest = [], 0.0
    for name, block in forms:
        for pieces in [min(trials)[1]] if trials else sizes:
            if time.time() + 1.5 * longest > deadline:
                break
            began, batches = time.time(), max(1, pieces // 4)
            timed(block, arrays, pieces, 1)
            seconds = timed(block, arrays, pieces, batches)[0] * pieces / batches
            trials.append((seconds, pieces, name, block))
            longest = max(longest, time.time() - began)
            if seconds > 1.5 * min(trials)[0] and pieces > min(trials)[1]:
                break
    return min(trials), len(trials)


def main(inputs, result, deadline="inf", first=None):
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    given = dict(np.load(inputs))
    arrays = [-given["llr"]] if "llr" in given else [given["h"], given["y"]]  # LLRs of P(1) / P(0)
    arrays = [torch.from_numpy(array) for array in arrays]
    sizes = [pieces for pieces in PIECES if pieces <= len(arrays[0])]

    def prepare(block):
        return block if first is None else torch.compile(block, dynamic=False)

    if first is not None:
        sizes.sort(key=lambda pieces: abs(np.log(pieces / int(first))))
    forms = FORMS[str(given["kind"])](given, prepare)
    (_, pieces, name, block), trials = best_choice(forms, arrays, sizes, float(deadline))
    choice = {"form": name, "pieces": pieces, "batch": len(arrays[0]) // pieces, "trials": trials}
    print(json.dumps(choice), flush=True)
    for _ in sys.stdin:
        seconds, bits = timed(block, arrays, pieces)
        np.save(result, bits.numpy())
        print(seconds, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
