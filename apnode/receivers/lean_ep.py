"""The paper's EP on few bits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from apnode.protocols.consensus import Peer, Sweep
from apnode.receivers.ep_base import EvidenceCodec, ExchangingEP, Iterations
from cellfree import Estimate, Link, Node, Packed, codec
from cellfree.arrays import Flags, Real

_SURE = 8.0  # an LLR beyond this tells an AP nothing more
_ROUNDS_TO_SETTLE = 5  # until then, a branch is told nothing of the users that it does not hear
_TOLERANCE_UP, _TOLERANCE_DOWN = 0.025, 0.05


class LeanEP(ExchangingEP):
    """Our own: the paper's EP on few bits. A sweep of coarse LLRs, only changes, until none."""

    iterations: Iterations = 10
    codec: EvidenceCodec = "changes4"

    async def run(self, node: Node) -> Estimate:
        """Algorithm 1, over links that say as little as they can."""
        frames, settle = len(node.observation.gain), min(_ROUNDS_TO_SETTLE, self.iterations - 1)
        can_stop = not any(model.loss for model in node.setting.network.models.values())
        talk = _Talk(np.ones(frames, bool), np.ones(frames, bool), settle, can_stop)
        # What goes down only has to be right, not weighed against others: half the levels do.
        coarser = "changes3" if self.codec == "changes4" else self.codec
        sweep = Sweep(
            _Parent(node, node.parent, self.codec, _TOLERANCE_UP, talk) if node.parent else None,
            (_Child(node, link, coarser, _TOLERANCE_DOWN, talk) for link in node.children),
        )

        async def exchange(local: Real) -> Real:
            heard = await sweep.exchange(local)
            talk.end_round(is_root=node.parent is None)
            return heard

        return await self.iterate(node.observation, exchange)


@dataclass
class _Talk:
    """What an AP's links share: the round, and for each frame whether it is still under way.

    After a round in which nothing changed on any of its links, the root ends the frame. It says so
    with one bit in its next messages, which each AP passes on.
    """

    going: Flags
    going_on: Flags  # in the round after this one
    settle: int
    can_stop: bool
    round: int = 0
    changed: Flags | bool = False

    @property
    def has_stop_bit(self) -> bool:
        return self.can_stop and self.round > self.settle + 1

    def end_round(self, is_root: bool) -> None:
        self.going, self.round = self.going_on, self.round + 1
        if is_root and self.has_stop_bit:
            self.going_on = self.going & self.changed
        self.changed = False


class _LeanPeer(Peer):
    """On a link that loses messages, one more bit says whether the last one arrived."""

    def __init__(self, node: Node, link: Link, codec: str, tolerance: float, talk: _Talk) -> None:
        super().__init__(node, link, codec, tolerance)
        self._talk, self._arrived = talk, np.ones_like(talk.going)
        self._is_lossy = node.setting.network.model(node.index, link.peer).loss > 0

    async def _send(self, packed: Packed, *flags: Flags) -> None:
        self._talk.changed = self._talk.changed | (np.asarray(packed.frame_bits) > 1)
        flags += (self._arrived,) * self._is_lossy
        await self.link.send(packed, *map(codec("flag1").encode, flags), only=self._talk.going)

    async def listen(self) -> Real:
        self._message = message = await self.link.receive()
        self._talk.changed = self._talk.changed | (np.asarray(message.parts[0].frame_bits) > 1)
        if self._is_lossy:
            self.coder.doubt(~message.decode(-1, otherwise=False))
        if message.missing is not None:
            self._arrived = ~message.missing
        return self.coder.decode(message)


class _Parent(_LeanPeer):
    async def tell(self, values: Real) -> None:
        await self._send(self.coder.encode(values))

    async def listen(self) -> Real:
        heard = await super().listen()
        if self._talk.has_stop_bit:
            self._talk.going_on = self._talk.going & self._message.decode(1, otherwise=True)
        return heard


class _Child(_LeanPeer):
    """A branch needs soft values only for users that it hears. For the others, signs do."""

    _hears: Any = False  # [frames, users, 1, 1]

    async def tell(self, values: Real) -> None:
        self._hears = self._hears | self.coder.heard.any(axis=(2, 3), keepdims=True)
        otherwise = np.float32(1e6 if self._talk.round >= self._talk.settle else 0)
        llr = self.coder.carried(values) * np.where(self._hears, np.float32(1), otherwise)
        packed = self.coder.pack(llr.clip(-_SURE, _SURE, out=llr))
        await self._send(packed, *[self._talk.going_on] * self._talk.has_stop_bit)
