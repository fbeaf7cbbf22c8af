"""The progress bar, on standard error."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15


@contextlib.contextmanager
def progress_bar(
    done: int, total: int, show: bool, unit: str = "frames"
) -> Iterator[Callable[[Mapping[str, Any], float], None]]:
    """A function to tell how much is done. A log file gets a line now and then."""
    console = Console(stderr=True, quiet=not show)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f}/{task.total:,} " + unit),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not show,
    )
    task, printed = bar.add_task("Starting", total=total, completed=done), time.monotonic()

    def advance(point: Mapping[str, Any], done: float) -> None:
        nonlocal printed
        bar.update(task, completed=done, description=" ".join(f"{k}={v}" for k, v in point.items()))
        if not console.is_interactive and time.monotonic() > printed + _SECONDS_BETWEEN_LINES:
            console.print(bar.get_renderable())
            printed = time.monotonic()

    with bar:
        yield advance
