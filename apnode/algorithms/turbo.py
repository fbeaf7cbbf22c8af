"""Detects all users' symbols on a grid, round after round, with or without the decoder's help.

A round takes the APs' information on each resource element. Steps of EP alternate between linear
detection and the constellation: with the likelihood (s, p) and the posterior's mean m and variance
v, the detector's next prior has the precision 1/v - p and the shift m/v - s, damped.

The posterior of a block that has failed is far too sure. The next channel estimate would fit its
wrong symbols and so confirm them, above all where two close users share a pilot. So in rounds 3 to
5, 9 to 11 and so on, its LLRs are clipped before they are fed back, which lets a frame that is
stuck move again.
"""

import numpy as np

from apnode.algorithms.decisions import Decisions
from cellfree import Estimate, InputError, Setting
from cellfree.arrays import Complex, Flags, Integers, Real
from cellfree.dsp import Flops, GridMMSE, SoftSymbols, demap, detect_elements, element_information
from cellfree.phy import LLR_LIMIT, Constellation

_LEAST_VARIANCE = 1e-4  # of a posterior in EP; damping could not hold back an infinite precision
# The clipped LLR, by the bits per symbol. It leaves a variance in step with the points' distance.
_CLIPPED_LLR = {1: 2.5, 2: 2.5, 4: 2.5, 6: 4.0, 8: 5.5}


def soft_symbols(llr: Real, constellation: Constellation) -> SoftSymbols:
    """Return the means and variances of symbols whose bits have these LLRs, [..., bits]."""
    return demap(np.zeros(llr.shape[:-1], np.complex64), np.zeros((), "f4"), constellation, llr)


