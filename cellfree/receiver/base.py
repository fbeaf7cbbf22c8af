"""The base class of all receivers, and what it shares with that of precoders."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict

from cellfree.arrays import Real
from cellfree.dsp.power_control import SinrTerms
from cellfree.phy.frames import Observation
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.node import Cpu, Node
from cellfree.receiver.setting import Setting

Direction = Literal["uplink", "downlink"]
"""Whether a scheme is a receiver or a precoder."""


class Scheme(BaseModel, ABC):
    """What receivers and precoders have in common: their options, and what they say of themselves.

    In the methods below, "receiver" stands for either.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )

    direction: ClassVar[Direction]
    genie: ClassVar[Literal["symbols", "channel", "both"] | None] = None
    waveform: ClassVar[Literal["flat", "ofdm", "nr", "any"]] = "flat"
    forwards_samples: ClassVar[bool] = False
    asynchronous: ClassVar[bool] = False

    # A twin, such as NAME@cpu, runs the programs of the receiver in its field `receiver`.
    _is_twin: ClassVar[bool] = False

    @abstractmethod
    async def run(self, node: Node) -> object:
        """Run the program of one AP on one batch of frames."""

    @abstractmethod
    async def run_cpu(self, cpu: Cpu) -> object:
        """Run the program of the CPU on one batch of frames."""

    def advise(self, setting: Setting) -> Iterable[str]:
        """Return warnings about a setting, which are shown before the run. By default, none.

        Raises:
            InputError: To refuse a setting that the receiver cannot serve.
        """
        return ()

    def allows_for(self) -> Collection[str]:
        """Return the models of the channel that the receiver takes into account. By default, none.

        They are "aging", for a channel that changes within a frame, and "correlation", for
        correlated antennas. A run warns if its channel has a model that is not listed here.

        Two more names say that the receiver reads a field of its `Observation`. Without
        "clustering", for `serves`, a run under `aps.clustering` warns. Without "power-rule", for
        `data_power`, a run under `users.power_rule` is refused.
        """
        return ()

    def snr_limit_db(self, setting: Setting) -> float | None:
        """Return the SNR above which the receiver is known to have an error floor, if it has one.

        A run warns if the users' median SNR, at one antenna of their strongest AP, is higher.
        """
        return None

    def traffic(self, setting: Setting) -> int | None:
        """Return the fronthaul bits per frame that `cellfree plan` forecasts, or None if unknown.

        Count the payload on all links and hops, with no message lost and nothing down. A run does
        not use this figure: it counts the bits that are really sent.
        """
        return None

    def memory(self, setting: Setting) -> int | None:
        """Return roughly the bytes that all nodes together need for one frame.

        The engine uses it to size the batches, and to refuse a study that does not fit. With None,
        the default, it assumes what decentralized EP needs.
        """
        return None

    def prepare(self, setting: Setting) -> None:
        """Compile and cache any kernels, before the nodes start. By default, do nothing.

        It may be called several times, and in other processes than those that run the nodes.
        """
        return


class Receiver(Scheme):
    """The base class of receivers. A receiver says which program each node of the network runs.

    A subclass must define `run`, the program of every AP, and may define `run_cpu`, the program of
    the CPU. All other methods are optional. A program is a coroutine that handles one batch of
    frames. It awaits the methods of its node and of its links, and nothing else, and runs unchanged
    on both engines.

    The annotated attributes of a subclass are its options, as in `"lean-ep:iterations=5"`. Pydantic
    checks their types, and they cannot change afterwards. Each node gets its own copy of the
    object, so nodes can share nothing but messages.

    Attributes:
        genie: The truth that the nodes are given: "symbols", "channel", "both", or None. It
            arrives in `Node.true_symbols` and `Node.true_channel`, and the results mark the
            receiver as genie-aided.
        waveform: The kind of frame that the receiver serves, "flat", "ofdm", "nr" or "any". A
            scenario of another kind is refused. "ofdm" has taps that hold for a frame.
        forwards_samples: Whether the APs only compress and forward their samples. The results then
            count the receiver as centralized, and otherwise as decentralized. It is True for
            `NAME@cpu`, and for every subclass of `cpu.SampleForwarding`, even `hybrid-lmmse`.
        asynchronous: Whether the programs call `Link.arrived`. The emulator then keeps the nodes'
            clocks in view of each other, which costs real time but no bits. It may be a property.

    Examples:
        Each AP estimates its channel by least squares, and sends nothing:

        >>> import cellfree
        >>> class LeastSquares(cellfree.Receiver):
        ...     scale: float = 1.0  # an option
        ...
        ...     async def run(self, node):
        ...         observation = node.observation
        ...         channel = observation.pilots.despread(observation.samples)
        ...         return cellfree.Estimate(channel=self.scale * channel)
        >>> receiver = LeastSquares(scale=0.5)
        >>> (row,) = cellfree.run({}, receivers=receiver, frames=8, engine="local").rows
        >>> row.label, row.fronthaul_bits, row.nmse_db < 0
        ('LeastSquares:scale=0.5', 0, True)
    """

    direction: ClassVar[Direction] = "uplink"

    @abstractmethod
    async def run(self, node: Node) -> Estimate | None:
        """Run the program of one AP on one batch of frames.

        Args:
            node: The AP, with its samples and its links.

        Returns:
            What this AP estimates, or None if it estimates nothing.
        """

    async def run_cpu(self, cpu: Cpu) -> Estimate | None:
        """Run the program of the CPU on one batch of frames.

        The network has a CPU only if a receiver overrides this method. If the CPU decides the
        symbols, its decisions are scored in place of the APs', and the same holds for the channel.

        Args:
            cpu: The CPU, with its link to the AP at its site.

        Returns:
            What the CPU estimates, or None if it estimates nothing.
        """
        return None

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return each user's spectral efficiency, if the receiver has a formula for it.

        This is analysis beside the emulation, and so it may use the statistics of all APs. It must
        average over the small-scale fading by itself, as the functions of `cellfree.dsp` do. Drops
        that have the same gains, pilots and angles all get the mean of their values.

        Args:
            aps: The observation of each AP. Each of its frames is one drop of the users.

        Returns:
            `[drops, users]`, in bit/s/Hz during a data slot, or None if there is no formula.
        """
        return None

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms | None:
        """Return how the users' SINRs depend on their data powers, if the receiver has a formula.

        The rules "max-min" and "sum-se" of `users.power_rule` need it. The emulator finds the best
        powers for these terms, and the users send their data to this receiver with them. Like
        `spectral_efficiency`, it may use the statistics of all APs, but not their samples.

        Args:
            aps: The observation of each AP, at full power. Each of its frames is one drop.

        Returns:
            The terms for the combiners and weights of full power, or None if there is no formula.
        """
        return None


def original_of(receiver: Scheme) -> Scheme:
    """Return the receiver whose programs a twin runs. Any other receiver is its own original."""
    original: Scheme = dict(receiver)["receiver"] if receiver._is_twin else receiver
    return original


def needs_cpu(receiver: Scheme) -> bool:
    """Return whether the receiver has a program for the CPU. Every precoder has one."""
    return type(receiver).run_cpu is not Receiver.run_cpu
