"""The functions behind the commands: `run`, `plan`, `trace`, `load` and the others.

`capture` and `detect` are in recorded.py. This module only connects the layers. A scenario goes
through them in this order:

    load, build, plan   `study.plan.plan_study` reads the scenario and builds each point.
    run, store          `study.running.Run` runs the frames on an engine, and keeps the run folder.
    report              `reporting.results` wraps the stored record, and writes the report.
"""

import functools
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cellfree.engine.launch import Launch
from cellfree.errors import InputError
from cellfree.reporting.comparison import side_by_side
from cellfree.reporting.progress import progress_bar
from cellfree.reporting.results import Interrupted, Results, write_report
from cellfree.results import checkpoints, kept_frames
from cellfree.results import folder as folders
from cellfree.results.records import Row
from cellfree.scenario.loading import Source
from cellfree.study.forecast import forecast
from cellfree.study.lineup import Choices
from cellfree.study.outcome import outcome_warnings
from cellfree.study.plan import plan_study, requested_changes
from cellfree.study.power_rules import power_warnings
from cellfree.study.running import Run, changes_to_resume, keeps_frames
from cellfree.study.tracing import check_trace, write_trace

Location = str | os.PathLike[str]

_log = logging.getLogger(__name__)


def run(
    scenario: Source,
    *,
    engine: str = "ray",
    frames: float | None = None,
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
    keep_frames: bool = False,
    precoders: Choices = None,
) -> Results:
    """Run a study: every receiver on the same frames, at every point of the scenario's sweep.

    Args:
        scenario: A preset's name, the path of a TOML file, or the same content as a mapping.
        engine: "ray" runs the nodes as Ray actors, and "local" runs them all in this process.
            Both give the same numbers.
        frames: Run exactly this number of frames at each point, and ignore the stop rules. It must
            be whole, but may be written as 1e4.
        seed: The seed to use in place of the scenario's.
        receivers: One receiver or a list, to run in place of the scenario's. Each is a text such
            as "lean-ep:iterations=10", a `Receiver`, or a subclass of `Receiver`.
        set: Changes to the scenario, by dotted key. A value fixes the key, and a list of values
            sweeps it.
        address: HOST:PORT of the head of a Ray cluster. By default, a private Ray is started.
        hosts: Wait until the cluster has this number of hosts.
        replicas: The number of copies of the whole network, which share out the frames.
        aps_per_actor: The number of APs in each Ray actor. The default is 1, or as many as it
            takes to fit the machine.
        out: The run folder to write, which must be new or empty unless `resume` is set. True
            makes a new folder under runs/. By default, nothing is written.
        resume: Continue the run in `out` if there is one, or extend it to more frames. It
            keeps its routes, unless the scenario asks for others, which is refused.
        progress: Whether to show a progress bar on standard error.
        keep_frames: Also write each frame's and user's errors, and each frame's bits, operations
            and latency, to the folder `out`. `Results.frames_of` reads them.
        precoders: As `receivers`, but for the downlink and with `Precoder`. If either is given,
            none of the scenario's own receivers and precoders run.

    Returns:
        The results, with one row for each point and receiver.

    Raises:
        InputError: If the input is wrong. This is found before any frame is run.
        RunError: If the run fails.
        Interrupted: After Ctrl-C or SIGTERM. The exception holds the results so far.

    Examples:
        Compare two receivers' fronthaul bits per frame, at one point of a preset.

        >>> import cellfree
        >>> results = cellfree.run(
        ...     "grid-16",
        ...     engine="local",
        ...     frames=10,
        ...     receivers=["decentralized-ep", "small-cell"],
        ...     set={"users.power_dbm": 10},
        ... )
        >>> [(row.label, row.fronthaul_bits) for row in results.rows]
        [('decentralized-ep', 4915200), ('small-cell', 0)]
    """
    if resume and (out is True or not out):
        raise InputError("--resume needs --out, to name the folder of the run")
    changes = requested_changes(set, frames, seed)
    planned = plan_study(scenario, changes, receivers, address is not None, precoders)
    folder = _run_folder(out, planned.scenario.name)
    if resume and folder and (kept := changes_to_resume(planned, folder)):
        planned = plan_study(scenario, changes | kept, receivers, address is not None, precoders)
    if keeps_frames(keep_frames, folder, resume):
        planned = planned.keeping_frames()
    launch = Launch(
        engine, address=address, aps_per_actor=aps_per_actor, replicas=replicas, hosts=hosts
    )
    launch.check(planned.jobs)

    with Run(planned, launch, folder).opened(resume) as running:
        log_warnings(planned.warnings)
        try:
            running.finish(functools.partial(progress_bar, show=progress))
            results = Results.of(running.record())
            log_warnings(outcome_warnings(results.rows))
            log_warnings(power_warnings(results.rows, results.progress, planned.jobs))
            if folder is not None:
                write_report(results, folder)
                kept_frames.export(results, folder)
        except KeyboardInterrupt:
            raise Interrupted(Results.of(running.record())) from None
    return results


