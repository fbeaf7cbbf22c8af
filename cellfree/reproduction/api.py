"""What the command `reproduce` does, as a function."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from cellfree.engine.launch import Launch
from cellfree.engine.machines import Machine
from cellfree.errors import InputError
from cellfree.reporting.progress import progress_bar
from cellfree.reproduction import paper as papers
from cellfree.reproduction.measurements import Readings
from cellfree.reproduction.paper import Paper
from cellfree.reproduction.running import Experiment, run_all
from cellfree.reproduction.verdicts import Verdict, judge
from cellfree.results import checkpoints
from cellfree.results import folder as folders
from cellfree.results.files import write_files

_MARK = "reproduction.json"
_BYTES_FOR_EACH_JOB = 2**31

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reproduction:
    """The verdicts on the papers' claims, and the folder that has the report and the runs."""

    claims: list[Verdict]
    folder: Path


def reproduce(
    paper: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int | None = None,
    progress: bool = False,
) -> Reproduction:
    """Run the papers' experiments on the local engine, and write one report.

    Args:
        paper: A paper's name, or a folder with a paper.toml. By default, all five.
        quick: With few frames, and so with wide intervals.
        out: A new or empty folder. By default, one under runs/.
        resume: Go on in `out`, with the scenario files that it holds, or extend a quick one.
        jobs: The experiments to run at once. By default, one for each core.
        progress: Whether to show a bar on standard error.
    """
    if resume and not out:
        raise InputError("--resume needs --out, to name the folder of the run")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    folder = Path(out) if out else folders.fresh_path("reproduce")
    checkpoints.check_free(folder, resume, _MARK)
    sources = papers.NAMES if paper is None else [paper]
    chosen = [papers.read(_home(source, folder), quick) for source in sources]
    for each in chosen:
        Launch("local").check([stage.job for plan in each.plans.values() for stage in plan.stages])

    with checkpoints.locked(folder):
        checkpoints.check_free(folder, resume, _MARK)
        write_files(folder, {_MARK: b'{"format": 1}'} | _copies(chosen, folder))
        for name in ("report.html", "claims.json"):  # these would show old numbers
            (folder / name).unlink(missing_ok=True)
        experiments = {each.contents.name: _experiments(each, folder, quick) for each in chosen}
        listed = [each for named in experiments.values() for each in named.values()]
        with progress_bar(0, len(listed), progress, "experiments") as advance:
            run_all(listed, jobs or _affordable_jobs(), advance)
        results = {
            owner: {name: folders.read(each.folder) for name, each in named.items()}
            for owner, named in experiments.items()
        }
        verdicts = [
            judge(each.contents.name, claim, each.cases, Readings(results[each.contents.name]))
            for each in chosen
            for claim in each.contents.claim
        ]
        from cellfree.reproduction.report import report_files  # matplotlib is slow to import

        _log.info("Drawing the figures.")
        write_files(folder, report_files(chosen, results, verdicts, quick))
    return Reproduction(verdicts, folder)


def _home(source: str | os.PathLike[str], folder: Path) -> Path:
    """A built-in paper gives way to the folder's copy of it, which the user may have edited."""
    copy = folder / "papers" / source
    has_copy = source in papers.NAMES and (copy / "paper.toml").exists()
    return copy if has_copy else papers.locate(source)


def _copies(chosen: list[Paper], folder: Path) -> dict[str, bytes]:
    """paper.toml comes last: it marks a copy as whole."""
    return {
        f"{home}/{file.name}": file.read_bytes()
        for paper in chosen
        if (folder / (home := f"papers/{paper.contents.name}")).resolve() != paper.folder.resolve()
        for file in reversed(paper.files)
    }


def _experiments(paper: Paper, folder: Path, quick: bool) -> dict[str, Experiment]:
    runs, frames = folder / "runs" / paper.contents.name, paper.contents.quick_frames
    return {
        name: Experiment(
            paper.folder / f"{name}.toml", plan, frames[name] if quick else None, runs / name
        )
        for name, plan in paper.plans.items()
    }


def _affordable_jobs() -> int:
    machine = Machine.this()
    return max(1, min(int(machine.cores), machine.memory_bytes // _BYTES_FOR_EACH_JOB))
