"""The function `reproduce`, which the command of the same name calls, and its result."""

import json
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cellfree.engine.launch import Launch
from cellfree.engine.machines import Machine
from cellfree.errors import InputError
from cellfree.reporting.progress import progress_bar
from cellfree.reproduction import wording
from cellfree.reproduction.measurements import Measurements
from cellfree.reproduction.paper import NAMES, Paper, locate, read_paper
from cellfree.reproduction.running import Experiment, run_all
from cellfree.reproduction.schema import FORMAT
from cellfree.reproduction.verdicts import Verdict, judge
from cellfree.results import checkpoints
from cellfree.results import folder as folders
from cellfree.results.files import write_files
from cellfree.results.records import RunRecord

_MARKER_FILE = "reproduction.json"  # A folder that holds this file is a reproduction.
_MEMORY_BYTES_PER_JOB = 2**31

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reproduction:
    """The result of `reproduce`: a verdict on each claim, and the folder with the report.

    Attributes:
        claims: A verdict for each claim, in the order of the papers and of their claims. A verdict
            has the fields of an entry in claims.json: `paper`, `claim`, `claim_from`,
            `point_from`, `margin_from`, `note`, `measured`, `value`, `interval`, `unit`,
            `accepted`, `verdict` and `differences`. `verdict` is "holds" or "does not hold" for
            a test that is wholly the paper's, "seen here" or "not seen here" for one that is ours
            in any part, and otherwise "undecided" or "not comparable".
        folder: The folder with report.html, claims.json, the figures, a copy of each paper's files,
            and an ordinary run folder for each experiment.

    Examples:
        Open the run behind a reproduction, to get its counts.

        >>> import pathlib, tempfile
        >>> import cellfree
        >>> with tempfile.TemporaryDirectory() as name:
        ...     home = pathlib.Path(name)
        ...     _ = (home / "one.toml").write_text('receiver = [{ name = "small-cell" }]')
        ...     _ = (home / "paper.toml").write_text('''
        ...         name = "mine"
        ...         authors = "The authors"
        ...         title = "One experiment, and no claims yet"
        ...         quick_frames = { one = 4 }
        ...     ''')
        ...     reproduction = cellfree.reproduce(home, quick=True, out=home / "out")
        ...     run = cellfree.load(reproduction.folder / "runs/mine/one")
        >>> reproduction.claims, run.rows[0].frames
        ([], 4)
    """

    claims: list[Verdict]
    folder: Path


