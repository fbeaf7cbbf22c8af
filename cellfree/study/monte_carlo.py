"""The Monte Carlo loop: it runs each point's batches on an engine, and adds up their scores."""

import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from cellfree.engine import sizing
from cellfree.engine.cores import Cores
from cellfree.engine.launch import Engine
from cellfree.engine.worker import Job, Outcome
from cellfree.metrics.base import Conditions
from cellfree.metrics.definitions import spectral_efficiency
from cellfree.metrics.row import Reason, Row, Side
from cellfree.metrics.scoring import combine
from cellfree.metrics.tally import PointTally, Tally
from cellfree.receiver.registry import Entry
from cellfree.results.kept_frames import FrameWriter
from cellfree.results.records import Difference, RunRecord
from cellfree.scenario.schema import Value
from cellfree.study.plan import Plan, Stage
from cellfree.study.spectral_efficiency import Part, analyse, spectral_efficiencies
from cellfree.study.stopping import reason_to_stop

Progress = Callable[[dict[str, Value], int], None]
"""A function that is called after each batch, with the point and with `Study.frames_done`.

It is also called during the analysis, with the share of it that is done added to the point.
"""

_EFFICIENCY_FIELDS = set(spectral_efficiency.RowFields.model_fields)

_log = logging.getLogger(__name__)


def batches(job: Job, start: int, stop: int) -> Iterator[range]:
    """Divide the frames from `start` up to `stop` into batches.

    Batches end at multiples of the batch size, wherever `start` is. So a resumed run checks its
    stop rules at the same frames as an unbroken run.
    """
    size = sizing.batch_frames(job)
    while start < stop:
        end = min(start - start % size + size, stop)
        yield range(start, end)
        start = end


def make_row(entry: Entry, job: Job, tally: Tally, frame_rate_hz: float, **fields: Any) -> Row:
    """Return one receiver's row from its running sums, and with the other `fields` given."""
    side: Side = "centralized" if entry.receiver.forwards_samples else "decentralized"
    return Row(
        receiver=entry.name,
        label=entry.label,
        bound=entry.receiver.genie is not None,
        direction=entry.receiver.direction,
        side=None if entry.receiver.genie else side,
        **tally.row_fields(Conditions.of(job.setting, frame_rate_hz, job.nmse)),
        **fields,
    )


