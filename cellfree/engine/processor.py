"""A node's processor: it counts the operations that a program declares, and lets their time pass.

The P frames of a group share the processor, as they share the links. A step starts when the last
frame that takes part is ready, and ends for all of them after

    (the operations of all P frames) / speed.

Where a run ends within a group, the frames that it has of that group stand for the others too.
"""

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.fronthaul.groups import Groups
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.network import Network
from cellfree.fronthaul.transit import NodeState

_MOST_FLOPS = 1e15  # in one step of one frame; a batch's sum then fits into 64 bits


class Processor:
    """The processor of one node, for one batch of frames.

    Attributes:
        has_declared: Whether the node's program has declared any operations.
    """

    def __init__(
        self, node: int, network: Network, state: NodeState, groups: Groups, ledger: Ledger
    ) -> None:
        self._node = node
        self._gflops = network.gflops.get(node)
        self._is_down = node in network.down_aps
        self._state = state
        self._groups = groups
        self._frames = len(groups.frames)
        self._ledger = ledger
        self.has_declared = False

    @property
    def now_s(self) -> Real:
        """[frames]: the node's clock."""
        clock_s = self._state.clock_s
        return np.zeros(self._frames) if clock_s is None else clock_s

    def compute(self, flops: float | Real | Integers | None) -> None:
        """Count a step, and move the clock on to its end.

        Raises:
            ValueError: If `flops` is not None, a number of operations, or one for each frame.
        """
        if flops is None:
            self._ledger.has_undeclared_flops = True
            return
        whole = self._whole(flops)
        self.has_declared = True
        if not self._is_down:
            total = whole * self._frames if isinstance(whole, int) else int(whole.sum())
            self._ledger.flops[self._node] += total
            if self._ledger.by_frame:
                self._ledger.by_frame.flops += whole
        if self._gflops:
            self._state.clock_s = self.end_of(whole, self.now_s)

    def end_of(self, flops: int | Integers, start_s: Real) -> Real:
        """Return [frames]: when a step would end that is ready at `start_s`."""
        if not self._gflops:
            return start_s
        groups, speed = self._groups, 1e9 * self._gflops
        if groups.parallel == 1:
            return start_s + flops / speed
        takes_part = flops > 0
        of_group = groups.total(flops) / groups.sizes * groups.parallel
        end_s = groups.latest(start_s * takes_part) + groups.by_frame(of_group) / speed
        return np.where(takes_part, end_s, start_s)

    def _whole(self, flops: float | Real | Integers) -> int | Integers:
        """Round the operations of each frame, so that no sum depends on the size of the batches."""
        if type(flops) in (int, float) and 0 <= flops <= _MOST_FLOPS:
            return round(float(flops))
        values = np.asarray(flops)
        is_real = values.dtype.kind in "iuf" and values.shape in ((), (self._frames,))
        if not is_real or not 0 <= values.min() <= values.max() <= _MOST_FLOPS:
            raise ValueError(
                "compute takes the operations of one frame, from 0 to 1e15, as one number or as an"
                f" array [frames]; it was given {flops!r:.60}"
            )
        whole: Integers = np.rint(values).astype(np.int64)
        return whole if whole.ndim else int(whole)