class TurboDetector:
    """The beliefs about all symbols of a batch, at a node that decides them, round after round.

    Each round takes the information on every resource element, and detects by EP. With feedback,
    each block that has not passed its check is then decoded afresh, and its posterior gives the
    soft symbols. A block that has passed is certain from then on.

    Args:
        setting: The sizes, the constellation and the code.
        frames: The number of frames in the batch.
        feedback: Whether the decoder is in the loop.
        steps: The steps of EP in each round. One step is LMMSE with soft cancellation.
        damping: The weight of the new prior in each step.
        clips: Whether some rounds clip the feedback of failed blocks, which frees a stuck frame.

    Attributes:
        mean: `[frames, users, data slots]`: the symbols' posterior means.
        variance: Their posterior variances.
        passed: `[frames, users]`: the blocks that have passed their check.

    Examples:
        A turbo receiver at a single site, which estimates its channel anew in each round:

        >>> import apnode, cellfree
        >>> from cellfree.dsp import GridMMSE, element_information
        >>> class Turbo(cellfree.Receiver):
        ...     async def run(self, node):
        ...         seen, setting = node.observation, node.setting
        ...         turbo = apnode.TurboDetector(setting, len(seen.gain), feedback=True)
        ...         for _ in range(4):
        ...             frames = turbo.unfinished
        ...             soft = turbo.mean[frames], turbo.variance[frames]
        ...             fit = GridMMSE(seen[frames], setting, *soft)
        ...             data = seen.data[frames]
        ...             turbo.run_round(frames, element_information(fit.channel, data, fit.noise))
        ...         return turbo.estimate()
        >>> site = {"aps.count": 1, "aps.antennas": 8, "users.snr_db": 2, "frame.pilots": 8}
        >>> site |= {"frame.code": "ldpc", "frame.data": 100}
        >>> both = [Turbo, "small-cell"]
        >>> rows = cellfree.run({}, set=site, receivers=both, frames=32, engine="local").rows
        >>> rows[0].bler < rows[1].bler
        True
    """

    ROUNDS = 16
    """The most rounds that our receivers take by default. Only frames that still fail need them."""

    def __init__(
        self,
        setting: Setting,
        frames: int,
        feedback: bool,
        steps: int = 1,
        damping: float = 1.0,
        clips: bool = True,
    ) -> None:
        self._setting = setting
        self._decisions = Decisions(setting, frames, feedback)
        self._coding = self._decisions.coding
        self._steps, self._damping, self._clips = steps, damping, clips
        shape = frames, setting.users, setting.data_slots
        self.mean: Complex = np.zeros(shape, np.complex64)
        self.variance: Real = np.ones(shape, np.float32)
        self.passed: Flags = self._decisions.passed
        self._rounds = np.zeros(frames, int)

    @staticmethod
    def check_feedback(setting: Setting) -> None:
        """Raise `InputError` unless the decoder can be in the loop. Call this from `advise`."""
        if setting.coding is None:
            raise InputError("feedback needs a channel code; set frame.code, or leave feedback out")
        if not setting.coding.is_one_for_each:
            raise InputError("feedback needs one codeword for each user; leave code.length out")

    @staticmethod
    def prepare(setting: Setting) -> None:
        """Compile the kernels of detection on a grid. Call this from `Receiver.prepare`."""
        one = np.ones((1, 1, 1, 1), np.complex64)
        detect_elements(element_information(one, one[0], one[0, 0].real))
        GridMMSE.prepare()
        soft_symbols(np.zeros((1, setting.constellation.bits)), setting.constellation)

    @property
    def unfinished(self) -> Flags:
        """[frames]: where a further round could change a decision."""
        return self._decisions.unfinished

    def run_round(self, frames: Flags, information: Real) -> tuple[Real, Real]:
        """Run one round in some frames.

        Args:
            frames: [frames]: those frames.
            information: The sum of `element_information` over the APs, for those frames alone.

        Returns:
            The operations [frames] of the detector, and those of the decoder.
        """
        flops = self.update(frames, information)
        self._decisions.record()
        return flops

    def update(
        self, frames: Flags, information: Real, wanted: Flags | bool = True
    ) -> tuple[Real, Real]:
        """Do as `run_round`, but keep no history, and decode only the `wanted` [frames, users]."""
        detector_flops = frames * self._detector_flops()
        decoder_flops: Real = np.zeros(len(frames))
        self._rounds += frames
        is_open = frames[:, None] & ~self.passed
        if is_open.any():
            soft = self._detect(frames, information)
            if self._coding:
                decoder_flops = self._decode(is_open, soft.llr, wanted)
            else:
                self._decisions.take(is_open, soft.llr)
                self.mean[is_open], self.variance[is_open] = soft.mean, soft.variance
        return detector_flops, decoder_flops

    def accept(self, frame: int, user: int, message: Integers, passed: bool = True) -> None:
        """Take over a block that was decoded elsewhere. This needs feedback."""
        assert self._coding is not None
        decisions, constellation, at = self._decisions, self._setting.constellation, (frame, user)
        bits = self._coding.symbols_of(message[None], np.array([user]))[0]
        decisions.messages[at], decisions.symbols[at] = message, constellation.symbols(bits)
        llr = decisions.llr[at]
        llr[:] = LLR_LIMIT * (1 - 2.0 * bits)
        llr.reshape(-1)[self._coding.code.length :] = 0  # the filler bits are random
        self.mean[at], self.variance[at] = soft_symbols(llr, constellation)[1:]
        self.passed[at] = passed

    def forget(self, frames: Flags) -> None:
        """Start anew, in these frames, with the blocks that have not passed."""
        is_open = frames[:, None] & ~self.passed
        self._decisions.llr[is_open], self.mean[is_open], self.variance[is_open] = 0, 0, 1

    def estimate(self, channel: Complex | None = None) -> Estimate:
        """Return the decisions so far. With feedback they are those after the decoder."""
        return self._decisions.estimate(channel)

    def _detect(self, frames: Flags, information: Real) -> SoftSymbols:
        """Return the soft symbols of those frames' blocks that have not passed, [blocks, ...]."""
        constellation, damping = self._setting.constellation, np.float32(self._damping)
        means, variances, is_open = self.mean[frames], self.variance[frames], ~self.passed[frames]
        if not self._coding:  # without a decoder, the last round's beliefs hold the same samples
            means[:], variances[:] = 0, 1
        for step in range(1, self._steps + 1):
            shifts, precisions = detect_elements(information, means, variances)
            shift, precision = shifts[is_open], precisions[is_open]
            soft = demap(shift, precision, constellation)
            if step < self._steps:
                old = 1 / np.maximum(variances[is_open], _LEAST_VARIANCE)
                posterior = 1 / np.maximum(soft.variance, _LEAST_VARIANCE)
                weight = damping * (posterior > precision)
                variances[is_open] = variance = 1 / (old + weight * (posterior - precision - old))
                means[is_open] = variance * (
                    (1 - weight) * old * means[is_open] + weight * (posterior * soft.mean - shift)
                )
        return soft

    def _decode(self, is_detected: Flags, llr: Real, wanted: Flags | bool) -> Real:
        """Decode the wanted ones of the blocks that have these LLRs, and return the operations."""
        constellation = self._setting.constellation
        is_open = is_detected & wanted
        posterior, flops = self._decisions.decode(is_open, llr[is_open[is_detected]])
        is_clipped = (self._rounds[np.nonzero(is_open)[0]] % 6 >= 3) & self._clips
        if is_clipped.any():
            # The LLRs of a code block that has passed are at the limit, and stay there.
            is_doubted = is_clipped[:, None, None] & (abs(posterior) != LLR_LIMIT)
            largest = _CLIPPED_LLR[constellation.bits]
            posterior = np.where(is_doubted, posterior.clip(-largest, largest), posterior)
        soft = soft_symbols(posterior, constellation)
        self.mean[is_open], self.variance[is_open] = soft.mean, soft.variance
        return flops + is_open.sum(1) * self._setting.data_slots * Flops.moments(constellation)

    def _detector_flops(self) -> float:
        setting = self._setting
        symbols = setting.users * setting.data_slots
        step = Flops.detect_elements(setting.users, setting.data_slots)
        step += symbols * Flops.demap(setting.constellation)
        return float(self._steps * step + (self._steps - 1) * 18 * symbols)