class Study:
    """A plan together with the running sums of its points. It can give its results at any moment.

    A point is complete when a stop rule has ended it and its spectral efficiencies are computed.

    Args:
        plan: What to run.
        earlier: A stored run of the same plan to continue. Its points are judged again, since the
            stop rules and the limit on frames may have changed.
        kept: Where each batch is written, if the run keeps its frames.
    """

    def __init__(
        self, plan: Plan, earlier: RunRecord | None = None, kept: FrameWriter | None = None
    ) -> None:
        self._kept = kept
        self._plan = plan
        self._sums = [PointTally.empty(len(plan.entries)) for _ in plan.stages]
        # For each complete point, by its index: each receiver's fields of spectral efficiency.
        self._efficiencies: dict[int, list[dict[str, Any]]] = {}
        self._saturated: set[str] = set()  # the labels of the receivers that have been warned of
        if earlier is not None:
            self._restore(earlier)

    def _restore(self, earlier: RunRecord) -> None:
        receivers = len(self._plan.entries)
        for index, sums in enumerate(earlier.progress):
            reason = _reason_to_stop(self._plan.stages[index], sums)
            self._sums[index] = sums.model_copy(update={"stopped_by": reason})
            if reason and sums.stopped_by:
                rows = earlier.rows[index * receivers : (index + 1) * receivers]
                # Values without a number of drops are those of version 0.1, and up to 10% off.
                if all(row.se_drops or row.se_mean is None for row in rows):
                    stored = [row.model_dump(include=_EFFICIENCY_FIELDS) for row in rows]
                    self._efficiencies[index] = stored

    @property
    def frames_done(self) -> int:
        """The frames of all points that have been run, or that a stop rule has made unnecessary."""
        points = zip(self._plan.frame_limits, self._sums, strict=True)
        return sum(limit if sums.stopped_by else sums.frames for limit, sums in points)

    @property
    def finished(self) -> bool:
        """Whether every point is complete."""
        return len(self._efficiencies) == len(self._sums)

    def run(
        self,
        engine: Engine,
        progress: Progress,
        cores: Cores | None = None,
        end_engine: Callable[[], None] | None = None,
    ) -> None:
        """Run what is left of every point, and call `progress` after each batch.

        Args:
            engine: What runs the frames.
            progress: See `Progress`.
            cores: The processes that compute the spectral efficiencies. With None, this one does.
            end_engine: Is called after the last frame, to free memory for the last analysis.
        """
        cores = cores or Cores()
        stages = self._plan.stages
        unfinished = [index for index, sums in enumerate(self._sums) if not sums.stopped_by]
        frames: dict[int, Iterator[list[Outcome]]] = {}
        analyses: dict[int, Iterator[Part]] = {}
        # Queuing all points lets idle cores work ahead, though not in the time of a timed point.
        if cores.runs_frames and not any(stage.point.scenario.stop.seconds for stage in stages):
            for index in unfinished:
                frames[index] = self._queue_frames(index, engine)
                scenario = stages[index].point.scenario
                if not (scenario.stop.frames_with_errors or scenario.stop.precision):
                    analyses[index] = _queue_analysis(stages[index], scenario.frames, cores)

        for index, stage in enumerate(stages):
            if not self._sums[index].stopped_by:
                if index not in frames:
                    frames[index] = self._queue_frames(index, engine)
                # With the last reference to them go the batches that a stop rule has made needless.
                self._run_point(index, frames.pop(index), progress)
            if end_engine and stage is stages[-1]:
                end_engine()
            if index not in self._efficiencies:
                if index not in analyses:
                    analyses[index] = _queue_analysis(stage, self._sums[index].frames, cores)
                self._analyse_point(index, analyses.pop(index), progress)

    def _settled_sums(self, index: int) -> PointTally:
        """Return the sums from which a point goes on."""
        return self._sums[index].before_last_batch or self._sums[index]

    def _queue_frames(self, index: int, engine: Engine) -> Iterator[list[Outcome]]:
        stage = self._plan.stages[index]
        first = self._settled_sums(index).frames
        remaining = batches(stage.job, first, stage.point.scenario.frames)
        # The workers draw their own frames, unless the channels come from a file.
        return engine.run(stage.job, remaining, None if stage.job.air else stage.deployment.air)

    def _analyse_point(self, index: int, parts: Iterator[Part], progress: Progress) -> None:
        stage = self._plan.stages[index]

        def shown() -> Iterator[Part]:
            for part in parts:
                yield part
                note = {"spectral-efficiency": f"{part.share:.0%}"} if part.share < 1 else {}
                progress({**stage.point.values, **note}, self.frames_done)

        self._efficiencies[index] = spectral_efficiencies(stage.job, stage.deployment.air, shown())

    def _run_point(
        self, index: int, outcomes_by_batch: Iterator[list[Outcome]], progress: Progress
    ) -> None:
        stage = self._plan.stages[index]
        parallel = stage.job.setting.network.packets.parallel
        earlier = self._settled_sums(index)
        previous_time = time.monotonic()  # the actors have started by now, so that is not counted
        for outcomes in outcomes_by_batch:
            self._warn_of_saturation(outcomes)
            scores = [combine(outcome.scores) for outcome in outcomes]
            ledgers = [outcome.ledger for outcome in outcomes]
            if self._kept:  # before the sums, so that they never have a frame that the file lacks
                self._kept.write(index, earlier.frames, scores, ledgers)
            now = time.monotonic()
            unconverged = [outcome.unconverged_powers for outcome in outcomes]
            sums = earlier.plus(scores, ledgers, now - previous_time, unconverged)
            if sums.frames % parallel:
                sums.before_last_batch = earlier
            previous_time = now
            sums.stopped_by = _reason_to_stop(stage, sums)
            if index == 0 and not self._sums[index].frames:
                self._warn_of_empty_estimates(sums)
            self._sums[index] = earlier = sums
            progress(stage.point.values, self.frames_done)
            if sums.stopped_by:
                return

    def _warn_of_saturation(self, outcomes: list[Outcome]) -> None:
        for entry, outcome in zip(self._plan.entries, outcomes, strict=True):
            if outcome.ledger.has_saturated and entry.label not in self._saturated:
                self._saturated.add(entry.label)
                _log.warning(
                    "%s: samples saturate in float16, at 96 dB above the noise; scale them "
                    "before they are sent, or use bfp16",
                    entry.label,
                )

    def _warn_of_empty_estimates(self, sums: PointTally) -> None:
        for entry, tally in zip(self._plan.entries, sums.tallies, strict=True):
            if not tally.symbols and not tally.nmse_frames:
                _log.warning(
                    "%s: it estimates neither the symbols nor all channels; do its programs "
                    "return an Estimate?",
                    entry.label,
                )

    def results(self) -> dict[str, Any]:
        """Return the fields of `RunRecord` that change during a run, for the points begun so far.

        Returns:
            A dictionary with the keys "rows", "differences", "progress" and "finished".
        """
        rows: list[Row] = []
        differences: list[Difference] = []
        progress: list[PointTally] = []
        for index, sums in enumerate(self._sums):
            if not sums.frames:
                break
            if index not in self._efficiencies:  # the point is not complete yet
                sums = sums.model_copy(update={"stopped_by": None})
            rows += self._rows(index, sums)
            differences += self._differences(index, sums)
            progress.append(sums)
        return {
            "rows": rows,
            "differences": differences,
            "progress": progress,
            "finished": self.finished,
        }

    def _rows(self, index: int, sums: PointTally) -> Iterator[Row]:
        stage = self._plan.stages[index]
        entries = stage.entries
        efficiencies = self._efficiencies.get(index, [{} for _ in entries])
        for entry, tally, efficiency in zip(entries, sums.tallies, efficiencies, strict=True):
            yield make_row(
                entry,
                stage.job,
                tally,
                frame_rate_hz=stage.point.scenario.frame.frames_per_second,
                point=stage.point.values,
                stopped_by=sums.stopped_by,
                **efficiency,
            )

    def _differences(self, index: int, sums: PointTally) -> Iterator[Difference]:
        point = self._plan.stages[index].point.values
        entries = self._plan.entries
        for i, j, rates in sums.differences():
            first, second = entries[i], entries[j]
            if first.kind == second.kind:
                yield Difference(point=point, first=first.label, second=second.label, **rates)


def _queue_analysis(stage: Stage, frames: int, cores: Cores) -> Iterator[Part]:
    return analyse(stage.job, stage.deployment.air, frames, cores)


def _reason_to_stop(stage: Stage, sums: PointTally) -> Reason | None:
    genie_aided = [receiver.genie is not None for receiver in stage.job.receivers]
    return reason_to_stop(sums, stage.point.scenario, genie_aided, stage.job.setting.users)
