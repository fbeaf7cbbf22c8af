"""Keeps a run's folder while the run goes: locked, checked against the past, and up to date."""

import contextlib
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import filelock

from cellfree.errors import InputError, RunError
from cellfree.results import folder as folders
from cellfree.results.files import write_files
from cellfree.results.records import RunRecord
from cellfree.results.scenario_changes import changes
from cellfree.scenario.validation import shown

_SECONDS_BETWEEN_SAVES = 1.5, 4.0
_LOCK = ".lock"

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One writer at a time. The system lifts the lock when a process ends, however it does."""
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: another run is writing there") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def check_free(folder: Path, resume: bool, mark: str = "results.json") -> None:
    """Refuse a folder that holds anything but, if it is to resume, a run: known by `mark`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; --out must name a folder")
    names = {path.name for path in folder.glob("*")} - {_LOCK, f"{mark}.part"}
    if mark in names and not resume:
        raise InputError(
            f"{folder} is not empty: it holds a run; add --resume, or choose another --out"
        )
    if names and mark not in names:
        raise InputError(f"{folder} is not empty, and holds no run; choose another --out")


def earlier_run(folder: Path, blank: RunRecord, limits: list[int]) -> RunRecord | None:
    """The run that the folder holds, if it can go on as `blank` with these limits on frames."""
    if not (folder / "results.json").exists():
        return None
    earlier = folders.read(folder)
    for key, (before, now) in changes(earlier, blank):
        is_free = (
            key in ("name", "frames")
            or key.startswith(("stop.", "hosts."))
            or key.endswith("].label")
        )
        is_new_option = key.startswith("receiver") and before is None and not key.endswith("name")
        if not is_free and not (is_new_option and earlier.versions != blank.versions):
            cause = f"{key} was {shown(before)} and is now {shown(now)}"
            raise InputError(f"{folder}: cannot resume, because {cause}")
    if len(earlier.rows) != sum(len(done.tallies) for done in earlier.progress):
        raise InputError(f"{folder}: cannot resume, because results.json is damaged")
    for done, limit in zip(earlier.progress, limits, strict=False):
        if done.frames > limit:
            raise InputError(
                f"{folder}: it already has {done.frames:,} frames; frames cannot be {limit:,}"
            )
    for name, version in earlier.versions.items():
        if version != blank.versions.get(name):
            _log.warning("the run began with %s %s, and may round differently now", name, version)
    return earlier


@contextlib.contextmanager
def keeping(
    folder: Path, inputs: Mapping[str, bytes], results: Callable[[], RunRecord]
) -> Iterator[Callable[[], None]]:
    """Yields a function to call after each batch. On leaving, it saves whatever there is."""
    due = 0.0

    def checkpoint() -> None:
        nonlocal due
        if (began := time.monotonic()) >= due:
            folders.save_numbers(results(), folder, with_exports=False)
            cost = time.monotonic() - began  # of a large sweep, it may be seconds
            due = (
                began
                + cost
                + min(max(10 * cost, _SECONDS_BETWEEN_SAVES[0]), _SECONDS_BETWEEN_SAVES[1])
            )

    checkpoint()  # results.json comes first: it marks the folder as a run's
    write_files(folder, folders.description(results()) | dict(inputs))
    if not results().finished:  # these would show old numbers
        shutil.rmtree(folder / "figures", ignore_errors=True)
        for name in ("report.html", "results.csv", "results.mat"):
            (folder / name).unlink(missing_ok=True)
    try:
        yield checkpoint
    except BaseException:
        with contextlib.suppress(RunError):
            folders.save_numbers(results(), folder)
        raise
    folders.save_numbers(results(), folder)
