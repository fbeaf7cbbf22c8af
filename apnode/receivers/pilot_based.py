"""The first and the last step of a receiver that detects with the pilots' channel estimate."""

from dataclasses import replace
from typing import NamedTuple

from cellfree import Estimate, Node
from cellfree.arrays import Complex, Integers, Real
from cellfree.dsp import Flops, Information, PilotMMSE


class Whitened(NamedTuple):
    """One AP's model y = H x + n, in which noise and estimation errors are white, of unit power.

    Attributes:
        estimate: [frames, antennas, users]: the channel estimate before it was whitened.
        channel: [frames, antennas, users]: H.
        samples: [frames, antennas, data slots]: y.
    """

    estimate: Complex
    channel: Complex
    samples: Complex


async def estimate_and_whiten(node: Node) -> Whitened:
    """Estimate this AP's channel from the pilots, and whiten it and the data samples."""
    estimator = PilotMMSE(node.observation)
    await node.compute(Flops.whitened_estimate(node.observation), "estimate channel")
    channel = estimator.channel
    return Whitened(channel, estimator.whiten(channel), estimator.whiten(node.observation.data))


async def own_information(node: Node, model: Whitened) -> Information:
    """Return this AP's HᴴH and Hᴴy."""
    setting = node.setting
    flops = Flops.information(setting.antennas, setting.users, setting.data_slots)
    await node.compute(flops, "matched filter")
    return Information.of(model.channel, model.samples)


class Decisions:
    """The decisions of an AP that iterates: it keeps their history, and hands each one in."""

    def __init__(self, node: Node, channel: Complex) -> None:
        self._node, self._channel = node, channel
        self._history: list[Integers] = []

    async def update(self, shift: Complex, precision: Real) -> None:
        """Decide on the Gaussian likelihoods with which an iteration has ended."""
        setting = self._node.setting
        self._likelihood = shift, precision
        self._history.append(setting.constellation.log_likelihood(shift, precision).argmax(-1))
        if setting.network.deadline_s is not None:
            await self._node.hand_in(self._estimate())

    async def final(self) -> Estimate:
        """Return the last decisions with their LLRs, the history and the channel estimate."""
        await self._node.compute(Flops.decisions(self._node.setting), "decide", replicated=True)
        return replace(self._estimate(), channel=self._channel, history=self._history)

    def _estimate(self) -> Estimate:
        return Estimate.from_likelihood(*self._likelihood, self._node.setting.constellation)
