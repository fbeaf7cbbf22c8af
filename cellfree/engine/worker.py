"""One process's share of a study: it draws its frames, runs its nodes and scores them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cellfree.arrays import Array, Real
from cellfree.engine.scheduler import Program, Scheduler, Transport
from cellfree.errors import RunError
from cellfree.fronthaul.codecs import register_codec, registered_codecs
from cellfree.fronthaul.codecs.base import Codec
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.network import CPU, node_name
from cellfree.metrics.scores import Nmse, Score
from cellfree.metrics.scoring import score, true_channel
from cellfree.phy.air import Air
from cellfree.phy.frames import Batch, Observation
from cellfree.receiver.base import Receiver, needs_cpu
from cellfree.receiver.estimate import Estimate, vet, widened
from cellfree.receiver.node import Cpu, Link, Node, Setting


class Source(Protocol):
    """Frames that come from a file."""

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """See `Air.batch`."""


@dataclass(frozen=True)
class Job:
    """One point of a study, or a capture. Without `air`, the driver brings the frames.

    Attributes:
        sites: [APs, 2], to keep neighbours on one host.
        pins: The host that an AP must run on.
    """

    setting: Setting
    receivers: tuple[Receiver, ...]
    seed: int
    air: Air | None = None
    nmse: Nmse = "frame"
    sites: Real | None = None
    pins: dict[int, str] = field(default_factory=dict)
    keeps_estimates: bool = False
    codecs: tuple[type[Codec], ...] = field(default_factory=registered_codecs)

    def register_codecs(self) -> None:
        """Make the user's own codecs known in this process."""
        for family in self.codecs:
            register_codec(family)

    def prepare(self) -> None:
        """Compile the receivers' kernels on this host."""
        self.register_codecs()
        for receiver in self.receivers:
            receiver.prepare(self.setting)

    @property
    def nodes(self) -> list[int]:
        """The APs, and the CPU if a receiver needs it."""
        return [*range(self.setting.network.aps)] + [CPU] * any(map(needs_cpu, self.receivers))

    def needs(self, nodes: Sequence[int]) -> tuple[list[int], list[int]]:
        """The APs whose samples `nodes` need, and those whose channels their scorer needs."""
        aps = [node for node in nodes if node != CPU]
        return aps, list(range(self.setting.network.aps)) if CPU in nodes else aps


@dataclass
class Outcome:
    """What one receiver made of one batch, on some of the nodes or on all."""

    scores: dict[int, Score] = field(default_factory=dict)
    estimates: dict[int, Estimate] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)

    @classmethod
    def merged(cls, shares: Sequence["Outcome"]) -> "Outcome":
        """Put several workers' shares together."""
        whole = cls()
        for share in shares:
            whole.scores |= share.scores
            whole.estimates |= share.estimates
            whole.ledger.add(share.ledger)
        return whole


class Worker:
    """The local engine is one worker with all nodes. Each Ray actor is a worker with a few."""

    def __init__(self, job: Job, nodes: Sequence[int], transport: Transport | None = None) -> None:
        job.register_codecs()
        self._job, self._nodes = job, nodes
        self._scheduler = Scheduler(job.setting.network, job.seed, transport)

    def waits(self) -> list[tuple[int, int]]:
        """Each node that waits for a message, and from whom. Another thread may ask."""
        return list(self._scheduler.waiting.items())

    def run(self, work: range | Batch) -> list[Outcome]:
        """Run each receiver on the frames given, or on frames drawn here."""
        if isinstance(work, Batch):
            batch = work
        else:
            assert self._job.air is not None
            batch = self._job.air.batch(work, *self._job.needs(self._nodes))
        for observation in batch.observations.values():
            _protect(observation)
        return [self._run(receiver, batch) for receiver in self._job.receivers]

    def _run(self, receiver: Receiver, batch: Batch) -> Outcome:
        setting, frames = self._job.setting, len(batch.frames)
        nodes = [node for node in self._nodes if node != CPU or needs_cpu(receiver)]
        programs = {node: self._program(receiver, node, batch) for node in nodes}
        epoch = self._scheduler.run(programs, batch.frames)
        outcome = Outcome(ledger=epoch.ledger)
        for node in nodes:
            try:
                estimate = vet(epoch.results[node], node, frames, setting)
            except (TypeError, ValueError) as error:
                raise RunError(f"{type(receiver).__name__} at {node_name(node)}: {error}") from None
            if node not in setting.network.down_aps:
                outcome.scores[node] = score(node, estimate, batch, setting, self._job.nmse)
                if estimate.symbols is not None:
                    outcome.scores[node].decided_s = epoch.clocks_s.get(node, np.zeros(frames))
            if self._job.keeps_estimates:
                outcome.estimates[node] = widened(estimate, setting.users)
        return outcome

    def _program(self, receiver: Receiver, node: int, batch: Batch) -> Program:
        setting = self._job.setting
        tree = setting.network.tree
        symbols = _copy(batch.symbols) if receiver.genie in ("symbols", "both") else None
        channel = (
            _copy(true_channel(batch, node)) if receiver.genie in ("channel", "both") else None
        )
        receiver = receiver.model_copy(deep=True)  # or nodes in one process could meet in it
        if node == CPU:
            return receiver.run_cpu(Cpu(setting, batch.pilots, Link(tree.root), symbols, channel))
        parent = tree.parents[node]
        return receiver.run(
            Node(
                index=node,
                setting=setting,
                observation=batch.observations[node],
                links=tuple(map(Link, setting.network.neighbours[node])),
                parent=None if parent is None else Link(parent),
                children=tuple(map(Link, tree.children[node])),
                cpu=Link(CPU) if parent is None and needs_cpu(receiver) else None,
                true_symbols=symbols,
                true_channel=channel,
            )
        )


def _protect(observation: Observation) -> None:
    """All receivers see the same frames, so none may change them."""
    pilots = observation.pilots
    more = [observation.scattering.angle_rad] if observation.scattering else []
    more += [observation.adc.deviation, observation.adc.noise] if observation.adc else []
    for array in (observation.samples, observation.gain, pilots.book, pilots.assignment, *more):
        array.flags.writeable = False


def _copy(array: Array | None) -> Array | None:
    return None if array is None else array.copy()
