"""Receivers that add up Gram matrices along the spanning tree, and detect at its root."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from apnode.algorithms.gram import updates
from apnode.algorithms.gram.kalman_form import without_unresolved
from apnode.algorithms.turbo import TurboDetector
from apnode.protocols.information_coder import InformationCoder, rounding_error
from apnode.receivers.delivery import all_decide, answers
from apnode.receivers.ep_base import Damping
from apnode.receivers.gram_on_grid import run_on_grid
from apnode.receivers.on_grid import (
    Feedback,
    advise_on_grid,
    fits_grid,
    grid_memory,
)
from apnode.receivers.overrides import is_overridden
from apnode.receivers.sample_codec import Exchanges, WithSampleCodec, message_bits
from cellfree import Estimate, Message, Node, Packed, Setting, codec
from cellfree.arrays import Integers, Real
from cellfree.dsp import Flops
from cellfree.phy import Constellation


def _llr(likelihood: Real, constellation: Constellation) -> Real:
    """Return the bits' LLRs, given the likelihoods of `updates.detect`."""
    shift = likelihood[..., 0] + 1j * likelihood[..., 1]
    return constellation.llr(constellation.log_likelihood(shift, likelihood[..., 2]))


class _GramLoop(WithSampleCodec):
    """Each AP estimates its channel from soft symbols, which the root refines from all APs' sums.

    `apnode.algorithms.gram` defines the arrays of information and of soft symbols. If a message is
    lost, the last one on that link takes its place. An AP that has had no answer yet detects on
    the sum of its own subtree.
    """

    iterations: Exchanges

    @abstractmethod
    def _symbol_prior(self, constellation: Constellation) -> Constellation | None:
        """Return the constellation that the detector assumes, or None for Gaussian symbols."""

    @abstractmethod
    def _detect(self, information: Real, prior: Constellation | None) -> tuple[Real, Real]:
        """Return soft symbols, and each one's Gaussian likelihood, as `updates.detect` does."""

    @abstractmethod
    def _detect_flops(self, setting: Setting) -> int:
        """Return the operations per frame of `_detect`."""

    @abstractmethod
    def _decide(self, symbols: Real, constellation: Constellation) -> Integers:
        """Turn soft symbols into decisions."""

    def advise(self, setting: Setting) -> Sequence[str]:
        """Warn of a subclass's `local_step`, which this loop would never call."""
        if hasattr(self, "local_step"):
            return ["its local_step has no effect; only subclasses of EPReceiver iterate one"]
        return ()

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels once, so that every actor finds them in the cache."""
        updates.kernels()

    def traffic(self, setting: Setting) -> int | None:
        """Count the sums going up and the estimates going down, on each link of the tree."""
        symbols = setting.users * setting.data_slots
        up = message_bits(self.codec, 2 * symbols, setting.users**2)
        down = message_bits(self.codec, 3 * symbols)
        if up is None or down is None:
            return None
        passes_down = answers(setting, self.iterations)
        return (setting.network.aps - 1) * (self.iterations * up + passes_down * down)

    async def run(self, node: Node) -> Estimate:
        """Iterate. Every AP ends with the root's soft symbols, and with their likelihoods."""
        setting, constellation = node.setting, node.setting.constellation
        prior = self._symbol_prior(constellation)
        joint = updates.JointChannel(node.observation)
        # For symbols of which nothing is known, the two forms are the same.
        symbols = estimates = joint.unknown_symbols()
        subtrees = {child: np.zeros_like(joint.information) for child in node.children}
        unanswered = np.ones(len(symbols), bool)
        history: list[Integers] = []
        is_shared = all_decide(setting)
        hands_in = setting.network.deadline_s is not None and (is_shared or node.parent is None)
        detect_flops = self._detect_flops(setting)
        if is_overridden(self, "_symbol_prior", "_detect", "_decide"):
            await node.compute(None, "detect")
        for iteration in range(1, self.iterations + 1):
            is_answered = is_shared or iteration < self.iterations
            own = joint.update(symbols)
            await node.compute(joint.flops if history else joint.first_flops, "estimate channel")

            # Up the tree go the sums.
            for child, last in subtrees.items():
                subtrees[child] = self._decode_sums(await child.receive(), last)
                await node.compute(own[0].size, "add")
            information = sum(subtrees.values(), start=own)
            answer = None
            if node.parent is None:
                symbols, likelihood = self._detect(information, prior)
                estimates = updates.to_estimates(likelihood)
                await node.compute(detect_flops, "detect")
            else:
                await node.parent.send(*self._encode_sums(information))
                if not is_answered:
                    return Estimate(channel=joint.channel)
                answer = await node.parent.receive()
                estimates = np.asfortranarray(answer.decode(otherwise=estimates), np.float32)
                unanswered &= False if answer.missing is None else answer.missing
                if unanswered.any():
                    _, own_likelihood = self._detect(information[unanswered], prior)
                    estimates[unanswered] = updates.to_estimates(own_likelihood)
                    await node.compute(unanswered * float(detect_flops), "detect")
                rounding = rounding_error(self.codec)
                symbols, likelihood = updates.from_estimates(estimates, prior, rounding)

            # Down go the estimates. A whole answer is passed on without being encoded again.
            if answer is None or answer.missing is not None:
                answer = Message((codec(self.codec).encode(estimates),))
            for child in node.children if is_answered else ():
                await child.forward(answer)
            if node.parent is not None:  # the children need not wait for this
                flops = setting.users * setting.data_slots * updates.symbol_flops(prior)
                await node.compute(flops, "soft symbols", replicated=True)
            history.append(self._decide(symbols, constellation))
            if hands_in and iteration < self.iterations:
                llr = _llr(likelihood, constellation) if setting.coding else None
                await node.hand_in(Estimate(symbols=history[-1], llr=llr))

        await node.compute(Flops.decisions(setting), "decide", replicated=True)
        joint.update(symbols)  # only the score needs this, so it is not counted
        is_read = node.parent is None or setting.coding
        llr = _llr(likelihood, constellation) if is_read else None
        return Estimate(channel=joint.channel, llr=llr, symbols=history[-1], history=history)

    def _encode_sums(self, information: Real) -> Sequence[Real | Packed]:
        """Return the parts of a message. Only float32 can carry a Gram matrix as it is."""
        if self.codec == "float32":
            return [information]
        return InformationCoder(self.codec).encode(
            without_unresolved(updates.as_matrices(information))
        )

    def _decode_sums(self, message: Message, last: Real) -> Real:
        """Undo `_encode_sums`, with the `last` sums for the frames that were lost."""
        if self.codec == "float32":
            return message.decode(otherwise=last)
        information = updates.as_array(InformationCoder.decode(message))
        if message.missing is not None:
            information[message.missing] = last[message.missing]
        return information


