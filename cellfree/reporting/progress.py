"""Shows a progress bar while a run is under way: on standard error, or below a notebook's cell."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich import progress
from rich.console import Console

from cellfree.reporting import notebook
from cellfree.reporting.tables import describe_point

_SECONDS_BETWEEN_LOG_LINES = 15
_REDRAWS_PER_SECOND = 4


class Status:
    """How far a piece of work has come, and how long the rest will take.

    The speed is the mean since the first update. The time before that is left out, since it goes
    into starting actors and compiling kernels.
    """

    def __init__(self, done: float, total: int, unit: str) -> None:
        self.done = done
        self.total = total
        self.description = "Starting"
        self._unit = unit.removesuffix("s") if total == 1 else unit
        self._started_at = time.monotonic()
        self._first_update: tuple[float, float] | None = None  # its time, and what was done
        self._time_text = ""

    def update(self, point: Mapping[str, Any], done: float) -> None:
        """Take note of the point that is running, and of the amount of work that is done."""
        now = time.monotonic()
        self.description, self.done = describe_point(point), done
        self._first_update = self._first_update or (now, done)
        first_time, first_done = self._first_update
        if done > first_done:
            seconds_left = (self.total - done) * (now - first_time) / (done - first_done)
            self._time_text = f", {_clock_text(seconds_left)} left"

    def end(self) -> None:
        """Say how long the work took, or after what time it was broken off."""
        elapsed = _clock_text(time.monotonic() - self._started_at)
        if self.done < self.total:
            self._time_text = f", stopped after {elapsed}"
        else:
            self.description, self._time_text = "Done", f" in {elapsed}"

    def __str__(self) -> str:
        return f"{self.done:,.0f}/{self.total:,} {self._unit}{self._time_text}"


@contextlib.contextmanager
def progress_bar(
    done: int, total: int, show: bool | None, unit: str = "frames"
) -> Iterator[Callable[[Mapping[str, Any], float], None]]:
    """Show a progress bar inside the block, and yield the function that updates it.

    If standard error is not a terminal, as with a log file, a line is printed every 15 seconds.

    Args:
        done: The amount of work that is done at the start, as in a resumed run.
        total: The whole amount of work.
        show: Whether to show anything. With None, only a notebook shows the bar.
        unit: What `done` and `total` count.

    Yields:
        A function `update(point, done)`. It takes the point of the sweep that is running, and the
        amount of work that is done so far.
    """
    if not (notebook.is_running() if show is None else show):
        yield lambda point, done: None
        return
    status = Status(done, total, unit)
    with (_below_a_cell if notebook.is_running() else _on_standard_error)(status) as redraw:

        def update(point: Mapping[str, Any], done: float) -> None:
            status.update(point, done)
            redraw(False)

        try:
            yield update
        finally:
            status.end()
            redraw(True)


@contextlib.contextmanager
def _on_standard_error(status: Status) -> Iterator[Callable[[bool], None]]:
    """Draw the status as text, and yield the function `redraw(is_last)`."""
    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[status]}"),
        console=console,
        redirect_stdout=False,
        refresh_per_second=_REDRAWS_PER_SECOND,
    )
    task = bar.add_task(
        status.description, total=status.total, completed=int(status.done), status=status
    )
    is_line_due = _once_in(_SECONDS_BETWEEN_LOG_LINES)

    def redraw(is_last: bool) -> None:
        bar.update(task, completed=status.done, description=status.description)
        if is_line_due() and not (console.is_interactive or is_last):  # rich prints the last line
            console.print(bar.get_renderable())

    with bar:
        yield redraw


@contextlib.contextmanager
def _below_a_cell(status: Status) -> Iterator[Callable[[bool], None]]:
    """Draw the status as one output that is replaced, and yield the function `redraw(is_last)`."""
    from IPython.display import display

    def content() -> dict[str, str]:
        text = f"{status.description} {status}".strip()
        return {"text/plain": text, "text/html": notebook.part("progress", status)}

    output = display(content(), raw=True, display_id=True)
    is_due = _once_in(1 / _REDRAWS_PER_SECOND)

    def redraw(is_last: bool) -> None:
        if is_due() or is_last:
            output.update(content(), raw=True)

    yield redraw


def _once_in(seconds: float) -> Callable[[], bool]:
    """Return a function that is true whenever so many seconds have passed since it last was."""
    last = time.monotonic()

    def is_due() -> bool:
        nonlocal last
        if time.monotonic() < last + seconds:
            return False
        last = time.monotonic()
        return True

    return is_due


def _clock_text(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