def reproduce(
    paper: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Reproduction:
    """Run the experiments of papers on the local engine, judge their claims, and write a report.

    Args:
        paper: The name of a built-in paper, or a folder with a paper.toml. By default, all
            built-in papers, which takes minutes even with `quick`.
        quick: Whether to run only the paper's `quick_frames`, which gives wide intervals.
        out: A new or empty folder for the results. By default, a new one under runs/.
        resume: Whether to continue the reproduction in `out`, or to extend a quick one. A built-in
            paper is then read from its copy in that folder, which you may have edited.
        jobs: The number of experiments to run at once. By default one per core, and at most one
            per 2 GiB of memory.
        progress: Whether to show a progress bar. By default, only a notebook shows one.

    Returns:
        The verdicts on the claims, and the folder.

    Raises:
        InputError: If a paper's files have a mistake, or `out` cannot be used or resumed.
        RunError: If an experiment fails. The frames that are done are kept, for `resume`.

    Examples:
        A paper of your own is a folder with a scenario file for each experiment, and a paper.toml.
        This one checks a claim of our own: that the ratio of two symbol error rates is at most 1.

        >>> import pathlib, tempfile
        >>> import cellfree
        >>> scenario = '''
        ... users.power_dbm = 0
        ... receiver = [{ name = "centralized-lmmse" }, { name = "small-cell" }]
        ... '''
        >>> contents = '''
        ... format = 2
        ... name = "mine"
        ... authors = "The authors"
        ... title = "Cooperation between access points"
        ... quick_frames = { cooperation = 32 }
        ...
        ... [[claim]]
        ... says = "APs that cooperate make fewer errors than small cells."
        ... claim_from = "ours"
        ... point_from = "ours"
        ... margin_from = "none"
        ... quantity = "ser"
        ... first = { receiver = "centralized-lmmse" }
        ... second = { receiver = "small-cell" }
        ... at_most = 1
        ... '''
        >>> with tempfile.TemporaryDirectory() as name:
        ...     home = pathlib.Path(name)
        ...     _ = (home / "cooperation.toml").write_text(scenario)
        ...     _ = (home / "paper.toml").write_text(contents)
        ...     (claim,) = cellfree.reproduce(home, quick=True, out=home / "out").claims
        >>> claim.measured, claim.verdict
        ('SER: [centralized-lmmse] divided by [small-cell]', 'seen here')
    """
    if resume and not out:
        raise InputError("--resume needs --out, to name the folder of the run")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    folder = Path(out) if out else folders.fresh_path("reproduce")
    checkpoints.check_free(folder, resume, _MARKER_FILE)
    sources = NAMES if paper is None else [paper]
    papers = [read_paper(_paper_folder(source, folder), quick) for source in sources]
    for each in papers:
        Launch("local").check([stage.job for plan in each.plans.values() for stage in plan.stages])
        if each.lacks_sources:
            _warn_of_missing_sources(each, folder)

    with checkpoints.locked(folder):
        # Check again, since another process may have used the folder before we locked it.
        checkpoints.check_free(folder, resume, _MARKER_FILE)
        marker = json.dumps({"format": FORMAT}).encode()
        write_files(folder, {_MARKER_FILE: marker} | _copies(papers, folder))
        for name in ("report.html", "claims.json"):  # After an interruption they would be stale.
            (folder / name).unlink(missing_ok=True)
        runs = _run_experiments(papers, folder, quick, jobs or _default_jobs(), progress)
        verdicts = [
            judge(each, claim, Measurements(runs[each.name]), quick)
            for each in papers
            for claim in each.contents.claim
        ]
        from cellfree.reproduction.report import report_files  # matplotlib is slow to import.

        _log.info("Drawing the figures.")
        write_files(folder, report_files(papers, runs, verdicts, quick))
    return Reproduction(claims=verdicts, folder=folder)


def _paper_folder(source: str | os.PathLike[str], out: Path) -> Path:
    """Return the folder to read a paper from.

    If `out` has a copy of a built-in paper, that copy is read, since the user may have edited it.
    """
    copy = out / "papers" / source
    has_copy = source in NAMES and (copy / "paper.toml").exists()
    return copy if has_copy else locate(source)


def _warn_of_missing_sources(paper: Paper, out: Path) -> None:
    """Warn that a paper's claims do not say whose they are, and say how to get claims that do."""
    remedy = "Give each claim the keys claim_from, point_from and margin_from."
    if paper.name in NAMES and paper.folder == out / "papers" / paper.name:
        remedy = f"Remove the folder {paper.folder} to use the built-in paper, which says so."
    _log.warning("%s: %s %s", paper.folder / "paper.toml", wording.NO_SOURCES, remedy)


def _copies(papers: Sequence[Paper], out: Path) -> dict[str, bytes]:
    """Return the papers' files by their paths in `out`, except those that were read from there."""
    files = {}
    for paper in papers:
        destination = f"papers/{paper.name}"
        if (out / destination).resolve() == paper.folder.resolve():
            continue
        for file in reversed(paper.files):  # paper.toml comes last: it marks the copy as complete.
            files[f"{destination}/{file.name}"] = file.read_bytes()
    return files


def _run_experiments(
    papers: Sequence[Paper], out: Path, quick: bool, jobs: int, progress: bool | None
) -> dict[str, dict[str, RunRecord]]:
    """Run all unfinished experiments, and return the results by paper and then by experiment."""
    experiments = {
        (paper.name, name): Experiment(
            file=paper.folder / f"{name}.toml",
            plan=plan,
            frames=paper.contents.quick_frames[name] if quick else None,
            folder=out / "runs" / paper.name / name,
        )
        for paper in papers
        for name, plan in paper.plans.items()
    }
    with progress_bar(0, len(experiments), progress, "experiments") as update:
        run_all(list(experiments.values()), jobs, update)
    runs: dict[str, dict[str, RunRecord]] = {paper.name: {} for paper in papers}
    for (paper_name, name), experiment in experiments.items():
        runs[paper_name][name] = folders.read(experiment.folder)
    return runs


def _default_jobs() -> int:
    """Return the number of experiments that this machine has the cores and the memory for."""
    machine = Machine.this()
    return max(1, min(int(machine.cores), machine.memory_bytes // _MEMORY_BYTES_PER_JOB))
