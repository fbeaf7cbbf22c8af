"""Lean EP, but with a quantizer of your own: python examples/own_codec.py [ray|local]"""

import sys

import numpy as np

import cellfree


@cellfree.register_codec
class MuLaw(cellfree.ScalarCodec):
    """Companded LLRs: fine steps near 0, where a bit is in doubt, and coarse ones up to ±16."""

    family = "mulaw"  # with the widths, this makes the names mulaw2 to mulaw8
    widths = range(2, 9)
    carries = ("llrs",)

    def quantize(self, values: np.ndarray) -> np.ndarray:
        zero = 2 ** (self.bits - 1) - 1  # the index of an LLR of 0
        compressed = np.sign(values) * np.log1p(abs(values).clip(max=16)) / np.log1p(16)  # -1 to 1
        return zero + np.rint(zero * compressed)

    def reconstruct(self, numbers: np.ndarray) -> np.ndarray:
        compressed = numbers / (2 ** (self.bits - 1) - 1) - 1
        return np.sign(compressed) * np.expm1(abs(compressed) * np.log1p(16))


if __name__ == "__main__":
    receivers = ["lean-ep:codec=mulaw3", "lean-ep:codec=llr3", "lean-ep"]
    engine = sys.argv[1] if len(sys.argv) > 1 else "ray"
    results = cellfree.run("grid-16", receivers=receivers, frames=200, engine=engine, out=True)
    print(results, f"\nReport: {results.folder}/report.html")
