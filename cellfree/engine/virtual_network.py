"""Runs the programs of a whole network inside the CPU, with a scheduler of their own.

The virtual nodes exchange the same bytes as real ones, so a program cannot tell the difference. The
ledger and the clocks of that scheduler are dropped: its links cost neither bits nor time. But the
real CPU does the work of all virtual nodes, one step after another.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Real
from cellfree.engine.deadlocks import inside_cpu
from cellfree.engine.epoch import RUNNING, Epoch, Listener
from cellfree.engine.processor import Processor
from cellfree.engine.programs import make_read_only, start_program
from cellfree.engine.scheduler import Scheduler
from cellfree.errors import RunError
from cellfree.fronthaul.network import CPU, node_name
from cellfree.metrics.network_estimate import network_channel, network_decisions
from cellfree.phy.clusters import with_overlaps
from cellfree.phy.frames import Observation
from cellfree.receiver.base import Receiver, needs_cpu
from cellfree.receiver.estimate import Estimate, NetworkEstimate, validate_estimate
from cellfree.receiver.node import Cpu
from cellfree.receiver.requests import Compute, HandIn


def run_at_cpu(
    receiver: Receiver,
    cpu: Cpu,
    observations: Sequence[Observation],
    amplitude: Real,
    *,
    again: Flags | None = None,
) -> Estimate:
    """Run all of a receiver's programs inside the CPU's program, over ideal virtual links.

    [`at_cpu`][cellfree.at_cpu] is built on this function. Call it yourself if the samples are to
    reach the CPU in a way of your own. If `receiver` is genie-aided, yours needs the same `genie`.

    The CPU is charged all the operations that the programs declare. It hands in what the virtual
    CPU does, or without one the virtual AP at its site, unless the decisions depend on claims.

    Args:
        receiver: The receiver whose `run` is run for every AP, beside its `run_cpu` if it has one.
        cpu: The argument of the calling `run_cpu`.
        observations: Each AP's observation, with noise of unit power.
        amplitude: `[frames, APs, 1, 1]`, what each AP's samples have been divided by. The channel
            estimates are multiplied by it, and a genie's channel is divided by it.
        again: `[frames]`, for a further run on better samples: the frames that it concerns.
            `observations`, `amplitude` and the result hold those alone, and only they are charged.
            Such a run hands in nothing, since its first iterations would undo the earlier result.

    Returns:
        All APs' channel estimates, and one decision for each symbol, as `detect` gives them. If
        `run_cpu` returns this object unchanged, the rows score every virtual node as they would
        score the real one.

    Raises:
        RunError: If a program fails or returns a wrong estimate, or the programs are in a deadlock.

    Examples:
        The CPU uses only the pilots and the samples of the even APs:

        >>> import dataclasses
        >>> import apnode, cellfree, cpu
        >>> class EvenAPs(cpu.SampleForwarding):
        ...     async def run_cpu(self, cpu):
        ...         aps, amplitude = await self.observations(cpu)
        ...         aps[1::2] = [dataclasses.replace(ap, gain=0 * ap.gain) for ap in aps[1::2]]
        ...         return cellfree.run_at_cpu(apnode.SmallCell(), cpu, aps, amplitude)
        >>> receivers = [EvenAPs, "small-cell"]
        >>> even, every = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> even.ser > every.ser
        True
    """
    frames = len(amplitude)
    if again is not None:
        cpu = _in_frames(cpu, again)
    try:
        epoch = _run_programs(receiver, cpu, observations, amplitude, again)
    except RunError as error:
        raise inside_cpu(error) from None

    estimates, flagged = {}, np.zeros(frames, bool)
    decoder_flops: Real | int = 0  # of one node, since a CPU would decode once
    for node, result in sorted(epoch.results.items()):
        try:
            estimate = validate_estimate(result, node, frames, cpu.setting)
        except (TypeError, ValueError) as error:
            place = f"{type(receiver).__name__} at {node_name(node)}"
            raise RunError(f"inside the CPU, {place}: {error}") from None
        if node not in cpu.setting.network.down_aps:  # as no real AP that is down is scored
            estimates[node] = _scaled_back(estimate, _amplitude_of(node, amplitude))
            decoder_flops = np.maximum(decoder_flops, estimate.decoder_flops)
            if result is not None and result.diverged is not None:
                flagged |= np.asarray(result.diverged, bool)

    decisions = network_decisions(estimates, cpu.setting)
    whole = replace(decisions, diverged=flagged)
    channel = functools.partial(network_channel, estimates, cpu.setting)
    if cpu.setting.network.deliver_to != "decider":
        estimates = _decided_at_cpu(estimates, decisions)
    return NetworkEstimate.of(whole, estimates, channel, epoch.ledger.has_saturated, decoder_flops)


def _in_frames(cpu: Cpu, frames: Flags) -> Cpu:
    """Return the CPU as it would be in a batch of these frames alone."""
    return replace(
        cpu,
        pilots=cpu.pilots[np.flatnonzero(frames)],
        true_symbols=None if cpu.true_symbols is None else cpu.true_symbols[frames],
        true_channel=None if cpu.true_channel is None else cpu.true_channel[frames],
        data_power=None if cpu.data_power is None else cpu.data_power[frames],
    )


def _run_programs(
    receiver: Receiver,
    cpu: Cpu,
    observations: Sequence[Observation],
    amplitude: Real,
    again: Flags | None,
) -> Epoch:
    """Run the program of each virtual node to its end."""
    setting = cpu.setting.with_ideal_links()
    serves = [each.serves for each in observations if each.serves is not None]
    by_ap = with_overlaps(dict(enumerate(observations)), serves)
    for observation in by_ap.values():
        make_read_only(observation)
    channel = _true_channel(cpu, observations, amplitude)
    programs = {}
    for node in [*by_ap, CPU] if needs_cpu(receiver) else by_ap:
        own_channel = channel if channel is None or node == CPU else channel[:, node]
        programs[node] = start_program(
            receiver,
            node,
            setting,
            cpu.pilots,
            by_ap,
            cpu.true_symbols,
            own_channel,
            cpu.data_power,
        )
    scheduler = Scheduler(setting.network, seed=0)  # ideal links draw nothing from the seed
    root = setting.network.tree.root
    listener = _on_behalf_of_cpu(CPU if needs_cpu(receiver) else root, root, again)
    return scheduler.run(programs, range(len(amplitude)), receiver.asynchronous, listener)


def _on_behalf_of_cpu(decider: int, root: int, again: Flags | None) -> Listener | None:
    """Return a listener that makes all steps, and one node's hand-ins, those of the real CPU."""
    real = RUNNING.get(None)
    if real is None:
        return None

    def pass_on(node: int, request: Compute | HandIn, _: Processor) -> None:
        if isinstance(request, Compute) and request.replicated and node not in (root, CPU):
            return
        if isinstance(request, HandIn):
            if again is None and node == decider and request.estimate.claim is None:
                real.serve(CPU, request)
        elif again is None or request.flops is None:
            real.serve(CPU, request)
        else:
            flops = np.zeros(len(again))
            flops[again] = request.flops
            real.serve(CPU, request._replace(flops=flops))

    return pass_on


