"""The loop of a turbo receiver for OFDM."""

from abc import abstractmethod
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from apnode.algorithms.resource_grid import OnGrid
from apnode.receivers.single_site.base import SingleSite
from apnode.receivers.single_site.turbo import Turbo
from cellfree import Estimate, Node, Setting
from cellfree.arrays import Complex, Real, power
from cellfree.phy import Multipath

_BLOWN_UP = 3.0  # the estimated channel's power, over that of the samples

Iterations = Annotated[int, Field(ge=1, le=1000, description="Turbo iterations.")]


class Graph(Protocol):
    """All of a factor graph but the code. LLRs are [frames, users, data slots, bits]."""

    def detect(self, prior: Real | None) -> Real:
        """The LLRs for the decoder, each without its own prior."""

    def learn(self, prior: Real | None) -> Complex:
        """Take in the decoder's answer, and give the taps: [frames, antennas, users, taps]."""


class OfdmReceiver(SingleSite):
    """Detects, decodes and estimates the channel, in turns."""

    waveform = "ofdm"

    iterations: Iterations = 15

    @abstractmethod
    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """With the channel as the pilots give it."""

    def receive(self, node: Node) -> Estimate:
        """Without a code, the loop runs all the same."""
        assert isinstance(node.setting.fading, Multipath)
        graph, turbo = self.graph(OnGrid(node.observation, node.setting.fading), node), Turbo(node)
        if self.genie:
            for _ in range(self.iterations):
                turbo.decode(graph.detect(turbo.prior))
            return turbo.estimate()
        with np.errstate(all="ignore"):  # a frame that blows up may overflow
            for _ in range(self.iterations):
                turbo.decode(graph.detect(turbo.prior))
                turbo.note(taps := graph.learn(turbo.prior))
            heard = power(node.observation.data).mean(2).sum(1)
            return turbo.estimate(~(power(taps).sum((1, 2, 3)) <= _BLOWN_UP * heard))

    def working_bytes(self, setting: Setting) -> int:
        """A few values for each resource element."""
        return 64 * (setting.antennas + setting.users**2) * setting.slots

    def memory(self, setting: Setting) -> int:
        """Its results after each iteration."""
        each = 48 * setting.antennas * setting.fading.shape[0] + 6 * setting.data_slots
        return super().memory(setting) + self.iterations * setting.users * each
