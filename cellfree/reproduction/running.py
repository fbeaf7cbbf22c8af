"""Runs the papers' experiments side by side, in a pool of processes.

Each experiment is an ordinary run on the local engine with a run folder of its own. So it saves
checkpoints as it goes, and it can be resumed, extended or opened like any other run.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

from cellfree import api
from cellfree.engine.process_pool import ProcessPool
from cellfree.engine.signals import sigterm_as_ctrl_c
from cellfree.errors import InputError, RunError
from cellfree.results import folder as folders
from cellfree.results.records import RunRecord
from cellfree.study.plan import Plan

_SECONDS_BETWEEN_PROGRESS_UPDATES = 2.0


class Experiment(NamedTuple):
    """One scenario of a paper, with the folder of its run.

    Attributes:
        file: The scenario file.
        plan: The study that the file describes, with `frames` applied.
        frames: The number of frames per point, or None to use the scenario's own number.
        folder: The run folder.
    """

    file: Path
    plan: Plan
    frames: int | None
    folder: Path

    def stored(self) -> RunRecord | None:
        """Read the results that the folder holds so far, or return None if it holds none."""
        if not (self.folder / "results.json").exists():
            return None
        return folders.read(self.folder)

    def is_done(self) -> bool:
        """Tell whether the folder holds a finished run of exactly this scenario."""
        stored = self.stored()
        return bool(stored and stored.finished and stored.scenario == self.plan.resolved())

    def fraction_done(self) -> float:
        """Return the frames saved so far, as a fraction of the most that the run can take."""
        stored = self.stored()
        if stored is None:
            return 0.0
        saved = sum(point.frames for point in stored.progress)
        return saved / sum(stage.point.scenario.frames for stage in self.plan.stages)


def run_all(
    experiments: Sequence[Experiment],
    jobs: int,
    progress: Callable[[Mapping[str, Any], float], None],
) -> None:
    """Run or resume every experiment that is not done yet.

    After Ctrl-C, or when one experiment fails, the running experiments save their frames and end.
    They can be resumed.

    Args:
        experiments: All experiments, in the order in which to start them.
        jobs: The most experiments to run at the same time.
        progress: Called every few seconds with the names of the running experiments, and with the
            number of experiments done, in which a running experiment counts as a fraction.

    Raises:
        InputError: If an experiment's input is wrong, or does not match the run in its folder.
        RunError: If an experiment fails, or its process dies.
    """
    waiting = deque(experiment for experiment in experiments if not experiment.is_done())
    if not waiting:
        return
    running: dict[Future[None], Experiment] = {}
    pool = ProcessPool(min(jobs, len(waiting)), preload=__name__, quiet=True)
    with sigterm_as_ctrl_c(), contextlib.closing(pool):
        while waiting or running:
            while waiting and len(running) < jobs:
                experiment = waiting.popleft()
                options = {
                    "scenario": experiment.file,
                    "frames": experiment.frames,
                    "out": experiment.folder,
                }
                running[pool.submit(_run_experiment, options)] = experiment

            ended, _ = wait(running, _SECONDS_BETWEEN_PROGRESS_UPDATES, FIRST_COMPLETED)
            for future in ended:
                _raise_if_failed(future, running.pop(future))

            names = ",".join(each.folder.name for each in running.values())
            left = len(waiting) + sum(1 - each.fraction_done() for each in running.values())
            progress({"experiment": names} if names else {}, len(experiments) - left)


def _run_experiment(options: Mapping[str, Any]) -> None:
    """Run one experiment, in a process of the pool. The results stay in the run folder."""
    api.run(**options, engine="local", replicas=1, resume=True)  # the pool has the cores


def _raise_if_failed(future: Future[None], experiment: Experiment) -> None:
    """Raise the error of an experiment that has ended, with its file or with a way out."""
    try:
        future.result()
    except InputError as error:
        if "cannot resume" in str(error):
            raise InputError(f"{error}; remove that folder to run the experiment afresh") from None
        raise
    except RunError as error:
        raise RunError(f"{experiment.file}: {error}") from None
