"""Bounds on the channel's error: what an AP could do if it were told the data symbols."""

import math

from apnode.algorithms.ep import evidence
from apnode.algorithms.ep.local import LocalEP
from apnode.receivers.ep_base import EPReceiver
from cellfree import Estimate, Node, Receiver, Setting
from cellfree.dsp import known_symbols_mmse


class _Genie(Receiver):
    genie = "symbols"

    def traffic(self, setting: Setting) -> int:
        """Nothing is sent."""
        return 0


class GenieEP(_Genie, EPReceiver):
    """EP's channel estimate, given the true symbols."""

    async def run(self, node: Node) -> Estimate:
        """Algorithm 1, with certain evidence in place of the neighbours'."""
        assert node.true_symbols is not None
        heard = evidence.certain_of(node.true_symbols, node.setting.constellation)
        ep = LocalEP(node.observation, self.damping, certainty=math.inf)
        for _ in range(self.iterations):
            ep.update(heard)
        return Estimate(ep.channel(heard), diverged=ep.diverged)


class GenieMMSE(_Genie):
    """The exact MMSE channel estimate, given the true symbols."""

    async def run(self, node: Node) -> Estimate:
        """All slots serve as pilots."""
        assert node.true_symbols is not None
        sent = node.setting.constellation.points[node.true_symbols]
        return Estimate(known_symbols_mmse(node.observation, sent))
