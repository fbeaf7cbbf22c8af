"""Starts the program of one node, with only what that node may know."""

from collections.abc import Mapping

from cellfree.arrays import Array, Complex, Integers, Real
from cellfree.engine.epoch import Program
from cellfree.fronthaul.network import CPU
from cellfree.phy.frames import Observation
from cellfree.phy.waveform.pilots import Pilots
from cellfree.receiver.base import Scheme, needs_cpu
from cellfree.receiver.link import Link
from cellfree.receiver.node import Cpu, Node
from cellfree.receiver.setting import Setting


def start_program(
    receiver: Scheme,
    node: int,
    setting: Setting,
    pilots: Pilots,
    observations: Mapping[int, Observation],
    true_symbols: Integers | None,
    true_channel: Complex | None,
    data_power: Real | None = None,
) -> Program:
    """Create a node's coroutine.

    Args:
        receiver: The receiver whose program the node runs.
        node: The AP's number, or `CPU`.
        setting: What all nodes know.
        pilots: The pilots of the batch.
        observations: By AP, its observation. An AP is given only its own, and the CPU none.
        true_symbols: The symbols that were sent. Only a receiver with that genie is given them,
            and a precoder's CPU.
        true_channel: The channel that this node estimates, under the same rule.
        data_power: The users' data powers, for the CPU. An AP has them in its observation.
    """
    symbols = channel = None
    if receiver.genie in ("symbols", "both") and true_symbols is not None:
        symbols = true_symbols.copy()
    if receiver.genie in ("channel", "both") and true_channel is not None:
        channel = true_channel.copy()

    # Nodes that shared one receiver object could pass data through it, past the ledger.
    receiver = receiver.model_copy(deep=True)
    tree = setting.network.tree
    if node == CPU:
        is_sender = receiver.direction == "downlink"
        data = true_symbols.copy() if is_sender and true_symbols is not None else None
        cpu = Cpu(setting, pilots, Link(tree.root), symbols, channel, data_power, data)
        return receiver.run_cpu(cpu)
    parent = tree.parents[node]
    return receiver.run(
        Node(
            index=node,
            setting=setting,
            observation=observations[node],
            links=tuple(map(Link, setting.network.neighbours[node])),
            parent=None if parent is None else Link(parent),
            children=tuple(map(Link, tree.children[node])),
            cpu=Link(CPU) if parent is None and needs_cpu(receiver) else None,
            true_symbols=symbols,
            true_channel=channel,
        )
    )


def make_read_only(observation: Observation) -> None:
    """Lock an observation's arrays, so that no program can change them for another."""
    pilots = observation.pilots
    arrays: list[Array] = [observation.samples, observation.gain, pilots.book, pilots.assignment]
    if observation.scattering:
        arrays.append(observation.scattering.angle_rad)
    if observation.adc:
        arrays += [observation.adc.deviation, observation.adc.noise]
    optional = observation.serves, observation.overlaps, observation.data_power
    for array in (*arrays, *optional, observation.downlink_gain):
        if array is not None:
            array.flags.writeable = False
