"""The Monte Carlo loop."""

import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

from cellfree.engine import sizing
from cellfree.engine.launch import Engine
from cellfree.engine.worker import Job
from cellfree.metrics.scores import combine
from cellfree.metrics.tally import PointTally, Reason, Tally
from cellfree.receiver.registry import Entry
from cellfree.results.records import Difference, Row, RunRecord
from cellfree.scenario.schema import Value
from cellfree.study.plan import Plan, Stage
from cellfree.study.spectral_efficiency import spectral_efficiencies
from cellfree.study.stopping import reason_to_stop

Progress = Callable[[dict[str, Value], int], None]
"""Told the point, and how many of all the study's frames are done or no longer needed."""

_EFFICIENCY = {"se_mean", "se_5th_percentile", "se_by_user"}


def batches(job: Job, start: int, stop: int) -> Iterator[range]:
    """They end at the same frames wherever a run starts, and so do the checks of a stop rule."""
    size = sizing.batch_frames(job)
    edges = itertools.chain([start], range(start - start % size + size, stop, size), [stop])
    return itertools.starmap(range, itertools.pairwise(edges))


def row(entry: Entry, job: Job, tally: Tally, frame_rate_hz: float, **more: Any) -> Row:
    """One receiver's results at one point."""
    setting = job.setting
    figures = tally.figures(setting.users, setting.data_slots, setting.constellation.bits)
    return Row(
        receiver=entry.name,
        label=entry.label,
        bound=entry.receiver.genie is not None,
        nmse_over=job.nmse,
        frame_rate_hz=frame_rate_hz,
        fronthaul_mbps=figures["fronthaul_bits"] * frame_rate_hz / 1e6,
        **figures,
        **more,
    )


class Study:
    """A plan, and how far it has come. It can tell its results at any moment."""

    def __init__(self, plan: Plan, earlier: RunRecord | None = None) -> None:
        self._plan, count = plan, len(plan.entries)
        self._done = [PointTally.empty(count) for _ in plan.stages]
        self._efficiencies: dict[int, list[dict[str, Any]]] = {}
        for index, done in enumerate(earlier.progress if earlier else ()):
            reason = self._reason(plan.stages[index], done)
            self._done[index] = done.model_copy(update={"stopped_by": reason})
            if earlier and reason and done.stopped_by:
                rows = earlier.rows[index * count : (index + 1) * count]
                self._efficiencies[index] = [r.model_dump(include=_EFFICIENCY) for r in rows]

    @property
    def frames(self) -> tuple[int, int]:
        """Those that are done or no longer needed, and the most that there can be."""
        limits = [stage.point.scenario.frames for stage in self._plan.stages]
        behind = (
            n if done.stopped_by else done.frames
            for n, done in zip(limits, self._done, strict=True)
        )
        return sum(behind), sum(limits)

    @property
    def finished(self) -> bool:
        """Whether nothing is left to do."""
        return len(self._efficiencies) == len(self._done)

    def run(self, engine: Engine, progress: Progress) -> None:
        """Run what is left of every point."""
        for index, stage in enumerate(self._plan.stages):
            if not self._done[index].stopped_by:
                self._run_point(index, stage, engine, progress)
            if index not in self._efficiencies:
                frames = self._done[index].frames
                self._efficiencies[index] = spectral_efficiencies(
                    stage.job, stage.deployment.air, frames
                )

    def _run_point(self, index: int, stage: Stage, engine: Engine, progress: Progress) -> None:
        work = batches(stage.job, self._done[index].frames, stage.point.scenario.frames)
        source = None if stage.job.air else stage.deployment.air
        running = engine.run(stage.job, work, source)
        last = time.monotonic()  # the actors have started by now
        for outcomes in running:
            scores, ledgers = [combine(o.scores) for o in outcomes], [o.ledger for o in outcomes]
            now = time.monotonic()
            done, last = self._done[index].plus(scores, ledgers, now - last), now
            done.stopped_by = self._reason(stage, done)
            self._done[index] = done
            progress(stage.point.values, self.frames[0])
            if done.stopped_by:
                return

    def _reason(self, stage: Stage, done: PointTally) -> Reason | None:
        bounds = [receiver.genie is not None for receiver in stage.job.receivers]
        return reason_to_stop(done, stage.point.scenario, bounds, stage.job.setting.users)

    def results(self) -> dict[str, Any]:
        """The fields of `RunRecord` that change as the study goes."""
        entries, rows, differences, progress = self._plan.entries, [], [], []
        for index, (stage, done) in enumerate(zip(self._plan.stages, self._done, strict=True)):
            if not done.frames:
                break
            point, rate_hz = stage.point.values, stage.point.scenario.frame.rate_hz
            if index not in self._efficiencies:  # it has not ended until they are known
                done = done.model_copy(update={"stopped_by": None})
            extras = self._efficiencies.get(index, [{}] * len(entries))
            for entry, tally, extra in zip(entries, done.tallies, extras, strict=True):
                more = extra | {"point": point, "stopped_by": done.stopped_by}
                rows.append(row(entry, stage.job, tally, rate_hz, **more))
            for i, j, rates in done.differences():
                labels = {"first": entries[i].label, "second": entries[j].label}
                differences.append(Difference(point=point, **labels, **rates))
            progress.append(done)
        return {
            "rows": rows,
            "differences": differences,
            "progress": progress,
            "finished": self.finished,
        }
