"""What the commands do, as functions."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cellfree.engine.launch import Launch
from cellfree.errors import InputError
from cellfree.receiver.registry import Choice
from cellfree.reporting.comparison import side_by_side
from cellfree.reporting.progress import progress_bar
from cellfree.reporting.results import Interrupted, Results
from cellfree.results import checkpoints
from cellfree.results import folder as folders
from cellfree.results.files import replacing, write_files
from cellfree.results.records import Detection
from cellfree.scenario.loading import Source, exactly
from cellfree.scenario.readers.array_files import write_arrays
from cellfree.study.detection import plan_replay, replay
from cellfree.study.forecast import forecast
from cellfree.study.monte_carlo import Study
from cellfree.study.plan import Plan, plan_study

Location = str | os.PathLike[str]
Choices = Sequence[Choice] | Choice | None

_log = logging.getLogger(__name__)


def run(
    scenario: Source,
    *,
    engine: str = "ray",
    frames: int | None = None,
    seed: int | None = None,
    receivers: Choices = None,
    set: Mapping[str, Any] | None = None,
    address: str | None = None,
    hosts: int | None = None,
    replicas: int = 1,
    aps_per_actor: int | None = None,
    out: Location | bool | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Results:
    """Run a study.

    Args:
        scenario: A preset's name, a TOML file's path, or the same content as a mapping.
        engine: "ray" or "local". Both give the same numbers.
        frames: Exactly this many for each point, whatever the scenario's stop rules.
        seed: In place of the scenario's.
        receivers: In place of the scenario's: each "name:option=value,...", an object or a class.
        set: By key, a value that fixes it or a list of values that sweeps it.
        address: HOST:PORT of the head of a Ray cluster. By default a private Ray is started.
        hosts: Wait until the cluster has so many.
        replicas: The copies of the deployment that share the frames.
        aps_per_actor: On Ray. By default 1, or as many as it takes to fit the machine.
        out: The folder to write, which must be new or empty; True for a new one under runs/.
        resume: Go on with the run in `out`, if there is one, or extend it to more frames.
        progress: Whether to show a bar on standard error.

    Raises:
        InputError: Before anything starts, if the input is wrong.
        RunError: If the run fails.
        Interrupted: After Ctrl-C. It holds the results so far.

    >>> results = run("grid-16", engine="local", frames=10, receivers=["decentralized-ep"])
    >>> results.rows[0].point, results.rows[0].fronthaul_bits
    ({'users.power_dbm': 0}, 4915200)
    """
    if resume and (out is True or not out):
        raise InputError("--resume needs --out, to name the folder of the run")
    plan = _plan(scenario, frames, seed, receivers, set)
    jobs = [stage.job for stage in plan.stages]
    launch = Launch(engine, address, aps_per_actor, replicas, hosts)
    launch.check(jobs)
    folder = folders.fresh_path(plan.scenario.name) if out is True else Path(out) if out else None
    blank, inputs = _blank_results(plan, engine, folder)

    with contextlib.ExitStack() as stack:
        earlier = None
        if folder:
            checkpoints.check_free(folder, resume)  # before a lock is put into a stranger's folder
        stack.enter_context(launch.joined(jobs))  # a cluster that refuses must leave no folder
        if folder:
            stack.enter_context(checkpoints.locked(folder))
            checkpoints.check_free(folder, resume)
            limits = [stage.point.scenario.frames for stage in plan.stages]
            earlier = checkpoints.earlier_run(folder, blank, limits)
        study = Study(plan, earlier)

        def results() -> Results:
            return blank.model_copy(update=study.results())

        _warn(plan.warnings)
        stack.enter_context(_handing_over(results))
        if folder:
            stack.enter_context(_reporting_at_the_end(results, folder))
        save = stack.enter_context(checkpoints.keeping(folder, inputs, results)) if folder else None
        if not study.finished:
            running = stack.enter_context(launch.start(jobs))
            show = stack.enter_context(progress_bar(*study.frames, progress))

            def advance(point: Mapping[str, Any], done: int) -> None:
                show(point, done)
                if save:
                    save()

            study.run(running, advance)
    return results()


def plan(
    scenario: Source,
    *,
    engine: str = "ray",
    frames: int | None = None,
    seed: int | None = None,
    receivers: Choices = None,
    set: Mapping[str, Any] | None = None,
    replicas: int = 1,
    aps_per_actor: int | None = None,
) -> list[dict[str, Any]]:
    """Check a study as `run` would, and run nothing.

    Returns:
        For each point, its sizes, `actors`, `memory_bytes` and network; and in `fronthaul_bits`
        each receiver's load a frame with nothing lost, or None where that depends on the data.
    """
    checked = _plan(scenario, frames, seed, receivers, set)
    launch = Launch(engine, None, aps_per_actor, replicas)
    launch.check([stage.job for stage in checked.stages])
    _warn(checked.warnings)
    return forecast(checked, launch)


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
        receiver: "name:option=value,...", an object or a class.
        engine: As for `run`, like `aps_per_actor` and `progress`.
        set: What a capture does not say: frame.modulation, and the keys of the fronthaul.
        out: An .npz or .mat file to write h_hat, x_hat and llr to.
    """
    checked = plan_replay(Path(capture), receiver, set or {})
    launch = Launch(engine, None, aps_per_actor)
    launch.check([checked.job])
    if out is not None:
        _check_writable(Path(out), Path(capture))
    _warn(checked.warnings)
    with (
        launch.start([checked.job]) as running,
        progress_bar(0, len(checked.capture.samples), progress) as advance,
    ):
        detection = replay(checked, running, advance)
    if out is not None:
        arrays = {name: getattr(detection, name) for name in ("h_hat", "x_hat", "llr")}
        with replacing(Path(out)) as file:
            write_arrays(file, {k: v for k, v in arrays.items() if v is not None}, Path(out).suffix)
    return detection