class GramEP(_GramLoop):
    r"""Our own: a joint channel update at each AP, and vector EP on their summed Gram matrices.

    This is `gram-ep`. In each iteration, AP $l$ estimates its channel $H_l$ from the pilots and
    the soft symbols, as [`joint_mmse`][cellfree.dsp.joint_mmse] does. With $1 / u_l$ the power of
    the noise and of that estimate's errors, the spanning tree adds up

    $$
    J = \sum_l u_l H_l^H H_l, \qquad b_t = \sum_l u_l H_l^H y_{lt}.
    $$

    The root runs vector EP detection on $J$ and each slot's $b_t$, and sends each symbol's
    likelihood back down. From it, every AP finds the symbol's mean and variance, and the LLRs for
    a decoder. It decides for the point nearest the mean.

    Where the channel varies within a frame, or with `feedback`, the APs estimate it by
    [`GridMMSE`][cellfree.dsp.GridMMSE], each resource element has a $J$ of its own, and only the
    root decides.

    Attributes:
        iterations: The number of passes up the tree and back. With `feedback` it is 16 by default,
            and a frame ends as soon as all its blocks have passed their check.
        feedback: Whether the root's decoder gives the soft symbols.
        steps: The steps of vector EP in each pass.
        damping: The weight of the new message in each step.
        codec: The name of a codec for samples.

    Examples:
        The load does not depend on the number of antennas:

        >>> import apnode, cellfree
        >>> sweep = {"sweep": {"aps.antennas": [1, 8]}}
        >>> rows = cellfree.run(sweep, receivers=apnode.GramEP, frames=16, engine="local").rows
        >>> [row.fronthaul_bits for row in rows]
        [668160, 668160]
    """

    iterations: Exchanges = 3
    steps: int = Field(3, ge=1, le=100, description="Steps of vector EP in each pass.")
    damping: Damping = 0.2
    feedback: Feedback = False

    waveform = "any"

    @model_validator(mode="after")
    def _more_rounds_with_feedback(self) -> Self:
        if self.feedback and "iterations" not in self.model_fields_set:
            object.__setattr__(self, "iterations", TurboDetector.ROUNDS)
        return self

    async def run(self, node: Node) -> Estimate:
        """Iterate with one Gram matrix for each frame, or for each resource element."""
        if not self._is_on_grid(node.setting):
            return await super().run(node)
        options = self.codec, self.iterations, self.feedback, self.steps, self.damping
        return await run_on_grid(node, *options)

    def _is_on_grid(self, setting: Setting) -> bool:
        return self.feedback or (bool(setting.fading.shape) and fits_grid(setting))

    def advise(self, setting: Setting) -> Sequence[str]:
        """Refuse feedback without a fitting code, and warn of a frame too long to follow."""
        return [*super().advise(setting), *advise_on_grid(setting, self.feedback)]

    def allows_for(self) -> tuple[str, ...]:
        """List a channel that varies in time."""
        return ("aging",)

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels once, so that every actor finds them in the cache."""
        if self._is_on_grid(setting):
            TurboDetector.prepare(setting)
        else:
            super().prepare(setting)

    def traffic(self, setting: Setting) -> int | None:
        """Count the sums going up and the estimates going down, on each link of the tree."""
        if not self._is_on_grid(setting):
            return super().traffic(setting)
        symbols = setting.users * setting.data_slots
        sizes = [2 * symbols, setting.users * symbols]
        up, down = message_bits(self.codec, *sizes), message_bits(self.codec, 3 * symbols)
        if self.feedback or up is None or down is None:
            return None
        return (setting.network.aps - 1) * (self.iterations * (up + down) - down)

    def memory(self, setting: Setting) -> int | None:
        """On a grid, count each AP's channel estimate, soft symbols and sums."""
        return grid_memory(setting) if self._is_on_grid(setting) else None

    def _symbol_prior(self, constellation: Constellation) -> Constellation:
        return constellation

    def _detect(self, information: Real, prior: Constellation | None) -> tuple[Real, Real]:
        return updates.detect(information, prior, self.steps, self.damping)

    def _detect_flops(self, setting: Setting) -> int:
        users, slots = setting.users, setting.data_slots
        return updates.detect_flops(users, slots, setting.constellation, self.steps)

    def _decide(self, symbols: Real, constellation: Constellation) -> Integers:
        return constellation.nearest(symbols[..., :2])


