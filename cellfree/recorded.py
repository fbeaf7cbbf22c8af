"""The functions behind the commands for recorded frames: `capture` and `detect`."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellfree.api import Location, log_warnings
from cellfree.engine.launch import Launch
from cellfree.errors import InputError
from cellfree.receiver.registry import Choice
from cellfree.reporting.detection import Detection
from cellfree.reporting.progress import progress_bar
from cellfree.results.detection import write_detection
from cellfree.results.files import check_writable
from cellfree.scenario.loading import Source
from cellfree.study.capturing import plan_capture, write_capture
from cellfree.study.detection import plan_detection, run_detection
from cellfree.study.outcome import outcome_warnings
from cellfree.study.plan import requested_changes


def capture(
    scenario: Source,
    out: Location,
    *,
    frames: float | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Path:
    """Write the frames that `run` draws to a file, for your own tools or for `detect`.

    The file has the samples, all that a receiver is told, the true symbols, messages and channels,
    and the scenario. The manual's page "Single frames" lists its arrays.

    Args:
        scenario: A preset's name, the path of a TOML file, or the same content as a mapping.
        out: The .npz, .mat or .h5 file to write. It replaces any earlier one once it is complete.
        frames: The number of frames, from the run's first. The default is the scenario's `frames`.
        seed: The seed to use in place of the scenario's.
        set: Changes to the scenario, by dotted key. Each swept key needs one value.
        progress: Whether to show a progress bar. By default, only a notebook shows one.

    Returns:
        The path of the file.

    Raises:
        InputError: If the input is wrong, or the frames are too many for the format or the disk.
        RunError: If the file cannot be written.

    Examples:
        >>> import tempfile
        >>> import cellfree
        >>> point = {"frames": 20, "set": {"users.power_dbm": 0}}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = cellfree.capture("grid-16", f"{folder}/frames.npz", **point)
        ...     found = cellfree.detect(path, "centralized-lmmse", engine="local")
        >>> run = cellfree.run("grid-16", receivers="centralized-lmmse", engine="local", **point)
        >>> found.row.symbol_errors == run.rows[0].symbol_errors > 0
        True
    """
    planned = plan_capture(scenario, requested_changes(set, frames, seed), Path(out))
    log_warnings(planned.warnings)
    write_capture(planned, functools.partial(progress_bar, show=progress))
    return planned.out


def detect(
    capture: Location | Mapping[str, Any],
    receiver: Choice = "decentralized-ep",
    *,
    engine: str = "ray",
    set: Mapping[str, Any] | None = None,
    aps_per_actor: int | None = None,
    out: Location | None = None,
    progress: bool | None = None,
) -> Detection:
    """Run one receiver on recorded samples, and return its estimates.

    Args:
        capture: A mapping of arrays, or an .npz, .mat, HDF5 or NetCDF file of them: the samples
            `y`, `[frames, APs, antennas, slots]`, the `pilots`, `[users, pilot slots]`, the `gain`,
            `[frames, APs, users]`, and the `noise_power`. It may also hold `links`, the true
            channel `h` and the true symbols `x`. A file from `cellfree.capture` holds its scenario
            too, and gives the errors of that scenario's run.
        receiver: A text such as "lean-ep:iterations=10", a `Receiver`, or a subclass of it.
        engine: "ray" or "local", as for `run`.
        set: By dotted key, what a capture does not determine: `frame.modulation`, `frame.rate_hz`,
            `frame.parallel`, `seed`, `aps.layout`, `aps.spacing_m`, `aps.file` and the keys of
            `fronthaul` and `compute`. With a file from `cellfree.capture`, the modulation and the
            sites are fixed, and `code.iterations`, `code.schedule` and `channel.nmse` are free.
        aps_per_actor: The number of APs in each Ray actor, as for `run`.
        out: An .npz or .mat file to write `h_hat`, `x_hat` and `llr` to.
        progress: Whether to show a progress bar. By default, only a notebook shows one.

    Returns:
        The channel estimates, the decisions, the LLRs, and a row with the fronthaul load.

    Raises:
        InputError: If the capture or another argument is wrong.
        RunError: If the receiver fails.

    Examples:
        One user sends one pilot and three QPSK symbols to two APs with one antenna each.

        >>> import numpy as np
        >>> import cellfree
        >>> sent = np.array([1 + 1j, -1 + 1j, 1 - 1j]) / np.sqrt(2)
        >>> y = np.outer([10, 8j], [1, *sent]).reshape(1, 2, 1, 4)
        >>> capture = {"y": y, "pilots": [[1]], "gain": [[100], [64]], "noise_power": 1}
        >>> detection = cellfree.detect(capture, "centralized-lmmse", engine="local")
        >>> np.allclose(detection.x_hat[0, 0], sent)
        True
    """
    if not isinstance(capture, str | os.PathLike | Mapping):
        kind = type(capture).__name__
        raise InputError(f"the capture must be a path or a mapping of named arrays, not {kind}")
    source = capture if isinstance(capture, Mapping) else Path(capture)
    planned = plan_detection(source, receiver, set or {})
    launch = Launch(engine, aps_per_actor=aps_per_actor)
    launch.check([planned.job])
    if out is not None:
        check_writable(Path(out), [source] if isinstance(source, Path) else [], "the capture")
    log_warnings(planned.warnings)
    detection = run_detection(planned, launch, functools.partial(progress_bar, show=progress))
    log_warnings(outcome_warnings([detection.row]))
    if out is not None:
        write_detection(detection, Path(out))
    return Detection(**vars(detection))
