"""One process's part of a study: it draws its nodes' frames, runs their programs and scores them.

Every engine is built from workers. The local engine is one worker with all nodes, and each Ray
actor is a worker with one node or a few. The worker also keeps the truth (the symbols sent and the
true channels) away from the programs: it goes only to the scorer, and to genie-aided receivers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.dsp.power_control import OPTIMIZERS, DataPowers
from cellfree.engine.data_powers import best_powers, drops_of
from cellfree.engine.deadlocks import Wait
from cellfree.engine.decisions import Decisions
from cellfree.engine.delivery.courier import Courier, needs_delivery
from cellfree.engine.delivery.sequel import SequelScheduler
from cellfree.engine.epoch import Epoch, Program, Transport
from cellfree.engine.hand_ins import HandIns
from cellfree.engine.precoding import checked_statement, transmission
from cellfree.engine.processor import Processor
from cellfree.engine.programs import make_read_only, start_program
from cellfree.errors import RunError
from cellfree.fronthaul.codecs import register_codec, registered_codecs
from cellfree.fronthaul.codecs.base import Codec
from cellfree.fronthaul.ledger import Ledger
from cellfree.fronthaul.network import CPU, node_name
from cellfree.fronthaul.timing import is_by
from cellfree.metrics.scores import Nmse, Score
from cellfree.metrics.scoring import score, true_channel
from cellfree.phy.air import Air
from cellfree.phy.downlink import EffectiveChannel, before_precoding
from cellfree.phy.frames import Batch
from cellfree.phy.transmitter import with_data_power
from cellfree.receiver.base import Receiver, Scheme, needs_cpu
from cellfree.receiver.estimate import (
    Estimate,
    NetworkEstimate,
    expand_to_all_users,
    validate_estimate,
)
from cellfree.receiver.requests import Compute, HandIn
from cellfree.receiver.setting import Setting


class Source(Protocol):
    """Frames that come from a file, which only the driver has read."""

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Return the samples of the APs `observed`, and the true channels of the APs `scored`."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs to run one point of a study, or one capture.

    Attributes:
        setting: The sizes of a frame, and the fronthaul network.
        receivers: The receivers and then any precoders, which all run on the same frames.
        seed: The scenario's seed.
        air: The model from which each worker draws its frames. With None, the driver reads the
            frames from a `Source` and sends them to the workers.
        nmse: The definition of the NMSE, as the scenario's channel.nmse names it.
        sites: The APs' positions, [APs, 2]. Placement uses them to keep neighbours on one host.
        pinned_hosts: For some APs, the name of the host that the AP must run on.
        keeps_estimates: Whether the outcomes hold the nodes' estimates as well as their scores.
        codecs: The codecs that the user has registered, for workers in other processes.
        batch_frames: The number of frames per batch. With None, `sizing.batch_frames` chooses it.
        keeps_frames: Whether the outcomes hold each frame's costs, and each user's errors.
    """

    setting: Setting
    receivers: tuple[Scheme, ...]
    seed: int
    air: Air | None = None
    nmse: Nmse = "frame"
    sites: Real | None = None
    pinned_hosts: dict[int, str] = field(default_factory=dict)
    keeps_estimates: bool = False
    codecs: tuple[type[Codec], ...] = field(default_factory=registered_codecs)
    batch_frames: int | None = None
    keeps_frames: bool = False

    def register_codecs(self) -> None:
        """Make the user's own codecs known in this process."""
        for family in self.codecs:
            register_codec(family)

    def prepare(self) -> None:
        """Compile the receivers' kernels into this host's cache, so that no worker has to."""
        self.register_codecs()
        for receiver in self.receivers:
            receiver.prepare(self.setting)

    @property
    def nodes(self) -> list[int]:
        """The numbers of all APs, followed by `CPU` if a receiver has a program for the CPU."""
        nodes = list(range(self.setting.network.aps))
        if any(needs_cpu(receiver) for receiver in self.receivers):
            nodes.append(CPU)
        return nodes

    def aps_needed_by(self, nodes: Sequence[int]) -> tuple[list[int], list[int]]:
        """Return the APs whose samples a worker needs, and the APs whose true channels it needs.

        The CPU gets no samples, but its estimate is scored against the channels of all APs.
        """
        observed = [node for node in nodes if node != CPU]
        scored = list(range(self.setting.network.aps)) if CPU in nodes else observed
        return observed, scored

    def work_for(self, nodes: Sequence[int], frames: range, source: Source | None) -> range | Batch:
        """Return the argument of `Worker.run` for the worker that runs `nodes`.

        It is that worker's part of the frames if there is a source, and else the frame numbers.
        """
        if source is None:
            return frames
        return source.batch(frames, *self.aps_needed_by(nodes))

    @property
    def optimizes_powers(self) -> bool:
        """Whether each receiver gets the data powers that are best for it."""
        return self.setting.power_rule in OPTIMIZERS

    def data_powers(self, batch: Batch) -> list[DataPowers]:
        """Return each receiver's own data powers, given a batch that all APs observe."""
        assert self.setting.power_rule is not None
        aps = drops_of(batch, self.seed)
        for ap in aps:
            make_read_only(ap)
        uplink = [each for each in self.receivers if isinstance(each, Receiver)]
        return [best_powers(each, self.setting.power_rule, aps) for each in uplink]


