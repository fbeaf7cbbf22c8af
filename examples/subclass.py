"""A subclass of a built-in receiver: python examples/subclass.py [ray|local]"""

import dataclasses
import sys

import numpy as np

import apnode
import cellfree


class StrongUsersOnly(apnode.LeanEP):
    """Lean EP in which an AP ignores the users that it hears below `least_snr_db`."""

    least_snr_db: float = -15.0  # an annotated attribute is an option

    async def run(self, node: cellfree.Node) -> cellfree.Estimate:
        gain = node.observation.gain  # [frames, users], over the noise
        kept = np.where(gain >= 10 ** (self.least_snr_db / 10), gain, 0)
        observation = dataclasses.replace(node.observation, gain=kept)
        return await super().run(dataclasses.replace(node, observation=observation))


if __name__ == "__main__":
    receivers = [StrongUsersOnly(), StrongUsersOnly(least_snr_db=-5), "lean-ep"]
    engine = sys.argv[1] if len(sys.argv) > 1 else "ray"
    results = cellfree.run("grid-16", receivers=receivers, frames=200, engine=engine, out=True)
    print(results, f"\nReport: {results.folder}/report.html")
