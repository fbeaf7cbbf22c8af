"""Receivers that add up Gram matrices along the spanning tree, and detect at its root."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from apnode.algorithms.gram import updates
from apnode.protocols.forwarding import SampleSender
from apnode.protocols.information_coder import decode_information, encode_information
from apnode.receivers.ep_base import Damping
from cellfree import Estimate, Message, Node, Packed, Setting, codec
from cellfree.arrays import Integers, Real
from cellfree.phy import Constellation

Exchanges = Annotated[int, Field(ge=1, le=1000, description="Passes up the tree and back.")]


class GramLoop(SampleSender):
    """Each AP estimates its channel from soft symbols; the root refines those from all APs' sums.

    Where a message is lost, the last one on that link stands in for it. An AP that has had no
    answer yet detects on the sum of its own branch.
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

    def traffic(self, setting: Setting) -> int:
        """Information up and soft symbols down, on each link of the tree."""
        symbols = setting.users * setting.data_slots
        each = self.bits_for(2 * symbols, setting.users**2, 3 * symbols)
        return self.iterations * (setting.network.aps - 1) * each

    async def run(self, node: Node) -> Estimate:
        """Every AP ends with the same soft symbols, and the root with their LLRs too."""
        joint, constellation = updates.JointChannel(node.observation), node.setting.constellation
        symbols, history = joint.unknown_symbols(), []
        branches = {child: np.zeros_like(joint.information) for child in node.children}
        unanswered = np.ones(len(symbols), bool)
        for _ in range(self.iterations):
            for child, last in branches.items():
                branches[child] = self._branch(await child.receive(), last)
            information = sum(branches.values(), start=joint.update(symbols))
            answer = None
            if node.parent is None:
                symbols, likelihood = self.detect(information, constellation)
            else:
                await node.parent.send(*self._parts(information))
                answer = await node.parent.receive()
                symbols = np.asfortranarray(answer.decode(otherwise=symbols), np.float32)
                unanswered &= False if answer.missing is None else answer.missing
                if unanswered.any():
                    symbols[unanswered] = self.detect(information[unanswered], constellation)[0]
            if answer is None or answer.missing is not None:
                answer = Message((codec(self.codec).encode(symbols),))
            for child in node.children:
                await child.forward(answer)
            history.append(self.decide(symbols, constellation))
        joint.update(symbols)
        if node.parent:
            return Estimate(joint.channel, symbols=history[-1], history=history)
        shift = likelihood[..., 0] + 1j * likelihood[..., 1]
        llr = constellation.llr(constellation.log_likelihood(shift, likelihood[..., 2]))
        return Estimate(joint.channel, llr, history[-1], history=history)

    def _parts(self, information: Real) -> Sequence[Real | Packed]:
        """Only float32 can carry a Gram matrix as it is."""
        if self.is_exact:
            return [information]
        return encode_information(updates.as_matrices(information), self.codec)

    def _branch(self, message: Message, last: Real) -> Real:
        if self.is_exact:
            return message.decode(otherwise=last)
        information = updates.as_array(decode_information(message))
        if message.missing is not None:
            information[message.missing] = last[message.missing]
        return information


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