@dataclass
class Outcome:
    """The result of one receiver on one batch, for one worker's nodes or for all nodes.

    Attributes:
        scores: The score of each node that is not down.
        estimates: Each node's estimate, if the job keeps estimates.
        ledger: The count of the bits that these nodes sent.
        has_unflagged_nan: Whether an estimate held a NaN in a frame that it did not call diverged.
        unconverged_powers: The number of frames in which the power rule did not converge.
        signals: What each AP of a precoder sends, until `users.receive_downlink` has scored it.
        stated: For as long, the users' effective channel, if that precoder's CPU has stated it.
    """

    scores: dict[int, Score] = field(default_factory=dict)
    estimates: dict[int, Estimate] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)
    has_unflagged_nan: bool = False
    unconverged_powers: int = 0
    signals: dict[int, Complex] | None = None
    stated: EffectiveChannel | None = None

    @classmethod
    def merged(cls, parts: Sequence["Outcome"]) -> "Outcome":
        """Combine the outcomes of several workers, for the same receiver and batch, into one."""
        whole = cls()
        for part in parts:
            whole.scores |= part.scores
            whole.estimates |= part.estimates
            whole.ledger.add(part.ledger)
            whole.has_unflagged_nan |= part.has_unflagged_nan
            whole.unconverged_powers = part.unconverged_powers  # all workers have the same powers
            if part.signals is not None:
                whole.signals = (whole.signals or {}) | part.signals
            whole.stated = whole.stated or part.stated
        return whole