def _true_channel(cpu: Cpu, observations: Sequence[Observation], amplitude: Real) -> Complex | None:
    """Return a genie's channel in the unit of the observations: 0 where an AP's are missing."""
    if cpu.true_channel is None:
        return None
    has_arrived = np.stack([each.gain.any(1) for each in observations], axis=1)
    return _times(cpu.true_channel, has_arrived / amplitude[:, :, 0, 0])


def _amplitude_of(node: int, amplitude: Real) -> Real:
    """Return [frames] for an AP, and [frames, APs] for the CPU."""
    return amplitude[:, :, 0, 0] if node == CPU else amplitude[:, node, 0, 0]


def _scaled_back(estimate: Estimate, amplitude: Real) -> Estimate:
    """Return an estimate with its channels in the unit of the APs' own samples."""
    if estimate.channel is None or (amplitude == 1).all():
        return estimate
    return replace(
        estimate,
        channel=_times(estimate.channel, amplitude),
        channel_history=[_times(past, amplitude) for past in estimate.channel_history],
    )


def _times(channel: Complex, factor: Array) -> Complex:
    """Multiply a channel by a factor that has only its first axes."""
    return np.asarray(channel * factor.reshape(factor.shape + (1,) * (channel.ndim - factor.ndim)))


def _decided_at_cpu(estimates: Mapping[int, Estimate], decisions: Estimate) -> dict[int, Estimate]:
    """Leave only the decisions that are delivered, as the CPU's, so that no others are scored."""
    kept = {
        node: replace(each, llr=None, symbols=None, history=(), messages=None, message_history=())
        for node, each in estimates.items()
    }
    if CPU in kept:
        own = kept[CPU]
        decisions = replace(
            decisions,
            channel=own.channel,
            channel_history=own.channel_history,
            diverged=own.diverged,
        )
    return kept | {CPU: decisions}
