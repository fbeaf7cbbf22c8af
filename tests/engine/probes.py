"""Receivers that inspect the emulator from inside a node, or that fail on purpose."""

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
    """Return all objects that attributes, containers and the bases of arrays lead to."""
    found = {}
    pending = [root]
    while pending:
        item = pending.pop()
        if id(item) not in found and not isinstance(item, type | types.ModuleType):
            found[id(item)] = item
            pending += gc.get_referents(item)
            if isinstance(item, np.ndarray):
                pending.append(item.base)
            if isinstance(item, memoryview):
                pending.append(item.obj)
    return list(found.values())


class Snoop(Receiver):
    """Each node saves its process ID, and every array that it can reach, to a file."""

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
    """AP 1 raises an error or ends its process, while the other APs wait for messages."""

    by_dying: bool = False

    async def run(self, node):
        if node.index == 1 and self.by_dying:
            os._exit(1)
        if node.index == 1:
            raise ZeroDivisionError("a bug in the receiver")
        await node.links[0].receive()
        await node.links[0].receive()


class Waiting(Receiver):
    """APs 0 and 1 each wait for the other to send first."""

    async def run(self, node):
        if node.index < 2:
            await node.links[0].receive()


_batches_begun = Counter()


class Fragile(CentralizedLMMSE):
    """Sends signals to its own processes, each signal once.

    `plan` maps "NODE BATCH" to the name of a signal, where BATCH counts the batches that the node
    has begun in its current process. A file in `folder` marks each signal as sent.
    """

    folder: str
    plan: dict[str, str]

    def spectral_efficiency(self, aps):
        return super().spectral_efficiency(aps)  # the programs compute the same as the parent's

    async def run(self, node):
        self._signal_if_planned(node.index)
        return await super().run(node)

    async def run_cpu(self, cpu):
        self._signal_if_planned(-1)
        return await super().run_cpu(cpu)

    def _signal_if_planned(self, node):
        _batches_begun[node] += 1
        moment = f"{node} {_batches_begun[node]}"
        if moment in self.plan and not Path(self.folder, moment).exists():
            Path(self.folder, moment).touch()
            os.kill(os.getpid(), signal.Signals[self.plan[moment]])
