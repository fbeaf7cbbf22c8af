"""Runs a receiver at the CPU again and again, each time on more samples, until all blocks pass."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from apnode import GramEP
from cellfree import Cpu, Estimate, Observation, Receiver, RunError, run_at_cpu
from cellfree.arrays import Array, Complex, Flags, Real
from cpu.gram_loop import GramLoop, needs_no_messages

_ITERATIONS_BEFORE_ASKING = 4
_HARD_DECISION_LLR = 4.0


class Attempts(Protocol):
    """The CPU's decisions on a batch so far. A block that has passed its check never changes."""

    @property
    def passed(self) -> Flags:
        """[frames, users]."""

    async def run(
        self, frames: Flags, aps: Sequence[Observation], amplitude: Real, is_last: bool
    ) -> None:
        """Try again in some frames, and hand in the result. `aps` holds those frames alone."""

    def estimate(self) -> Estimate:
        """Return the decisions, and each frame's last channel estimate."""


def attempts_of(receiver: Receiver, cpu: Cpu, frames: int) -> Attempts:
    """Return the fastest way to run this receiver repeatedly."""
    if needs_no_messages(receiver):
        return _Resuming(receiver, cpu, frames)
    return _Restarting(receiver, cpu, frames)


class _Restarting:
    """Runs any receiver's programs from their start, and decodes their LLRs to test each block."""

    def __init__(self, receiver: Receiver, cpu: Cpu, frames: int) -> None:
        self._receiver, self._cpu = receiver, cpu
        self.passed: Flags = np.zeros((frames, cpu.setting.users), bool)
        self._so_far: Estimate | None = None

    async def run(
        self, frames: Flags, aps: Sequence[Observation], amplitude: Real, is_last: bool
    ) -> None:
        cpu, coding = self._cpu, self._cpu.setting.coding
        assert coding is not None
        found = run_at_cpu(
            self._receiver, cpu, aps, amplitude, again=frames if self._so_far else None
        )
        if found.symbols is None or found.messages is None:
            raise RunError("fetch=on-demand needs a receiver that decides the symbols")
        is_open = frames[:, None] & ~self.passed
        is_new, (frame, user) = is_open[frames], np.nonzero(is_open)
        llr = found.llr
        if llr is None:
            llr = _HARD_DECISION_LLR * (1 - 2.0 * cpu.setting.constellation.labels[found.symbols])
        attempt = coding.attempt(llr[is_new], user)
        await cpu.compute(np.bincount(frame, attempt.flops, len(frames)).astype(float), "decoder")
        self.passed[is_open] = attempt.passed
        messages = np.where(attempt.passed[:, None], attempt.messages, found.messages[is_new])

        old = self._so_far or found
        self._so_far = Estimate(
            channel=_with(old.channel, frames, found.channel),
            diverged=_with(old.diverged, frames, found.diverged),
            llr=_with(old.llr, is_open, llr[is_new]),
            symbols=_with(old.symbols, is_open, found.symbols[is_new]),
            messages=_with(old.messages, is_open, messages),
            after_decoder=found.after_decoder,
        )
        await cpu.hand_in(self._so_far)

    def estimate(self) -> Estimate:
        assert self._so_far is not None
        return self._so_far


def _with(old: Array | None, where: Flags, new: Array | None) -> Array | None:
    """Return a copy of an array, with new values in some places."""
    if old is None or new is None:
        return None
    result = np.array(old)
    result[where] = new
    return result


class _Resuming:
    """Runs the loop of `gram-ep` with feedback, and keeps the blocks that have passed.

    The other blocks start anew in each run, since their old beliefs hold them back more than they
    help. It counts no operations for the APs that have not been asked.
    """

    def __init__(self, receiver: GramEP, cpu: Cpu, frames: int) -> None:
        setting = cpu.setting
        self._iterations = receiver.iterations
        self._loop = GramLoop(receiver, cpu, frames, counts_silent_aps=False)
        shape = frames, setting.network.aps, setting.antennas, setting.users, *setting.fading.shape
        self._channel: Complex = np.zeros(shape, np.complex64)

    @property
    def passed(self) -> Flags:
        return self._loop.detector.passed

    async def run(
        self, frames: Flags, aps: Sequence[Observation], amplitude: Real, is_last: bool
    ) -> None:
        rounds = self._iterations if is_last else min(self._iterations, _ITERATIONS_BEFORE_ASKING)
        self._loop.detector.forget(frames)
        self._channel[frames] = await self._loop.run(frames, aps, amplitude, rounds)

    def estimate(self) -> Estimate:
        return self._loop.detector.estimate(self._channel)
