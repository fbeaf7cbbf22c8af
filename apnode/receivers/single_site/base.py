"""What the receivers of a lone base station have in common."""

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cellfree import Estimate, InputError, Node, Receiver, Setting

_BYTES_AT_ONCE = 2**25


class SingleSite(Receiver):
    """One AP's program, which sends nothing. It takes a few frames at a time, to stay in cache."""

    @abstractmethod
    def receive(self, node: Node) -> Estimate:
        """What it makes of the node's frames."""

    def working_bytes(self, setting: Setting) -> int:
        """Roughly what `receive` needs for one frame."""
        return 64 * (setting.antennas + setting.users) * (setting.slots + setting.users)

    async def run(self, node: Node) -> Estimate:
        """`receive`, part by part."""
        step = max(1, _BYTES_AT_ONCE // self.working_bytes(node.setting))
        starts = range(0, len(node.observation.samples), step)
        return _joined([self.receive(_part(node, slice(i, i + step))) for i in starts])

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a network."""
        if setting.network.aps > 1:
            cause = f"it is a single-site receiver, but there are {setting.network.aps} APs"
            raise InputError(f"{cause}; set aps.count to 1")
        return ()

    def traffic(self, setting: Setting) -> int:
        """Nothing is sent."""
        return 0

    def memory(self, setting: Setting) -> int:
        """Its results; the rest is held for a few frames only."""
        return 32 * setting.users * setting.data_slots * setting.constellation.bits


def _part(node: Node, frames: slice) -> Node:
    return dataclasses.replace(
        node,
        observation=node.observation[frames],
        true_symbols=None if node.true_symbols is None else node.true_symbols[frames],
        true_channel=None if node.true_channel is None else node.true_channel[frames],
    )


def _joined(parts: Sequence[Estimate]) -> Estimate:
    def join(values: Sequence[Any]) -> Any:
        if isinstance(values[0], list | tuple):
            return [join(each) for each in zip(*values, strict=True)]
        return None if values[0] is None else np.concatenate(values)

    return Estimate(**{name: join([vars(part)[name] for part in parts]) for name in vars(parts[0])})
