"""All that a node's program can see and do: its own data, its links, and its virtual time."""

from dataclasses import dataclass

from cellfree.arrays import Complex, Integers, Real
from cellfree.phy.frames import Observation
from cellfree.phy.waveform.pilots import Pilots
from cellfree.receiver.estimate import Estimate
from cellfree.receiver.link import Link
from cellfree.receiver.requests import Compute, HandIn, Sleep, ask_scheduler, checked_time
from cellfree.receiver.setting import Setting


class _InTime:
    """What an AP and the CPU can both do with their virtual time."""

    async def compute(
        self,
        flops: float | Real | Integers | None,
        step: str = "compute",
        *,
        replicated: bool = False,
    ) -> None:
        """Declare a step's floating-point operations, and let the virtual time for them pass.

        The node's clock moves on by `flops` over the node's speed, which `compute.ap_gflops` or
        `compute.cpu_gflops` sets. Frames that stand side by side share that speed. Call this before
        you send or hand in what the step has produced.

        Args:
            flops: The real operations in each frame: one number, or an array `[frames]`. None
                stands for an amount that you cannot tell. The receiver's rows then have no
                operations, as if it had declared none.
            step: The name of the step in a trace.
            replicated: Whether the AP at the CPU's site does this same work on the same data. A
                twin, such as `gram-ep@cpu`, is then charged only that AP's step.

        Examples:
            A million operations take 100 µs at 10 Gflop/s:

            >>> import cellfree
            >>> class Thinking(cellfree.Receiver):
            ...     genie = "symbols"
            ...
            ...     async def run(self, node):
            ...         await node.compute(1e6, "think")
            ...         return cellfree.Estimate(symbols=node.true_symbols)
            >>> keys = {"compute.ap_gflops": 10}
            >>> results = cellfree.run({}, set=keys, receivers=Thinking, frames=2, engine="local")
            >>> (row,) = results.rows
            >>> row.flops, row.busiest_node_flops, round(1e6 * row.latency_s)
            (16000000.0, 1000000.0, 100)
        """
        await ask_scheduler(Compute(flops, step, replicated))

    async def hand_in(self, estimate: Estimate) -> None:
        """Hand in the decisions so far. They count if they are the newest at the deadline.

        What the program returns is its last hand-in. Without `fronthaul.deadline_us`, only that
        counts, and `setting.network.deadline_s` is None.

        Args:
            estimate: Its `symbols`, `llr` and `messages` are read, and copied. It needs the same
                `users` as the estimate that the program returns, and a `claim` if that has one.
                If it has no `messages` although there is a code, it counts from the time at which
                the node's decoder would have finished with it.

        Examples:
            A guess stands after 10 µs, and the truth after 30 µs:

            >>> import cellfree
            >>> class Improving(cellfree.Receiver):
            ...     genie = "symbols"
            ...
            ...     async def run(self, node):
            ...         await node.wait_until(10e-6)
            ...         await node.hand_in(cellfree.Estimate(symbols=0 * node.true_symbols))
            ...         await node.wait_until(30e-6)
            ...         return cellfree.Estimate(symbols=node.true_symbols)
            >>> keys = {"fronthaul.deadline_us": [5, 20, 40]}
            >>> results = cellfree.run({}, set=keys, receivers=Improving, frames=64, engine="local")
            >>> [(row.late_share, round(4 * row.ser) / 4) for row in results.rows]
            [(1.0, 1.0), (0.0, 0.75), (0.0, 0.0)]
        """
        if not isinstance(estimate, Estimate) or (
            estimate.symbols is None and estimate.llr is None
        ):
            raise TypeError("hand_in takes an Estimate that has symbols or llr")
        await ask_scheduler(HandIn(estimate))

    async def wait_until(self, time_s: float) -> None:
        """Move the node's clock on to this virtual time, unless it is later already.

        Args:
            time_s: Seconds from the end of the frame. It is one number for all frames.
        """
        await ask_scheduler(Sleep(checked_time(time_s, "the time to wait until")))


@dataclass(frozen=True)
class Node(_InTime):
    """An access point (AP) with one batch of frames: the argument of `Receiver.run`.

    It knows its own samples and channel statistics. Of other APs' it learns only what arrives on
    its links. `parent` and `children` are those of its `links` that lie on the spanning tree, whose
    root is the AP at the CPU's site.

    Attributes:
        index: The AP's number, from 0.
        setting: What all nodes know: the network, the sizes and the models.
        observation: The AP's own samples and channel statistics.
        links: The links to all its neighbours, in the order of their numbers.
        parent: The link towards the root, or None at the root.
        children: The links to the APs whose parent this AP is.
        cpu: The link to the CPU. Only the root has one, and only if the receiver defines `run_cpu`.
        true_symbols: `[frames, users, data slots]`, the indices of the points that were sent. None
            unless `Receiver.genie` asks for them.
        true_channel: `[frames, antennas, users, ...]`, this AP's channel. None unless
            `Receiver.genie` asks for it.

    Examples:
        The APs count themselves, by adding up along the tree:

        >>> import numpy as np
        >>> import cellfree
        >>> class Count(cellfree.Receiver):
        ...     async def run(self, node):
        ...         count = np.ones(len(node.observation.samples))  # [frames]
        ...         for child in node.children:
        ...             count += (await child.receive()).decode()
        ...         if node.parent:
        ...             await node.parent.send(count)
        ...         else:
        ...             print(count)
        >>> _ = cellfree.run({}, set={"aps.count": 9}, receivers=Count, frames=2, engine="local")
        [9. 9.]
    """

    index: int
    setting: Setting
    observation: Observation
    links: tuple[Link, ...]
    parent: Link | None
    children: tuple[Link, ...]
    cpu: Link | None
    true_symbols: Integers | None = None
    true_channel: Complex | None = None


@dataclass(frozen=True)
class Cpu(_InTime):
    """The central processing unit with one batch of frames: the argument of `run_cpu`.

    The CPU has no antennas. It stands at the site of one AP, and its only link goes to that AP.
    That link is ideal, and its bits are not counted. The other APs' messages must be relayed.

    Attributes:
        setting: What all nodes know: the network, the sizes and the models.
        pilots: The pilot sequences, and which user sends which.
        link: The link to the AP at the CPU's site.
        true_symbols: `[frames, users, data slots]`, the indices of the points that were sent. None
            unless `Receiver.genie` asks for them.
        true_channel: `[frames, APs, antennas, users, ...]`, the channels of all APs. None unless
            `Receiver.genie` asks for them.
        data_power: `Observation.data_power`, which every node knows as it knows the pilots.
        symbols: For a precoder, `[frames, users, data slots]`: the indices of the points to send to
            the users. With a code, they hold the codewords. None for a receiver.

    Examples:
        >>> import cellfree
        >>> class OwnSiteOnly(cellfree.Receiver):
        ...     async def run(self, node):
        ...         if node.cpu:
        ...             await node.cpu.send(node.observation.samples)
        ...
        ...     async def run_cpu(self, cpu):
        ...         samples = (await cpu.link.receive()).decode()
        ...         print(samples.shape == (3, cpu.setting.antennas, cpu.setting.slots))
        >>> (row,) = cellfree.run({}, receivers=OwnSiteOnly, frames=3, engine="local").rows
        True
        >>> row.fronthaul_bits  # the hop within the site is free
        0
    """

    setting: Setting
    pilots: Pilots
    link: Link
    true_symbols: Integers | None = None
    true_channel: Complex | None = None
    data_power: Real | None = None
    symbols: Integers | None = None
