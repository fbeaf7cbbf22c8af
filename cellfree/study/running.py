"""Runs a planned study on an engine, and stores it in its run folder as it goes."""

import contextlib
import hashlib
import logging
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cellfree.engine.launch import Engine, Launch
from cellfree.errors import InputError
from cellfree.results import checkpoints, kept_frames
from cellfree.results import folder as folders
from cellfree.results.files import size_text
from cellfree.results.fingerprints import machine_code
from cellfree.results.kept_frames import FrameWriter
from cellfree.results.records import RunRecord
from cellfree.results.scenario_changes import flat_scenario
from cellfree.results.timelines import Timelines
from cellfree.study.corrections import CORRECTIONS, check_corrections
from cellfree.study.monte_carlo import Progress, Study
from cellfree.study.outcome import outcome_warnings
from cellfree.study.plan import Plan
from cellfree.study.power_rules import power_warnings
from cellfree.study.replay import FingerprintingEngine, Fingerprints
from cellfree.study.tracing import timelines_for_report

ProgressBar = Callable[[int, int], contextlib.AbstractContextManager[Progress]]
"""Opens a display of progress, given the frames that are done and the frames in all."""

_log = logging.getLogger(__name__)

_ROUTING = "fronthaul.routing"


def changes_to_resume(plan: Plan, folder: Path) -> dict[str, Any]:
    """Return the changes with which a study keeps the routes of the run that a folder holds.

    There are none if the routes are the same anyway, or if the scenario chooses its routing.
    """
    scenario = plan.scenario
    is_chosen = "routing" in scenario.fronthaul.model_fields_set or _ROUTING in scenario.sweep
    if is_chosen or not (folder / "results.json").is_file():
        return {}
    stored = flat_scenario(folders.read(folder)).get(_ROUTING)
    if stored != "first" or plan.is_same_with(_ROUTING, stored):
        return {}
    _log.info('The run keeps the routes with which it began: %s is "first".', _ROUTING)
    return {_ROUTING: stored}


