"""A precoder of your own, beside one of ours: python examples/own_precoder.py [ray|local]"""

import sys

import numpy as np

import cellfree


class LocalRZF(cellfree.Precoder):
    """Each AP precodes by regularized zero-forcing, with its least-squares channel estimates."""

    regularization: float = 1.0

    async def run(self, node: cellfree.Node) -> np.ndarray:
        symbols = await self.receive_symbols(node)  # [frames, users, data slots]
        observation = node.observation
        channel = observation.pilots.despread(observation.samples)  # [frames, antennas, users]
        gram = channel @ channel.conj().swapaxes(1, 2)
        beams = np.linalg.solve(gram + self.regularization * np.eye(gram.shape[1]), channel)
        # Each beam gets a share of the AP's power that grows with the root of its user's gain.
        shares = np.sqrt(observation.gain)
        shares /= shares.sum(1, keepdims=True).clip(1e-30)
        beams *= np.sqrt(shares[:, None]) / np.linalg.norm(beams, axis=1, keepdims=True)
        return beams @ symbols


if __name__ == "__main__":
    engine = sys.argv[1] if len(sys.argv) > 1 else "ray"
    precoders = [LocalRZF, "mr"]
    results = cellfree.run("grid-16", precoders=precoders, frames=48, engine=engine, out=True)
    print(results, f"\nReport: {results.folder}/report.html")
