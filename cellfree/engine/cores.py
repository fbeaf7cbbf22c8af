"""Shares a run's work over this machine's cores: its batches, its analysis and its figures.

All work begins in the driver. Once its pace shows that much is left, child processes start, and
each takes tasks from the moment that it is ready. The driver goes on working too. So a short run
starts no process, and a child that fails costs only time: the driver does its task instead.

A task's result depends only on its argument, and results are taken in order. So no number depends
on which process did what.
"""

import contextlib
import functools
import importlib
import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from cellfree.engine.portable import Packed, is_same_code, loaded_code
from cellfree.engine.process_pool import Call, ProcessPool

Result = TypeVar("Result")

_SECONDS_PER_CHILD = 6.0  # of work left, for which a child is worth the 2 s that it takes to start
_SECONDS_BEFORE_FIRST_CHILD = 0.5
_TASKS_PER_PROCESS = 4  # that are handed out, so that no child runs dry while the driver works

_log = logging.getLogger(__name__)


@dataclass
class _Task:
    """One call of a series' function, which has been handed to the pool.

    Attributes:
        number: Its place in the pool's queue.
        argument: The function's argument.
        future: Its result.
        is_taken_back: Whether the driver has done it after all.
    """

    number: int
    argument: object
    future: Future[Any]
    is_taken_back: bool = False