def plan(
    scenario: Source,
    *,
    engine: str = "ray",
    frames: float | None = None,
    seed: int | None = None,
    receivers: Choices = None,
    set: Mapping[str, Any] | None = None,
    replicas: int = 1,
    aps_per_actor: int | None = None,
    precoders: Choices = None,
) -> list[dict[str, Any]]:
    """Check a study as `run` would, and say what it will need, without running it.

    The arguments have the same meaning as for `run`. No engine is started.

    Returns:
        A dictionary for each point of the sweep. `point` has the swept keys' values, and `frames`
        the limit on frames. `aps`, `antennas` (per AP), `users` and `links` are the sizes.
        `hops_across` is the diameter of the fronthaul network, and `cpu_at` the AP at whose site
        the CPU stands. `actors` is the number of Ray actors on this machine, and `memory_bytes` a
        rough estimate of the memory. `fronthaul_bits` gives, by label, each receiver's bits per
        frame if nothing is lost, or None if only a run can tell. `span_m` is the sites' extent to
        the east and to the north. `median_snr_db` is the users' median SNR at one antenna of their
        best AP, or None at the points of a long sweep where it was not drawn. `summary` is the
        same at all points: the lines with which a run of the study begins.

    Raises:
        InputError: If the input is wrong, or the study does not fit into this machine's memory.

    Examples:
        >>> import cellfree
        >>> point = cellfree.plan("grid-16", engine="local", receivers="decentralized-ep")[0]
        >>> point["aps"], point["links"], point["fronthaul_bits"]
        (16, 24, {'decentralized-ep': 4915200})
    """
    changes = requested_changes(set, frames, seed)
    planned = plan_study(scenario, changes, receivers, engine == "ray", precoders)
    launch = Launch(engine, aps_per_actor=aps_per_actor, replicas=replicas)
    launch.check(planned.jobs)
    log_warnings(planned.warnings)
    return forecast(planned, launch)


def trace(
    scenario: Source,
    out: Location,
    *,
    frame: int = 0,
    seed: int | None = None,
    receivers: Choices = None,
    set: Mapping[str, Any] | None = None,
    precoders: Choices = None,
) -> list[Row]:
    """Write one frame's messages and computing as Chrome trace JSON, which Perfetto opens.

    The frame runs in this process, with the losses, jitter and latency that it has in `run`. The
    manual's page "Tracing a frame" says how to read the file.

    Args:
        scenario: A preset's name, the path of a TOML file, or the same content as a mapping.
        out: The .json file to write or replace.
        frame: The frame's number. A run begins with frame 0.
        seed: The seed to use in place of the scenario's.
        receivers: One receiver or a list, as for `run`.
        set: Changes to the scenario, by dotted key. A key that is still swept gets the middle one
            of its values.
        precoders: One precoder or a list, as for `run`.

    Returns:
        Each receiver's row for that frame. With `frame.parallel`, the rows cover the frame's group.

    Raises:
        InputError: If the input is wrong, or the trace would be too large.
        RunError: If a program fails, or the programs are in a deadlock. The file is written all the
            same, and shows what happened up to then.

    Examples:
        The bits of the messages in the file add up to those of the row:

        >>> import json, pathlib, tempfile
        >>> import cellfree
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "trace.json")
        ...     (row,) = cellfree.trace("grid-16", path, frame=7, receivers="centralized-lmmse")
        ...     events = json.loads(path.read_text())["traceEvents"]
        >>> messages = [event["args"] for event in events if event.get("cat") == "message"]
        >>> sum(message["payload_bits"] for message in messages) == row.fronthaul_bits > 0
        True
    """
    check_trace(frame, Path(out))
    planned = plan_study(
        scenario, requested_changes(set, None, seed), receivers, precoders=precoders
    )
    log_warnings(planned.warnings)
    return write_trace(planned, int(frame), Path(out))


