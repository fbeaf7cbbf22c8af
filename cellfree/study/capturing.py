"""Writes the frames that a run would draw to a file. `cellfree.capture` calls it.

As for a study, there are two steps: `plan_capture` checks all input, and `write_capture` draws.
"""

import logging
import math
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cellfree.engine.machines import Machine
from cellfree.engine.signals import sigterm_as_ctrl_c
from cellfree.errors import InputError
from cellfree.phy.air import Air
from cellfree.results import array_writers, captures
from cellfree.results.capture_scenario import scenario_arrays
from cellfree.results.files import check_writable, nearest_folder, reporting_failure, size_text
from cellfree.results.frame_files import Field, FrameFile, LazyArray, frames_per_piece
from cellfree.scenario import limits
from cellfree.scenario.dotted_keys import is_option_key
from cellfree.scenario.loading import Source, load
from cellfree.scenario.validation import quote_value
from cellfree.study.plan import plan_without_receivers
from cellfree.study.running import ProgressBar

_FRAME_BYTES = 2**30  # NumPy's records end at 2 GiB.
_COPIES_IN_MEMORY = 4  # of a block of frames: by AP, stacked, as records, and what drawing needs

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CapturePlan:
    """A scenario and a file that have passed every check.

    Attributes:
        air: The model that draws the frames.
        frames: The number of frames.
        fixed: The arrays that hold for all frames, by their names.
        out: The file to write.
        summary: The lines on what the scenario resolves to.
        warnings: What is allowed, but probably not what the user meant.
    """

    air: Air
    frames: int
    fixed: dict[str, ArrayLike]
    out: Path
    summary: list[str]
    warnings: list[str]


def plan_capture(source: Source, changes: Mapping[str, Any], out: Path) -> CapturePlan:
    """Load and build a scenario, and check that its frames fit into the file and onto the disk.

    Raises:
        InputError: For any input that would stop the capture later.
    """
    if out.suffix.lower() not in array_writers.WRITERS:
        raise InputError(f"--out {out}: name a file that ends in .npz, .mat or .h5")
    plan = plan_without_receivers(source, _for_one_point(source, changes))
    (stage,) = plan.stages
    scenario, air = stage.point.scenario, stage.deployment.air
    if stage.job.optimizes_powers:
        raise InputError(
            f'users.power_rule "{air.uplink.power_rule}" gives each receiver powers of its own, '
            'and a capture holds no receivers; use "fractional" or "none"'
        )
    check_writable(out, stage.input_files, "the scenario's own files")
    fields = captures.frame_fields(air)
    _check_sizes(fields, scenario.frames, out, air.uplink.stream_block)

    fixed = captures.fixed_arrays(stage.deployment)
    fixed |= scenario_arrays(replace(plan, scenario=scenario).resolved(), air)
    warnings = list(plan.warnings)
    per_frame = sum(math.prod(axes.values()) for _, axes in fields.values())
    readable = (limits.ARRAY_BYTES // 16 - sum(map(np.size, fixed.values()))) // per_frame
    if scenario.frames > readable:
        warnings.append(
            f"cellfree detect holds a capture in memory, and reads at most {readable:,} of these "
            "frames; it will refuse this file, which other tools can read"
        )
    return CapturePlan(air, scenario.frames, fixed, out, plan.summary, warnings)


def _for_one_point(source: Source, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the changes with any sweep of receivers' options ended, and refuse any other sweep."""
    for key in filter(is_option_key, changes):
        raise InputError(f"--set {key}: a capture holds no receivers; give this to cellfree detect")
    sweep = load(source, changes)[0].sweep
    swept = [key for key in sweep if len(sweep[key]) > 1 and not is_option_key(key)]
    if swept:
        causes = " and ".join(f"{key} over {quote_value(sweep[key])}" for key in swept)
        flags = " ".join(f"--set {key}={sweep[key][0]}" for key in swept)
        remedy = f"choose one, as in {flags}"
        raise InputError(f"a capture holds one point, but the scenario sweeps {causes}; {remedy}")
    return {**changes, **dict.fromkeys(filter(is_option_key, sweep))}


def _check_sizes(fields: Mapping[str, Field], frames: int, out: Path, block: int) -> None:
    """Refuse frames that are too large for the memory, the file's format or the disk."""
    shapes = {name: (tuple(axes.values()), np.dtype(kind)) for name, (kind, axes) in fields.items()}
    frame_bytes = sum(math.prod(shape) * dtype.itemsize for shape, dtype in shapes.values())
    largest = min(_FRAME_BYTES, Machine.this().memory_bytes // (_COPIES_IN_MEMORY * block))
    if frame_bytes > largest:
        raise InputError(
            f"one frame takes {size_text(frame_bytes)}, and on this machine the limit is "
            f"{size_text(largest)}; use fewer APs, antennas, users or slots"
        )
    if out.suffix.lower() == ".mat":
        in_mat = {name: array_writers.mat_bytes(*shapes[name]) for name in shapes}
        name = max(in_mat, key=lambda name: in_mat[name])
        if frames > (most := array_writers.MAT_BYTES // in_mat[name]):
            raise InputError(
                f"{out}: an array in a .mat file is limited to 2 GiB, which is {most:,} frames of "
                f"{name}; take fewer frames, or an .h5 file, which MATLAB reads with h5read"
            )
    free = shutil.disk_usage(nearest_folder(out)).free
    if 2 * frames * frame_bytes > free:
        raise InputError(
            f"{out}: {frames:,} frames take {size_text(frames * frame_bytes)}, and twice that "
            f"while they are written, but the disk has {size_text(free)} free, enough for "
            f"{free // (2 * frame_bytes):,} frames"
        )


def write_capture(plan: CapturePlan, progress_bar: ProgressBar) -> None:
    """Draw the frames into a temporary file, and copy them from there one array after another.

    Raises:
        RunError: If the file cannot be written. Any earlier file of that name is then unchanged.
    """
    for line in plan.summary:
        _log.info("%s", line)
    fields = captures.frame_fields(plan.air)
    step = frames_per_piece(fields, plan.air.uplink.stream_block)
    with (
        sigterm_as_ctrl_c(),
        threadpool_limits(1),  # as in a run, so that sums round alike
        reporting_failure(plan.out),
        tempfile.TemporaryFile(dir=nearest_folder(plan.out)) as temporary,
        progress_bar(0, plan.frames) as show,
    ):
        drawn = FrameFile(temporary, fields)
        for first in range(0, plan.frames, step):
            frames = range(first, min(first + step, plan.frames))
            drawn.write(frames, captures.frame_arrays(plan.air, frames))
            show({}, frames.stop)
        fixed = {name: LazyArray.of(values) for name, values in plan.fixed.items()}
        array_writers.save_arrays(plan.out, fixed | drawn.arrays(plan.frames))
