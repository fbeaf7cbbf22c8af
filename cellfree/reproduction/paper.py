"""Reads a paper's folder, and checks all of it before anything runs."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cellfree.errors import InputError, suggest
from cellfree.reproduction import cases, schema
from cellfree.reproduction.schema import Claim, Contents, Figure
from cellfree.scenario.loading import exactly, read_toml
from cellfree.scenario.validation import shown, validate
from cellfree.study.plan import Plan, plan_study

_BUILT_IN = Path(__file__).parent / "papers"
NAMES = ("zhao", "thoota", "naraghi-pour", "wu", "jakubisin")


@dataclass(frozen=True)
class Paper:
    """A paper, with each of its experiments ready to run."""

    folder: Path
    contents: Contents
    plans: dict[str, Plan]
    cases: list[cases.Case]

    @property
    def files(self) -> list[Path]:
        """paper.toml, and the scenarios."""
        return [self.folder / f"{name}.toml" for name in ("paper", *self.plans)]


def locate(source: str | os.PathLike[str]) -> Path:
    """The folder of a built-in paper, or one that the user names, or names a file in."""
    if source in NAMES:
        return _BUILT_IN / source
    path = Path(source)
    if not path.exists():
        hint = suggest(str(source), NAMES)
        raise InputError(f"there is no paper or folder {shown(str(source))}; {hint}")
    return path if path.is_dir() else path.parent


def read_contents(folder: Path) -> Contents:
    """Those of the folder's paper.toml."""
    path = folder / "paper.toml"
    tables = read_toml(path, schema.FORMAT)
    for kind, model in (("figure", Figure), ("claim", Claim)):
        listed = tables.get(kind, [])
        if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
            raise InputError(f"{path}: write each {kind} under [[{kind}]]")
        places = (f"{path}, {kind} {number}" for number in range(1, len(listed) + 1))
        tables[kind] = [validate(model, *pair) for pair in zip(listed, places, strict=True)]
    return validate(Contents, tables, str(path))


def read(folder: Path, quick: bool) -> Paper:
    """Raise `InputError` now for anything that would stop a run, a figure or a verdict later."""
    contents, plans = read_contents(folder), {}
    for name, frames in contents.quick_frames.items():
        plans[name] = plan_study(folder / f"{name}.toml", exactly(frames if quick else None), None)
    found = [case for name, plan in plans.items() for case in cases.cases_of(name, plan)]
    for number, figure in enumerate(contents.figure, 1):
        with _placed(folder, f"figure {number}"):
            cases.curves(figure, found)
            if figure.number in (other.number for other in contents.figure[: number - 1]):
                raise InputError(f"an earlier one has the number {figure.number} too")
    for number, claim in enumerate(contents.claim, 1):
        with _placed(folder, f"claim {number}"):
            cases.comparisons(claim, found)
    return Paper(folder, contents, plans, found)


@contextlib.contextmanager
def _placed(folder: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{folder / 'paper.toml'}, {place}: {error}") from None