class Worker:
    """Runs some of a job's nodes in this process.

    Args:
        job: The job to run.
        nodes: The nodes that this worker runs.
        transport: The way to the other nodes, or None if this worker runs all nodes.
        scheduler: One to use in place of the usual, as a trace does.
    """

    def __init__(
        self,
        job: Job,
        nodes: Sequence[int],
        transport: Transport | None = None,
        scheduler: SequelScheduler | None = None,
    ) -> None:
        job.register_codecs()
        self._job = job
        self._nodes = nodes
        self._scheduler = scheduler or SequelScheduler(
            job.setting.network, job.seed, transport, job.keeps_frames
        )
        self._couriers = [
            Courier(receiver, job.setting, self._scheduler)
            if isinstance(receiver, Receiver) and needs_delivery(job.setting)
            else None
            for receiver in job.receivers
        ]

    def waits(self) -> list[Wait]:
        """Describe each suspended node. Any thread may call this."""
        return self._scheduler.waits()

    def run(self, work: range | Batch, powers: Sequence[DataPowers] = ()) -> list[Outcome]:
        """Run every receiver on one batch, and return one outcome per receiver.

        Args:
            work: The batch, or the numbers of the frames to draw from the job's air.
            powers: `Job.data_powers`, if the job has them. A worker with all nodes finds its own.
        """
        if isinstance(work, Batch):
            batch = work
        else:
            assert self._job.air is not None
            batch = self._job.air.batch(work, *self._job.aps_needed_by(self._nodes))
        if self._job.optimizes_powers and not powers:
            powers = self._job.data_powers(batch)
        outcomes = []
        for index, receiver in enumerate(self._job.receivers):
            if not isinstance(receiver, Receiver):
                outcomes.append(self._run_precoder(receiver, batch))
                continue
            own = (
                with_data_power(batch, self._job.setting, powers[index].shares) if powers else batch
            )
            for observation in own.observations.values():
                make_read_only(observation)
            outcomes.append(self._run_receiver(receiver, self._couriers[index], own))
            if powers:
                outcomes[-1].unconverged_powers = int((~powers[index].has_converged).sum())
        return outcomes

    def _run_precoder(self, precoder: Scheme, batch: Batch) -> Outcome:
        """Run one precoder's programs on the pilots alone, and check what they return."""
        setting = self._job.setting
        assert setting.downlink is not None
        observations = before_precoding(batch, setting.downlink)
        batch = replace(batch, observations=observations, data_power=None)
        for observation in batch.observations.values():
            make_read_only(observation)
        programs = {node: self._make_program(precoder, node, batch) for node in self._nodes}
        epoch = self._scheduler.run(programs, batch.frames, precoder.asynchronous)

        signals: dict[int, Complex] = {}
        outcome = Outcome(ledger=epoch.ledger, signals=signals)
        for node in self._nodes:
            returned, ready_s = epoch.results[node], epoch.processors[node].now_s
            try:
                if node == CPU:
                    outcome.stated = checked_statement(returned, len(ready_s), setting.users)
                elif node not in setting.network.down_aps:
                    signal, outcome.scores[node] = transmission(returned, ready_s, setting)
                    if signal is not None:
                        outcome.has_unflagged_nan |= not np.isfinite(returned).all()
                        signals[node] = signal
            except ValueError as error:
                raise RunError(f"{type(precoder).__name__} at {node_name(node)}: {error}") from None
        return outcome

    def _run_receiver(self, receiver: Receiver, courier: Courier | None, batch: Batch) -> Outcome:
        """Run one receiver's programs, check what they return, deliver it, and score it."""
        setting = self._job.setting
        deadline_s = setting.network.deadline_s
        nodes = [node for node in self._nodes if node != CPU or needs_cpu(receiver)]
        programs = {node: self._make_program(receiver, node, batch) for node in nodes}
        hand_ins: dict[int, HandIns] = {}

        def keep_hand_in(node: int, request: Compute | HandIn, processor: Processor) -> None:
            if isinstance(request, HandIn):
                hand_ins.setdefault(node, HandIns(node, setting)).add(request.estimate, processor)

        listener = None if deadline_s is None else keep_hand_in
        epoch = self._scheduler.run(programs, batch.frames, receiver.asynchronous, listener)

        outcome = Outcome(ledger=epoch.ledger)
        estimates = {}
        for node in nodes:
            try:
                estimates[node] = self._take_result(node, epoch, hand_ins, len(batch.frames))
            except (TypeError, ValueError) as error:
                raise RunError(f"{type(receiver).__name__} at {node_name(node)}: {error}") from None
            outcome.has_unflagged_nan |= _has_unflagged_nan(epoch.results[node], estimates[node])
            if isinstance(returned := epoch.results[node], NetworkEstimate):
                outcome.ledger.has_saturated |= returned.has_saturated

        standing = courier.deliver(epoch, estimates, batch.frames, hand_ins) if courier else None
        if standing is None and deadline_s is not None:
            standing = {node: each.at_deadline() for node, each in hand_ins.items()}
        for node, own in estimates.items():
            estimate = own if standing is None else _without_decisions(own)
            decisions = standing.get(node) if standing else None
            is_late = None
            if decisions and deadline_s is not None:
                is_late = ~is_by(decisions.decided_s, deadline_s)
                decisions = decisions.without(is_late)
            if node not in setting.network.down_aps:
                now_s = epoch.processors[node].now_s
                outcome.scores[node] = self._score(node, estimate, decisions, batch, now_s)
                outcome.scores[node].is_late = is_late
            if self._job.keeps_estimates:
                kept = expand_to_all_users(own if node == CPU else estimate, setting.users)
                if decisions:
                    decided = expand_to_all_users(decisions.estimate, setting.users)
                    kept = replace(decided, channel=kept.channel, diverged=kept.diverged)
                outcome.estimates[node] = kept
        return outcome

    def _take_result(
        self, node: int, epoch: Epoch, hand_ins: dict[int, HandIns], frames: int
    ) -> Estimate:
        """Validate what a program has returned, charge its decoding, and add it to its hand-ins."""
        setting, returned = self._job.setting, epoch.results[node]
        estimate = validate_estimate(returned, node, frames, setting)
        processor = epoch.processors[node]
        if processor.has_declared and np.any(estimate.decoder_flops):
            epoch.serve(node, Compute(estimate.decoder_flops, "decoder"))
        is_decider = estimate.symbols is not None or node in hand_ins
        if is_decider and setting.network.deadline_s is not None:
            hand_ins.setdefault(node, HandIns(node, setting)).close(estimate, processor.now_s)
        return estimate

    def _score(
        self, node: int, estimate: Estimate, decisions: Decisions | None, batch: Batch, now_s: Real
    ) -> Score:
        """Score a node's estimate, with the decisions that a delivery or a deadline has left."""
        job = self._job
        given = batch, job.setting, job.nmse, job.keeps_frames
        result = score(node, estimate, *given)
        if decisions:
            standing = score(node, decisions.for_scoring(batch, job.setting), *given)
            result.measurements |= standing.measurements
            result.claim, result.decided_s = standing.claim, decisions.decided_s
        elif estimate.symbols is not None:
            result.decided_s = now_s
        return result

    def _make_program(self, receiver: Scheme, node: int, batch: Batch) -> Program:
        """Create a node's coroutine, and give it only what that node may know."""
        channel = true_channel(batch, node) if receiver.genie else None
        given = batch.pilots, batch.observations, batch.symbols, channel, batch.data_power
        return start_program(receiver, node, self._job.setting, *given)


def _without_decisions(estimate: Estimate) -> Estimate:
    """Return the part of an estimate that is scored where it is made: the channel."""
    return Estimate(
        channel=estimate.channel,
        diverged=estimate.diverged,
        users=estimate.users,
        channel_history=estimate.channel_history,
    )


def _has_unflagged_nan(returned: Estimate | None, validated: Estimate) -> bool:
    """Tell whether the validation has marked more frames as diverged than the program did."""
    assert validated.diverged is not None
    flagged = False if returned is None or returned.diverged is None else returned.diverged
    return bool(np.count_nonzero(validated.diverged) > np.count_nonzero(flagged))
