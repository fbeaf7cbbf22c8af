"""Receivers that add up Gram matrices along the spanning tree, and detect at its root."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from apnode.forwarding import SampleSender
from apnode.gram import updates
from apnode.information_link import receive_information, send_information
from apnode.iterative import Damping
from cellfree import Estimate, Message, Node, Setting, codec
from cellfree.arrays import Integers, Real
from cellfree.phy.constellation import Constellation

Exchanges = Annotated[int, Field(ge=1, le=1000, description="Passes up the tree and back.")]


class GramLoop(SampleSender):
    """Each AP estimates its channel from soft symbols; the root refines those from all APs' sums.

    A lost sum is left out. An AP that misses the answer detects on the sum of its own branch.
    """

    iterations: Exchanges

    @abstractmethod
    def detect(self, information: Real, constellation: Constellation) -> tuple[Real, Real]:
        """As `updates.detect`."""

    @abstractmethod
    def decide(self, symbols: Real, constellation: Constellation) -> Integers:
        """From soft symbols."""

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels once, so that every actor finds them in the cache."""
        updates.kernels()

    async def run(self, node: Node) -> Estimate:
        """Every AP ends with the same soft symbols, and the root with their LLRs too."""
        joint, constellation = updates.JointChannel(node.observation), node.setting.constellation
        symbols, history, llr = joint.unknown_symbols(), [], None
        for _ in range(self.iterations):
            information = await self._add_up(node, joint.update(symbols))
            if node.parent is None:
                symbols, likelihood = self.detect(information, constellation)
                answer = None
            else:
                answer = await node.parent.receive()
                symbols = self._symbols(answer, information, constellation)
            if answer is None or answer.missing is not None:
                answer = Message((codec(self.codec).encode(symbols),))
            for child in node.children:
                await child.forward(answer)
            history.append(self.decide(symbols, constellation))
        joint.update(symbols)
        if node.parent is None:
            shift = likelihood[..., 0] + 1j * likelihood[..., 1]
            llr = constellation.llr(constellation.log_likelihood(shift, likelihood[..., 2]))
        return Estimate(joint.channel, llr, history[-1], history=history)

    async def _add_up(self, node: Node, information: Real) -> Real:
        """The sum over this AP's branch, which it sends on. Only float32 carries it as it is."""
        for child in node.children:
            if self.is_exact:
                information = information + (await child.receive()).decode()
            else:
                information = information + updates.as_array(await receive_information(child))
        if node.parent and self.is_exact:
            await node.parent.send(information)
        elif node.parent:
            await send_information(node.parent, updates.as_matrices(information), self.codec)
        return information

    def _symbols(self, answer: Message, information: Real, constellation: Constellation) -> Real:
        symbols = np.asfortranarray(answer.decode(), np.float32)
        if answer.missing is not None and answer.missing.any():
            symbols[answer.missing] = self.detect(information[answer.missing], constellation)[0]
        return symbols


class GramEP(GramLoop):
    """Our own: a joint channel update at each AP, and vector EP on their summed Gram matrices."""

    iterations: Exchanges = 3
    steps: int = Field(3, ge=1, le=100, description="Of vector EP, in each exchange.")
    damping: Damping = 0.2

    def detect(self, information: Real, constellation: Constellation) -> tuple[Real, Real]:
        """Vector EP."""
        return updates.detect(information, constellation, self.steps, self.damping)

    def decide(self, symbols: Real, constellation: Constellation) -> Integers:
        """The point nearest the mean."""
        return constellation.nearest(symbols[..., :2])


class VLEP(GramLoop):
    """A reconstruction of VL-EP, the paper's baseline that takes the symbols as Gaussian."""

    iterations: Exchanges = 10

    def detect(self, information: Real, constellation: Constellation) -> tuple[Real, Real]:
        """LMMSE."""
        return updates.detect(information, None, 1, 1.0)

    def decide(self, symbols: Real, constellation: Constellation) -> Integers:
        """The point nearest the mean, once its bias is removed."""
        return constellation.nearest(symbols[..., :2] / np.maximum(1 - symbols[..., 2:], 1e-6))
