"""Receivers that test the emulator from inside."""

import gc
import os
import signal
import types
from collections import Counter
from pathlib import Path

import numpy as np

from cellfree import Receiver
from cpu.centralized_lmmse import CentralizedLMMSE


def reachable(root):
    """All objects that attributes, containers and the bases of arrays lead to."""
    seen, pending = {}, [root]
    while pending:
        item = pending.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType):
            seen[id(item)] = item
            pending += gc.get_referents(item)
            pending += [item.base] if isinstance(item, np.ndarray) else []
            pending += [item.obj] if isinstance(item, memoryview) else []
    return list(seen.values())


class Snoop(Receiver):
    """Writes down its process, and every number that it can reach."""

    folder: str

    async def run(self, node):
        for link in node.links:
            await link.send(np.zeros(len(node.observation.gain)))
        messages = [await link.receive() for link in node.links]
        self._write(node.index, (self, node, messages))

    async def run_cpu(self, cpu):
        self._write("cpu", (self, cpu))

    def _write(self, name, roots):
        found = reachable(roots)
        arrays = [item.ravel() for item in found if isinstance(item, np.ndarray)]
        np.savez(
            Path(self.folder, f"{name}.npz"),
            *arrays,
            pid=os.getpid(),
            kinds=sorted({type(item).__name__ for item in found}),
        )


class Failing(Receiver):
    """AP 1 fails, while the others wait for it."""

    by_dying: bool = False

    async def run(self, node):
        if node.index == 1 and self.by_dying:
            os._exit(1)
        if node.index == 1:
            raise ZeroDivisionError("a bug in the receiver")
        await node.links[0].receive()
        await node.links[0].receive()


class Waiting(Receiver):
    """APs 0 and 1 each wait for the other to speak first."""

    async def run(self, node):
        if node.index < 2:
            await node.links[0].receive()


_turns = Counter()


class Fragile(CentralizedLMMSE):
    """By `plan`, "NODE TURN" sends its own process a signal, once."""

    folder: str
    plan: dict[str, str]

    async def run(self, node):
        self._risk(node.index)
        return await super().run(node)

    async def run_cpu(self, cpu):
        self._risk(-1)
        return await super().run_cpu(cpu)

    def _risk(self, node):
        _turns[node] += 1
        moment = f"{node} {_turns[node]}"
        if moment in self.plan and not Path(self.folder, moment).exists():
            Path(self.folder, moment).touch()
            os.kill(os.getpid(), signal.Signals[self.plan[moment]])
