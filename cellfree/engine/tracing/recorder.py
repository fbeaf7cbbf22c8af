"""Runs one receiver on one frame in this process, and returns the frame's timeline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from cellfree.engine.deadlocks import without_advice
from cellfree.engine.delivery.sequel import SequelScheduler
from cellfree.engine.epoch import Epoch, Listener, Program
from cellfree.engine.tracing.epochs import Notes, NotingAsynchronousEpoch, NotingEpoch
from cellfree.engine.tracing.timeline import Activity, Timeline
from cellfree.engine.users import receive_downlink
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.errors import RunError
from cellfree.metrics.scores import NetworkScores
from cellfree.receiver.base import Scheme

_RESULTS = {"uplink": "decisions", "downlink": "signal"}


class Recording(NamedTuple):
    """The result of `record`.

    Attributes:
        timeline: What happened, up to any failure.
        outcome: The scores and the ledger of the frame's group, or None after a failure.
        entries: The number of steps, waits, hand-ins and messages in the timeline.
    """

    timeline: Timeline
    outcome: Outcome | None
    entries: int


def group_of(job: Job, frame: int) -> range:
    """Return the frames that stand side by side with this one. It cannot run without them."""
    parallel = job.setting.network.packets.parallel
    first = frame - frame % parallel
    return range(first, first + parallel)


def record(
    job: Job, receiver: Scheme, frame: int, source: Source | None, most_entries: int
) -> Recording | None:
    """Run a frame as any engine would, and note all that happens.

    Args:
        job: The network and the seed.
        receiver: The receiver to run, in place of the job's.
        frame: The frame's number.
        source: As for `Engine.run`.
        most_entries: The limit on `Recording.entries`.

    Returns:
        The recording, or None if it would exceed that limit. The programs are then not finished.
    """
    job = replace(job, receivers=(receiver,), keeps_frames=True)
    frames, timeline = group_of(job, frame), Timeline(job.setting.network)
    notes = Notes(timeline, job.setting, frames.index(frame), most_entries)
    scheduler = _NotingScheduler(job, notes)
    worker, outcome = Worker(job, job.nodes, scheduler=scheduler), None
    work = job.work_for(job.nodes, frames, source)
    try:
        (outcome,) = receive_downlink(job, frames, worker.run(work), source)
    except RunError as error:
        timeline.failure = without_advice(error)
    if notes.room < 0:
        return None
    for epoch in scheduler.epochs:
        epoch.time_unread_messages()
    if outcome:
        timeline.activities += _decisions(outcome, notes.index, _RESULTS[receiver.direction])
    return Recording(timeline, outcome, most_entries - notes.room)


def _decisions(outcome: Outcome, index: int, result: str) -> list[Activity]:
    """Return a mark for each node whose decisions or signal count. The last is the latency."""
    deciders = {id(score) for score in NetworkScores(outcome.scores).deciders}
    marks = []
    for node, score in outcome.scores.items():
        if id(score) in deciders and score.decided_s is not None:
            is_late = score.is_late is not None and bool(score.is_late[index])
            name, time_s = f"late {result}" if is_late else result, score.decided_s[index]
            marks.append(
                Activity(node, "decision", name, float(time_s), float(time_s), {"late": is_late})
            )
    return marks


class _NotingScheduler(SequelScheduler):
    """Runs the receiver's programs and their delivery in epochs that take notes."""

    def __init__(self, job: Job, notes: Notes) -> None:
        super().__init__(job.setting.network, job.seed, keeps_frames=True)
        self._notes = notes
        self.epochs: list[NotingEpoch] = []

    def run(
        self,
        programs: Mapping[int, Program],
        frames: range,
        asynchronous: bool = False,
        listener: Listener | None = None,
    ) -> Epoch:
        kind = NotingAsynchronousEpoch if asynchronous else NotingEpoch
        epoch = kind(self._surroundings, self._next_number(), programs, frames, listener)
        epoch.notes = self._notes
        self._run(epoch)
        return epoch

    def run_sequel(
        self, earlier: Epoch, programs: Mapping[int, Program], flush_s: float | None
    ) -> dict[int, Any]:
        if flush_s != self._surroundings.network.deadline_s:  # or else nothing has to travel
            self._notes.timeline.break_off_s = flush_s
        return super().run_sequel(earlier, programs, flush_s)

    def _run(self, epoch: Epoch) -> None:
        if isinstance(epoch, NotingEpoch):  # and else it is the emulator's own bookkeeping
            self.epochs.append(epoch)
        super()._run(epoch)
