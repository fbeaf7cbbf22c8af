"""What the commands do, as functions."""

import contextlib
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cellfree.emulator.engine import start
from cellfree.emulator.plan import plan_study
from cellfree.emulator.receiver import Receiver
from cellfree.emulator.registry import Choice
from cellfree.emulator.replay import plan_replay, replay
from cellfree.emulator.study import simulate
from cellfree.errors import InputError
from cellfree.progress import progress_bar
from cellfree.results import folder as folders
from cellfree.results.records import Detection, Results
from cellfree.scenario.array_files import write_arrays
from cellfree.scenario.loading import Source

Location = str | os.PathLike[str]

_log = logging.getLogger(__name__)


def run(
    scenario: Source,
    *,
    engine: str = "ray",
    frames: int | None = None,
    seed: int | None = None,
    receivers: Sequence[Choice] | Choice | None = None,
    set: Mapping[str, Any] | None = None,
    aps_per_actor: int | None = None,
    out: Location | bool = False,
    progress: bool = False,
) -> Results:
    """Run a study.

    Args:
        scenario: A preset's name, a TOML file's path, or the same content as a mapping.
        engine: "ray" or "local". Both give the same numbers.
        frames: For each point, in place of the scenario's.
        seed: In place of the scenario's.
        receivers: In place of the scenario's, each as "name:option=value,..." or as an object.
        set: By key, a value that fixes it or a list of values that sweeps it.
        aps_per_actor: On Ray. By default 1, or as many as it takes to fit the machine.
        out: The folder to write, which must be new or empty; True for a new one under runs/.
        progress: Whether to show a bar on standard error.

    Raises:
        InputError: Before anything starts, if the input is wrong.
        RunError: If the run fails.

    >>> results = run("grid-16", engine="local", frames=10, receivers=["decentralized-ep"])
    >>> results.rows[0].point, results.rows[0].fronthaul_bits
    ({'users.power_dbm': 0}, 4915200)
    """
    fixed = {key: value for key, value in (("frames", frames), ("seed", seed)) if value is not None}
    if isinstance(receivers, str | Mapping | Receiver):
        receivers = [receivers]
    plan = plan_study(scenario, {**(set or {}), **fixed}, receivers)
    starting = start(engine, [stage.job for stage in plan.stages], aps_per_actor)
    folder = (
        None if not out else folders.fresh_path(plan.scenario.name) if out is True else Path(out)
    )
    resolved, inputs = folders.with_inputs(plan.resolved()) if folder else (plan.resolved(), {})
    total = sum(stage.point.scenario.frames for stage in plan.stages)

    with folders.claimed(folder) if folder else contextlib.nullcontext():
        _warn(plan.warnings)
        with starting as running, progress_bar(total, progress) as advance:
            rows = simulate(plan, running, advance)
        results = Results(
            rows=rows,
            scenario=resolved,
            engine=engine,
            warnings=plan.warnings,
            versions=folders.versions(),
            maps=plan.maps(),
            folder=folder,
        )
        if folder:
            folders.save(results, folder, inputs)
    return results


def detect(
    capture: Location,
    receiver: Choice = "decentralized-ep",
    *,
    engine: str = "ray",
    set: Mapping[str, Any] | None = None,
    aps_per_actor: int | None = None,
    out: Location | None = None,
    progress: bool = False,
) -> Detection:
    """Run one receiver on recorded samples.

    Args:
        capture: An .npz or .mat file.
        receiver: As "name:option=value,...", or as an object.
        engine: As for `run`, like `aps_per_actor` and `progress`.
        set: What a capture does not say: frame.modulation, and the keys of the fronthaul.
        out: An .npz or .mat file to write h_hat, x_hat and llr to.
    """
    plan = plan_replay(Path(capture), receiver, set or {})
    starting = start(engine, [plan.job], aps_per_actor)
    if out is not None:
        _check_writable(Path(out), Path(capture))
    _warn(plan.warnings)
    with starting as running, progress_bar(len(plan.capture.samples), progress) as advance:
        detection = replay(plan, running, advance)
    if out is not None:
        arrays = {name: getattr(detection, name) for name in ("h_hat", "x_hat", "llr")}
        with folders.replacing(Path(out)) as file:
            write_arrays(file, {k: v for k, v in arrays.items() if v is not None}, Path(out).suffix)
    return detection


def load(folder: Location) -> Results:
    """The results that a run wrote to `folder`."""
    return folders.read(Path(folder))


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        _log.warning("%s", warning)


def _check_writable(out: Path, capture: Path) -> None:
    if out.exists() and (not out.is_file() or out.samefile(capture)):
        raise InputError(f"--out must name a file other than the capture, not {out}")
    nearest = next(parent for parent in out.absolute().parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{out}: cannot write there")