def load(folder: Location) -> Results:
    """Read the results that a run has written to its folder, whether or not it has finished.

    Args:
        folder: The run folder. Only its results.json is read.

    Returns:
        The results as of the last checkpoint.

    Raises:
        InputError: If the folder holds no run, or a damaged one, or one of a newer format.

    Examples:
        >>> import tempfile
        >>> import cellfree
        >>> options = {"engine": "local", "frames": 4, "receivers": "small-cell"}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results = cellfree.run({"aps": {"count": 1}}, out=folder, **options)
        ...     cellfree.load(folder) == results
        True
    """
    return Results.of(folders.read(Path(folder)))


def report(folder: Location, *, against: str | None = None) -> Path:
    """Write a stored run's report and figures again, for instance for an unfinished run.

    If the run keeps its frames, their copies for MATLAB are written too.

    Args:
        folder: The run folder.
        against: The label of the receiver against which the report takes its paired differences.
            The default is the first receiver that decides symbols.

    Returns:
        The path of report.html in that folder.

    Raises:
        InputError: If the folder holds no run with any frames, a run is writing to it, or
            `against` names no receiver with paired differences.

    Examples:
        >>> import pathlib, tempfile
        >>> import cellfree
        >>> options = {"engine": "local", "frames": 4, "receivers": "small-cell"}
        >>> results = cellfree.run({"aps": {"count": 1}}, **options)
        >>> with tempfile.TemporaryDirectory() as folder:  # results.json is all that it needs
        ...     _ = pathlib.Path(folder, "results.json").write_text(results.model_dump_json())
        ...     page = cellfree.report(folder)
        ...     page.name, page.exists()
        ('report.html', True)
    """
    results = _load_with_rows(folder)
    with checkpoints.locked(Path(folder)):
        write_report(results, Path(folder), against)
        kept_frames.export(results, Path(folder))
    return Path(folder, "report.html")


def compare(*runs: Location | Results, out: Location | None = None) -> Results:
    """Put the rows of several runs side by side, and warn of each key in which the runs differ.

    Args:
        *runs: Run folders, or the `Results` of runs.
        out: A new or empty folder for the joint report, figures, results.csv and results.mat.

    Returns:
        The rows of all runs, grouped by point. Each label starts with the name of its run's folder,
        or else of its scenario. There are no paired differences between runs.

    Raises:
        InputError: If no run is given, a folder holds no run with frames, or `out` is not empty.

    Examples:
        >>> import cellfree
        >>> options = {"engine": "local", "frames": 4, "receivers": "small-cell"}
        >>> two = cellfree.run({"name": "two", "aps": {"antennas": 2}}, **options)
        >>> four = cellfree.run({"name": "four", "aps": {"antennas": 4}}, **options)
        >>> both = cellfree.compare(two, four)
        >>> [row.label for row in both.rows]
        ['two: small-cell', 'four: small-cell']
        >>> both.warnings
        ['aps.antennas differs: 2 in two, 4 in four']
    """
    if not runs:
        raise InputError("compare needs at least one run")
    loaded = [each if isinstance(each, Results) else _load_with_rows(each) for each in runs]
    results = Results.of(side_by_side(loaded))
    if out is not None:
        checkpoints.check_empty(Path(out))
        folders.save_exports(results, Path(out))
        write_report(results, Path(out))
    log_warnings(results.warnings)
    return results


def _run_folder(out: Location | bool | None, name: str) -> Path | None:
    """Return the folder that the argument `out` of `run` stands for."""
    if out is True:
        return folders.fresh_path(name)
    return Path(out) if out else None


def _load_with_rows(folder: Location) -> Results:
    results = load(folder)
    if not results.rows:
        raise InputError(f"{folder}: this run has no frames yet")
    return results


def log_warnings(warnings: Sequence[str]) -> None:
    """Show each warning to the user."""
    for warning in warnings:
        _log.warning("%s", warning)
