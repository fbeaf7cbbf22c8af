"""The base class of receivers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from cellfree.arrays import Real
from cellfree.phy.frames import Observation
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.node import Cpu, Node, Setting


class Receiver(BaseModel, ABC):
    """A receiver says which program each node runs. Its annotated attributes are its options.

    Attributes:
        genie: The truth that its nodes are given, if any. Tables mark such a receiver as a bound.
        waveform: The kind of frame that it serves. A scenario of the other kind is refused.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    genie: ClassVar[Literal["symbols", "channel", "both"] | None] = None
    waveform: ClassVar[Literal["flat", "ofdm"]] = "flat"

    @abstractmethod
    async def run(self, node: Node) -> Estimate | None:
        """The program of each AP."""

    async def run_cpu(self, cpu: Cpu) -> Estimate | None:
        """The program of the CPU. There is a CPU only for receivers that override this."""
        return None

    def advise(self, setting: Setting) -> Iterable[str]:
        """Warnings to show before the run. Raise `InputError` to refuse the setting."""
        return ()

    def traffic(self, setting: Setting) -> int | None:
        """For `cellfree plan`: the bits a frame with nothing lost or down, if they are known."""
        return None

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """For a receiver that has a formula: each user's bit/s/Hz in a data slot, [drops, users].

        This is analysis beside the emulation. It is given all APs' statistics, and averages over
        the fading by itself.
        """
        return None

    def memory(self, setting: Setting) -> int | None:
        """Roughly the bytes that all its nodes need for one frame. By default, those of EP."""
        return None

    def prepare(self, setting: Setting) -> None:
        """Called once before any node starts: the place to compile and cache kernels."""
        return


def needs_cpu(receiver: Receiver) -> bool:
    """Whether the receiver has a program for the CPU."""
    return type(receiver).run_cpu is not Receiver.run_cpu