def keeps_frames(is_asked: bool, folder: Path | None, resume: bool) -> bool:
    """Return whether a run keeps its frames. One that has begun to keep them goes on doing so."""
    if is_asked and folder is None:
        raise InputError("keep_frames needs a run folder to keep them in; give out, or out=True")
    if not is_asked and resume and folder and kept_frames.are_kept(folder):
        _log.info("The run began with --keep-frames, and goes on keeping them.")
        return True
    return is_asked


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
        self._timelines: Timelines | None = None
        self._kept = None
        if folder is not None and plan.jobs[0].keeps_frames:
            points = [(stage.point.values, stage.job.setting) for stage in plan.stages]
            self._kept = FrameWriter(folder, [entry.label for entry in plan.entries], points)
        self._study = Study(plan, kept=self._kept)
        scenario = plan.resolved()
        self._inputs: dict[str, bytes] = {}
        if folder is not None:
            scenario, self._inputs = folders.copy_inputs(scenario)
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in self._inputs.items()}
        versions = folders.versions()
        self._machine = "" if launch.address else machine_code(versions)
        self._fingerprints = Fingerprints(plan, self._machine)
        self._empty_record = RunRecord(
            rows=[],
            scenario=scenario,
            engine=launch.engine,
            warnings=plan.warnings,
            versions=versions,
            maps=plan.maps(),
            inputs=checksums,
            summary=plan.summary,
            corrections=len(CORRECTIONS),
            folder=folder,
        )

    @contextlib.contextmanager
    def opened(self, resume: bool) -> Iterator["Run"]:
        """Join any cluster, lock the folder, take up the run that it holds, and log the summary.

        Raises:
            InputError: If the cluster or the folder does not suit this run.
        """
        folder = self._folder
        if folder is None:
            with self._launch.joined(self._plan.jobs):
                self._log_summary()
                yield self
            return
        # This order puts no lock file into a folder of other files, and creates no folder for a
        # run that the cluster refuses.
        checkpoints.check_free(folder, resume)
        with self._launch.joined(self._plan.jobs), checkpoints.locked(folder):
            checkpoints.check_free(folder, resume)  # another run may have written in the meantime
            limits = self._plan.frame_limits
            if earlier := checkpoints.earlier_run(
                folder, self._empty_record, limits, self._is_harmless
            ):
                with self._refusing_to_resume():
                    check_corrections(self._plan, earlier)
                if self._kept:
                    self._kept.check_resumable(earlier)
                self._study = Study(self._plan, earlier, self._kept)
                self._fingerprints = Fingerprints(self._plan, self._machine, earlier.fingerprints)
                self._timelines = earlier.timelines
            self._log_summary()
            self._warn_of_a_full_disk(folder)
            yield self

    def finish(self, progress_bar: ProgressBar) -> None:
        """Run all frames that are left. The folder gets the results so far, however this ends.

        Raises:
            InputError: If a receiver of a resumed run has changed. The folder is then untouched.
        """
        has_frames_left = not self._study.finished
        with contextlib.ExitStack() as stack:
            engine = None
            if self._fingerprints.taken and not self._study.finished:
                engine = stack.enter_context(self._launch.start(self._plan.jobs))
                self._check_receivers(engine)
            with self._checkpointing() as save_if_due:
                if self._kept:
                    self._kept.begin()
                if not self._study.finished:  # or else no engine is started
                    engine = engine or stack.enter_context(self._launch.start(self._plan.jobs))
                    self._run_frames(engine, progress_bar, after_batch=save_if_due)
        # The results are safe by now. Without new frames, nothing has checked the receivers.
        if self._folder and has_frames_left and (timelines := timelines_for_report(self._plan)):
            self._timelines = timelines
            folders.save_record(self.record(), self._folder)

    def record(self) -> RunRecord:
        """Return the results so far."""
        fields: dict[str, Any] = self._study.results() | {"fingerprints": self._fingerprints.taken}
        fields["warnings"] = [*self._plan.warnings, *outcome_warnings(fields["rows"])]
        fields["warnings"] += power_warnings(fields["rows"], fields["progress"], self._plan.jobs)
        return self._empty_record.model_copy(update=fields | {"timelines": self._timelines})

    def _log_summary(self) -> None:
        for line in self._plan.summary:
            _log.info("%s", line)

    def _warn_of_a_full_disk(self, folder: Path) -> None:
        if not self._kept:
            return
        needed = self._kept.most_bytes(self._plan.frame_limits)
        held = sum(path.stat().st_size for path in folder.glob("frames/*"))
        if needed - held > (free := shutil.disk_usage(folder).free):
            _log.warning(
                "--keep-frames needs up to %s more, but the disk has %s free; if it fills up, the "
                "run stops, and can be resumed",
                size_text(needed - held),
                size_text(free),
            )

    def _is_harmless(self, key: str, stored: Any) -> bool:
        """Return whether a key differs from the stored run's only because that run is older."""
        if option := re.fullmatch(r"(receiver|precoder)\[(\d+)\]\.(\w+)", key):
            of_kind = [entry for entry in self._plan.entries if entry.kind == option[1]]
            entries = of_kind[int(option[2]) - 1 :]
            return stored is None and bool(entries) and entries[0].has_default(option[3])
        # Both definitions of Eb/N0 are the same if a pilot has the energy of a data symbol, and
        # both routings are the same if the first routes are balanced already.
        return key in ("users.ebn0_pilots", _ROUTING) and self._plan.is_same_with(key, stored)

    def _check_receivers(self, engine: Engine) -> None:
        _log.info("Checking that the receivers give the results that they gave before.")
        progress = self._study.results()["progress"]
        unfinished = {index for index, sums in enumerate(progress) if not sums.stopped_by}
        with self._refusing_to_resume():
            self._fingerprints.check(engine, unfinished)

    @contextlib.contextmanager
    def _refusing_to_resume(self) -> Iterator[None]:
        """Add the folder and the way out to an `InputError` about a changed receiver."""
        try:
            yield
        except InputError as error:
            remedy = "old and new counts must not be added, so choose another --out"
            raise InputError(f"{self._folder}: cannot resume, because {error}; {remedy}") from None

    def _checkpointing(self) -> contextlib.AbstractContextManager[Callable[[], None]]:
        if self._folder is None:
            return contextlib.nullcontext(lambda: None)
        return checkpoints.checkpointing(self._folder, self._inputs, self._record_to_save)

    def _record_to_save(self) -> RunRecord:
        record = self.record()
        if self._kept:
            self._kept.settle(record)
        return record

    def _run_frames(
        self, engine: Engine, progress_bar: ProgressBar, after_batch: Callable[[], None]
    ) -> None:
        with progress_bar(self._study.frames_done, sum(self._plan.frame_limits)) as show:

            def advance(point: dict[str, Any], frames_done: int) -> None:
                show(point, frames_done)
                after_batch()

            self._study.run(FingerprintingEngine(engine, self._fingerprints), advance)
