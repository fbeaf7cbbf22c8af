"""A receiver of your own, beside two of ours: python examples/own_receiver.py [ray|local]"""

import sys

import numpy as np

import cellfree


class MatchedFilter(cellfree.Receiver):
    """Each AP filters with its channel estimate, and the sums go up the tree. For QPSK."""

    codec: str = "float32"

    async def run(self, node: cellfree.Node) -> cellfree.Estimate:
        observation = node.observation
        # The MMSE estimate gives each user its share of the power on its pilot.
        sharers = (observation.pilots.sharing @ observation.gain[..., None])[..., 0]
        share = observation.gain / (sharers + 1 / observation.pilots.energy)
        despread = observation.pilots.despread(observation.samples)
        channel = share[:, None] * despread  # [frames, antennas, users]
        interference = 1 + observation.gain.sum(1)[:, None, None]
        matched = channel.conj().swapaxes(1, 2) @ observation.data  # [frames, users, slots]
        total = matched / interference

        for child in node.children:
            total = total + (await child.receive()).decode()  # a lost message decodes as 0
        if node.parent:
            await node.parent.send(cellfree.codec(self.codec).encode(total))
            return cellfree.Estimate(channel)
        # For QPSK, the two LLRs are 2√2 times the real and the imaginary part.
        return cellfree.Estimate(channel, llr=8**0.5 * np.stack([total.real, total.imag], axis=-1))

    def advise(self, setting: cellfree.Setting) -> list[str]:
        if setting.constellation.order != 4:
            raise cellfree.InputError("it takes QPSK only")
        return []


if __name__ == "__main__":
    receivers = [MatchedFilter(codec="bfp6"), "lsfd:codec=bfp6", "lean-ep"]
    engine = sys.argv[1] if len(sys.argv) > 1 else "ray"
    results = cellfree.run("grid-16", receivers=receivers, frames=200, engine=engine, out=True)
    print(results, f"\nReport: {results.folder}/report.html")
