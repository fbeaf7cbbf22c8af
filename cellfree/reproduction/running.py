"""Runs experiments side by side, each as an ordinary run in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cellfree import api
from cellfree.engine import children
from cellfree.errors import InputError, RunError
from cellfree.results import folder as folders
from cellfree.results.records import RunRecord
from cellfree.study.plan import Plan

_SECONDS_BETWEEN_LOOKS = 0.1
_LOOKS_BETWEEN_READS = 20


class Experiment(NamedTuple):
    """A scenario's file, what it stands for, and its run's folder. `frames` replaces its own."""

    file: Path
    plan: Plan
    frames: int | None
    folder: Path

    def stored(self) -> RunRecord | None:
        """What the folder holds so far."""
        return folders.read(self.folder) if (self.folder / "results.json").exists() else None

    def is_done(self) -> bool:
        """Whether the folder holds this very run, to its end."""
        stored = self.stored()
        return bool(stored and stored.finished and stored.scenario == self.plan.resolved())


class _Running:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self._said = experiment, tempfile.TemporaryFile()  # noqa: SIM115
        arguments = str(experiment.file), str(experiment.folder), str(experiment.frames or 0)
        streams: dict[str, Any] = {"stdout": self._said, "stderr": subprocess.STDOUT}
        self.process = children.start(serve, *arguments, **streams)

    def share(self) -> float:
        """Of the most frames that it can take."""
        stored, stages = self.experiment.stored(), self.experiment.plan.stages
        done = sum(point.frames for point in stored.progress) if stored else 0
        return done / sum(stage.point.scenario.frames for stage in stages)

    def end(self) -> str:
        """Let it save and go, and return what it has printed."""
        self.process.communicate()
        with self._said:
            self._said.seek(0)
            return self._said.read().decode(errors="replace").strip()


def run_all(
    experiments: Sequence[Experiment],
    jobs: int,
    progress: Callable[[Mapping[str, Any], float], None],
) -> None:
    """Those that are done are left alone. The first failure ends the others, which can resume."""
    waiting = [experiment for experiment in experiments if not experiment.is_done()]
    running: list[_Running] = []
    looks = 0
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                running.append(_Running(waiting.pop(0)))
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            for ended in [each for each in running if each.process.poll() is not None]:
                running.remove(ended)
                _check(ended)
            if not (looks := (looks + 1) % _LOOKS_BETWEEN_READS) or not running:
                names = ",".join(each.experiment.folder.name for each in running)
                done = len(experiments) - len(waiting) - sum(1 - each.share() for each in running)
                progress({"experiment": names} if names else {}, done)
    finally:
        for each in running:
            each.end()


def _check(ended: _Running) -> None:
    status, said = ended.process.returncode, ended.end()
    if status == 2:
        hint = "; remove that folder to run the experiment afresh" * ("cannot resume" in said)
        raise InputError(said.splitlines()[-1] + hint)
    if status:
        raise RunError(f"{ended.experiment.file}: {said or f'it ended with status {status}'}")


def serve(file: str, folder: str, frames: str) -> None:
    """An experiment's process. When its standard input ends, it saves what it has and ends too."""

    def watch() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        threading.Thread(target=watch, daemon=True).start()
        try:
            api.run(file, engine="local", frames=int(frames) or None, out=folder, resume=True)
        except (InputError, RunError) as error:
            print(error)
            sys.exit(2 if isinstance(error, InputError) else 1)
        return
    sys.exit(130)