class _Series:
    """The calls of one `Cores.map`.

    Attributes:
        tasks: Those that have been handed out, and whose results have not been taken yet.
        taken: The number of results that have been taken.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        arguments: Iterable[Any],
        prepare: Callable[[Any], object] | None,
    ) -> None:
        self._function = function
        self._arguments = iter(arguments)
        self._upcoming: deque[object] = deque()
        self.prepare = prepare
        self.tasks: deque[_Task] = deque()
        self.taken = 0

    def left(self, most: int) -> int:
        """Count the arguments that have not been used, but no more than `most`."""
        self._upcoming += itertools.islice(self._arguments, max(0, most - len(self._upcoming)))
        return min(most, len(self._upcoming))

    def next_argument(self) -> object:
        """Use the next argument. `left` must have shown that there is one."""
        return self._upcoming.popleft()

    def call(self, argument: object) -> Any:
        """Call the function in this process."""
        return self._function(self.prepare(argument) if self.prepare else argument)

    def pack(self) -> Packed:
        """Return the function for a child."""
        return Packed(self._function)

    @functools.cached_property
    def packed(self) -> Packed | None:
        """The same, or None if the function cannot be pickled."""
        with contextlib.suppress(Exception):  # a user's object may raise anything
            return self.pack()
        return None


class Cores:
    """Calls functions in this process and, in a long run, in others too. End it with `close`.

    Args:
        most_children: The number of child processes for which there are cores and memory.
        warm_up: What a new child does before it takes tasks, such as loading kernels.
        runs_frames: Whether the batches run here, as on the local engine, and not only the rest.
    """

    def __init__(
        self,
        most_children: int = 0,
        warm_up: Callable[[], object] | None = None,
        runs_frames: bool = False,
    ) -> None:
        self.runs_frames = runs_frames
        self._most_children = most_children
        self._warm_up = warm_up
        self._pool = ProcessPool(0)
        self._children = 0
        self._has_replicas = False
        self._series: list[_Series] = []
        self._numbers = itertools.count()
        self._calls = 0  # in this process, as are the times
        self._worked_s = self._longest_s = 0.0

    def start_replicas(self, count: int, preload: str) -> None:
        """Start the children that the user has asked for, each of which imports `preload`.

        They do all the work, whoever has written it, and their errors end the run.
        """
        self._pool = ProcessPool(count, preload=preload)
        self._children = self._most_children = count
        self._has_replicas = True

    def map(
        self,
        function: Callable[[Any], Result],
        arguments: Iterable[Any],
        prepare: Callable[[Any], object] | None = None,
    ) -> Iterator[Result]:
        """Return `function(argument)` for each argument, in order. The caller may stop early.

        Children may begin on these calls while the results of an earlier `map` are being taken.
        `prepare` is as for `ProcessPool.submit`.
        """
        series = _Series(function, arguments, prepare)
        self._series.append(series)
        return self._results(series)

    def wind_down(self, preload: str) -> None:
        """Start no more children, and let those that run import a module for the last tasks."""
        self._most_children = self._children
        for _ in range(self._children):
            self._pool.submit(_import, preload)

    def close(self) -> None:
        """End the children at once. They have nothing to save, as the driver holds all results."""
        self._most_children = self._children = 0
        self._pool.kill()

    def _results(self, series: _Series) -> Iterator[Any]:
        try:
            while series.tasks or series.left(1):
                result = self._next_result(series)
                series.taken += 1
                yield result
        finally:
            self._series.remove(series)
            for task in series.tasks:
                task.future.cancel()

    def _next_result(self, series: _Series) -> Any:
        self._start_children(series)
        self._hand_out(series)
        if not series.tasks:
            return self._call_here(series, series.next_argument())
        task = series.tasks[0]
        while not task.future.done():
            self._work_or_wait(series)
            self._hand_out(series)
        series.tasks.popleft()
        has_failed = task.future.cancelled() or task.future.exception()
        if has_failed and not task.is_taken_back and not self._has_replicas:
            self.close()  # if the task itself is at fault, it fails here too, as in a short run
            return self._call_here(series, task.argument)
        return task.future.result()

    def _call_here(self, series: _Series, argument: object) -> Any:
        began = time.thread_time()
        result = series.call(argument)
        seconds = time.thread_time() - began
        self._calls += 1
        self._worked_s += seconds
        self._longest_s = max(self._longest_s, seconds)
        return result

    def _work_or_wait(self, current: _Series) -> None:
        """Do the most urgent task that no child has begun, or else wait until a child ends one."""
        awaited = current.tasks[0]
        unfinished = sorted(self._unfinished(), key=lambda pair: pair[1].number)
        if not self._has_replicas:
            for series, task in [(current, awaited), *unfinished]:
                if task.future.cancel():
                    task.future, task.is_taken_back = Future(), True
                    try:
                        task.future.set_result(self._call_here(series, task.argument))
                    except Exception as error:  # it counts only if the study gets that far
                        task.future.set_exception(error)
                    return
        wait({awaited.future, *(task.future for _, task in unfinished)}, None, FIRST_COMPLETED)

    def _unfinished(self) -> list[tuple[_Series, _Task]]:
        pairs = ((series, task) for series in self._series for task in series.tasks)
        return [(series, task) for series, task in pairs if not task.future.done()]

    def _hand_out(self, current: _Series) -> None:
        """Fill the pool's queue, first with the tasks whose results will most likely be wanted.

        A stop rule may end a series at any result. So in a first round, a series gets only one
        more task than it has had results, and the next points' first tasks take the other places.
        """
        if not self._children:
            return
        most = _TASKS_PER_PROCESS * (self._children + 1)
        places = most - len(self._unfinished())
        if not current.tasks:
            places = max(places, 1)
        nearest = [current, *(each for each in self._series[:most] if each is not current)]
        for is_first_round, series in itertools.product((True, False), nearest):
            depth = min(most, series.taken + 1) if is_first_round else most
            while places > 0 and len(series.tasks) < depth and series.left(1):
                if not (packed := self._for_children(series)):
                    break
                argument = series.next_argument()
                future = self._pool.submit(packed, argument, series.prepare)
                series.tasks.append(_Task(next(self._numbers), argument, future))
                places -= 1

    def _for_children(self, series: _Series) -> Packed | None:
        """Return the function of a series if the children are to run it."""
        if self._has_replicas:
            return series.packed or series.pack()  # which raises the reason
        return series.packed if series.packed and not series.packed.users_code else None

    def _start_children(self, current: _Series) -> None:
        """Start as many more children as the work that is left is worth."""
        count = self._worthwhile_children()
        if count <= self._children:
            return
        if not self._for_children(current):
            self._most_children = self._children
            if current.packed and self.runs_frames and not self._children:
                _log.info(
                    "%s is not built in, so the run keeps to one process; --replicas N uses N.",
                    current.packed.users_code,
                )
            return
        admits = functools.partial(_is_fit, Packed(_Introduction(self._warm_up)), loaded_code())
        try:
            while self._children < count:
                self._pool.add_child(__name__, quiet=True, admits=admits)
                self._children += 1
        except OSError:  # the system allows no more processes or files
            self._most_children = self._children

    def _worthwhile_children(self) -> int:
        # A stop rule may end the work long before its limit. So the children grow with the work
        # that is done: there may be one after 0.5 s, four after 1 s, and 64 after 4 s.
        most = min(self._most_children, int((self._worked_s / _SECONDS_BEFORE_FIRST_CHILD) ** 2))
        if most <= self._children:
            return self._children
        # Most of the longest call may have gone into loading or compiling kernels.
        pace_s = (self._worked_s - 0.75 * self._longest_s) / self._calls
        tasks_per_child = max(1, math.ceil(_SECONDS_PER_CHILD / pace_s))
        enough = most * tasks_per_child + 1  # the driver takes the next task itself
        left = 0
        for series in self._series:
            left += series.left(enough - left)
            if left == enough:
                break
        return (left - 1) // tasks_per_child


@dataclass
class _Introduction:
    """A child's first task: it warms up, and says which code it has loaded."""

    warm_up: Callable[[], object] | None

    def __call__(self, _: None) -> dict[str, str]:
        if self.warm_up:
            self.warm_up()
        return loaded_code()


def _is_fit(introduction: Packed, ours: Mapping[str, str], call: Call) -> bool:
    return is_same_code(ours, call(introduction, None))


def _import(module: str) -> None:
    importlib.import_module(module)
