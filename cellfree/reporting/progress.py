"""Shows a progress bar on standard error while a run is under way."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LOG_LINES = 15


@contextlib.contextmanager
def progress_bar(
    done: int, total: int, show: bool, unit: str = "frames"
) -> Iterator[Callable[[Mapping[str, Any], float], None]]:
    """Show a progress bar inside the block, and yield the function that updates it.

    If standard error is not a terminal, as with a log file, a line is printed every 15 seconds.

    Args:
        done: The amount of work that is done at the start, as in a resumed run.
        total: The whole amount of work.
        show: If false, nothing is printed.
        unit: What `done` and `total` count.

    Yields:
        A function `update(point, done)`. It takes the point of the sweep that is running, and the
        amount of work that is done so far.
    """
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
    task = bar.add_task("Starting", total=total, completed=done)
    last_line_at = time.monotonic()

    def update(point: Mapping[str, Any], done: float) -> None:
        nonlocal last_line_at
        description = " ".join(f"{key}={value}" for key, value in point.items())
        bar.update(task, completed=done, description=description)
        is_line_due = time.monotonic() > last_line_at + _SECONDS_BETWEEN_LOG_LINES
        if is_line_due and not console.is_interactive:
            console.print(bar.get_renderable())
            last_line_at = time.monotonic()

    with bar:
        yield update