class VLEP(_GramLoop):
    r"""A reconstruction of VL-EP, Zhao and Slock's baseline that takes the symbols as Gaussian.

    This is `vl-ep`: the loop of [`GramEP`][apnode.GramEP] with an LMMSE detector. With the soft
    symbol's mean $m$ and variance $v$, an AP decides for the point nearest to $m / (1 - v)$, which
    has no bias. The paper does not give the equations of VL-EP, so do not quote these results as
    those of its authors.

    Examples:
        >>> import apnode, cellfree
        >>> receivers = [apnode.VLEP, apnode.GramEP]
        >>> gaussian, ep = cellfree.run({}, receivers=receivers, frames=64, engine="local").rows
        >>> gaussian.nmse_db > ep.nmse_db
        True
    """

    iterations: Exchanges = 10

    def _symbol_prior(self, constellation: Constellation) -> None:
        return None

    def _detect(self, information: Real, prior: Constellation | None) -> tuple[Real, Real]:
        return updates.detect(information, prior, 1, 1.0)

    def _detect_flops(self, setting: Setting) -> int:
        return updates.detect_flops(setting.users, setting.data_slots, None, 1)

    def _decide(self, symbols: Real, constellation: Constellation) -> Integers:
        return constellation.nearest(symbols[..., :2] / np.maximum(1 - symbols[..., 2:], 1e-6))
