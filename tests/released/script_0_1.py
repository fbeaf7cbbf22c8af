"""A user's script, written against version 0.1 and using only what its manual documents.

Never change it to make a test pass. script_0_1.json is what that version printed for it.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import cellfree
from cellfree.testing import CHECKS, check_receiver


class Combiner(cellfree.Receiver):
    """Maximum-ratio combining: the sums go up the tree, and the CPU decides."""

    codec: str = "float32"

    async def run(self, node: cellfree.Node) -> cellfree.Estimate:
        seen: cellfree.Observation = node.observation
        sharers = (seen.pilots.sharing @ seen.gain[..., None])[..., 0]
        share = seen.gain / (sharers + 1 / seen.pilots.energy)
        channel = share[:, None] * seen.pilots.despread(seen.samples)
        total = channel.conj().swapaxes(1, 2) @ seen.data / (1 + seen.gain.sum(1)[:, None, None])
        for child in node.children:
            message: cellfree.Message = await child.receive()
            total = total + message.decode(part=0, otherwise=0)
        uplink: cellfree.Link = node.parent or node.cpu
        await uplink.send(cellfree.codec(self.codec).encode(total))
        return cellfree.Estimate(channel=channel)

    async def run_cpu(self, cpu: cellfree.Cpu) -> cellfree.Estimate:
        total = (await cpu.link.receive()).decode()
        return cellfree.Estimate(llr=8**0.5 * np.stack([total.real, total.imag], axis=-1))

    def advise(self, setting: cellfree.Setting) -> list[str]:
        if setting.constellation.order != 4:
            raise cellfree.InputError("it takes QPSK only")
        return []

    def traffic(self, setting: cellfree.Setting) -> int:
        values = 2 * setting.users * setting.data_slots
        return (setting.network.aps - 1) * cellfree.codec(self.codec).bits_for(values)


def counts(row: cellfree.Row) -> list:
    return [row.label, row.point, row.bound, row.frames, row.symbol_errors, row.fronthaul_bits]


def main(capture: str, folder: Path) -> dict:
    scenario = {
        "aps": {"layout": "line", "count": 3, "spacing_m": 80},
        "users": {"count": 3},
        "fronthaul": {"rate_mbps": 100, "loss": 0.05},
        "receiver": ["lean-ep", {"name": "centralized-ep", "codec": "bfp6"}, "perfect-csi"],
    }
    options = {"engine": "local", "seed": 3, "set": {"users.power_dbm": [-15, -5]}}
    mine = {"receivers": [Combiner(codec="bfp6"), Combiner], "out": folder / "mine"}
    cellfree.run(scenario, frames=16, **mine, **options)
    resumed: cellfree.Results = cellfree.run(scenario, frames=48, resume=True, **mine, **options)
    theirs = cellfree.run(scenario, frames=48, **options)
    detection: cellfree.Detection = cellfree.detect(capture, Combiner(), engine="local")
    check_receiver(Combiner(), ray=False)
    try:
        cellfree.run({"frame": {"modulation": "16qam"}}, receivers=Combiner, engine="local")
    except cellfree.InputError as error:
        refusal = str(error)
    return {
        "stored": list(map(counts, cellfree.load(folder / "mine").rows)),
        "compared": list(map(counts, cellfree.compare(folder / "mine", theirs).rows))[2:5],
        "nmse_db": [round(row.nmse_db, 2) for row in resumed.rows],
        "latency_us": [round(1e6 * row.latency_s, 2) for row in theirs.rows],
        "difference": round(theirs.differences[0].ser, 6),
        "results": [isinstance(resumed, cellfree.Results), resumed.finished, resumed.folder.name],
        "planned": cellfree.plan(scenario, receivers=Combiner, **options)[0]["fronthaul_bits"],
        "detected": [counts(detection.row), detection.h_hat.shape, detection.llr.shape],
        "report": cellfree.report(folder / "mine").name,
        "refusal": refusal,
        "checks": [callable(check) for check in CHECKS[:7]],
        "errors": [each.__mro__[1].__name__ for each in (cellfree.RunError, cellfree.Interrupted)],
        "reproduce": [callable(cellfree.reproduce), cellfree.Reproduction.__name__],
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(main(sys.argv[1], Path(scratch))))