def load(folder: Location) -> Results:
    """The results that a run has written to `folder`, finished or not."""
    return Results.of(folders.read(Path(folder)))


def report(folder: Location) -> Path:
    """Write a run's report and figures again, and return the report's path."""
    results = _with_rows(folder)
    with checkpoints.locked(Path(folder)):
        _write_report(results, Path(folder))
    return Path(folder, "report.html")


def compare(*runs: Location | Results, out: Location | None = None) -> Results:
    """Several runs side by side. `out` is a new or empty folder for their report and tables."""
    if not runs:
        raise InputError("compare needs at least one run")
    loaded = [each if isinstance(each, Results) else _with_rows(each) for each in runs]
    results = Results.of(side_by_side(loaded))
    if out is not None:
        if Path(out).is_file() or any(Path(out).glob("*")):
            raise InputError(f"{out} is not empty; choose another --out")
        folders.save_exports(results, Path(out))
        _write_report(results, Path(out))
    _warn(results.warnings)
    return results


def _plan(
    scenario: Source,
    frames: int | None,
    seed: int | None,
    receivers: Choices,
    changes: Mapping[str, Any] | None,
) -> Plan:
    fixed = exactly(frames) | ({} if seed is None else {"seed": seed})
    if receivers is not None and (
        isinstance(receivers, str) or not isinstance(receivers, Sequence)
    ):
        receivers = [receivers]
    return plan_study(scenario, {**(changes or {}), **fixed}, receivers)


def _blank_results(
    plan: Plan, engine: str, folder: Path | None
) -> tuple[Results, dict[str, bytes]]:
    """Results with no rows yet, and copies of the input files if there is a folder for them."""
    scenario, inputs = folders.with_inputs(plan.resolved()) if folder else (plan.resolved(), {})
    blank = Results(
        rows=[],
        scenario=scenario,
        engine=engine,
        warnings=plan.warnings,
        versions=folders.versions(),
        maps=plan.maps(),
        inputs={name: hashlib.sha256(content).hexdigest() for name, content in inputs.items()},
        folder=folder,
    )
    return blank, inputs


@contextlib.contextmanager
def _handing_over(results: Callable[[], Results]) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(results()) from None


@contextlib.contextmanager
def _reporting_at_the_end(results: Callable[[], Results], folder: Path) -> Iterator[None]:
    yield
    _write_report(results(), folder)


def _write_report(results: Results, folder: Path) -> None:
    from cellfree.reporting.report import report_files  # matplotlib is slow to import

    write_files(folder, report_files(results))


def _with_rows(folder: Location) -> Results:
    results = load(folder)
    if not results.rows:
        raise InputError(f"{folder}: this run has no frames yet")
    return results


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        _log.warning("%s", warning)


def _check_writable(out: Path, capture: Path) -> None:
    if out.exists() and (not out.is_file() or out.samefile(capture)):
        raise InputError(f"--out must name a file other than the capture, not {out}")
    nearest = next(parent for parent in out.absolute().parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{out}: cannot write there")
