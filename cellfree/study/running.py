"""Runs a planned study on an engine, and stores it in its run folder as it goes."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cellfree.engine.launch import Launch
from cellfree.results import checkpoints
from cellfree.results import folder as folders
from cellfree.results.records import RunRecord
from cellfree.study.monte_carlo import Progress, Study
from cellfree.study.plan import Plan

ProgressBar = Callable[[int, int], contextlib.AbstractContextManager[Progress]]
"""Opens a display of progress, given the frames that are done and the frames in all."""


class Run:
    """A study together with its engine and, if it has one, its run folder.

    Use it as `with Run(...).opened(resume) as run: run.finish(...)`.

    Args:
        plan: What to run.
        launch: Where and how to run it.
        folder: Where to store it. With None, nothing is written.
    """

    def __init__(self, plan: Plan, launch: Launch, folder: Path | None) -> None:
        self._plan = plan
        self._launch = launch
        self._folder = folder
        self._study = Study(plan)
        scenario = plan.resolved()
        self._inputs: dict[str, bytes] = {}
        if folder is not None:
            scenario, self._inputs = folders.copy_inputs(scenario)
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in self._inputs.items()}
        self._empty_record = RunRecord(
            rows=[],
            scenario=scenario,
            engine=launch.engine,
            warnings=plan.warnings,
            versions=folders.versions(),
            maps=plan.maps(),
            inputs=checksums,
            folder=folder,
        )

    @contextlib.contextmanager
    def opened(self, resume: bool) -> Iterator["Run"]:
        """Join any cluster, lock the folder, and take up the run that the folder holds.

        Raises:
            InputError: If the cluster or the folder does not suit this run.
        """
        folder = self._folder
        if folder is None:
            with self._launch.joined(self._plan.jobs):
                yield self
            return
        # This order puts no lock file into a folder of other files, and creates no folder for a
        # run that the cluster refuses.
        checkpoints.check_free(folder, resume)
        with self._launch.joined(self._plan.jobs), checkpoints.locked(folder):
            checkpoints.check_free(folder, resume)  # another run may have written in the meantime
            earlier = checkpoints.earlier_run(folder, self._empty_record, self._plan.frame_limits)
            self._study = Study(self._plan, earlier)
            yield self

    def finish(self, progress_bar: ProgressBar) -> None:
        """Run all frames that are left. The folder gets the results so far, however this ends."""
        if self._folder is None:
            self._run_frames(progress_bar, after_batch=lambda: None)
            return
        with checkpoints.checkpointing(self._folder, self._inputs, self.record) as save_if_due:
            self._run_frames(progress_bar, after_batch=save_if_due)

    def record(self) -> RunRecord:
        """Return the results so far."""
        return self._empty_record.model_copy(update=self._study.results())

    def _run_frames(self, progress_bar: ProgressBar, after_batch: Callable[[], None]) -> None:
        if self._study.finished:
            return  # so no engine is started
        with (
            self._launch.start(self._plan.jobs) as engine,
            progress_bar(self._study.frames_done, sum(self._plan.frame_limits)) as show,
        ):

            def advance(point: dict[str, Any], frames_done: int) -> None:
                show(point, frames_done)
                after_batch()

            self._study.run(engine, advance)
