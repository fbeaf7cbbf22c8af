"""A pool of child processes, for `Cores` and for `reproduce`.

The pools of the standard library do not fit. They either fork the user's process or import the
user's script again in each child, which needs a `__main__` guard, and their children outlive a
parent that is killed. Here each child is a fresh interpreter that never imports the script. Tasks
travel by cloudpickle, so a class that the script defines travels with its code.

Parent and child talk through the child's standard input and output, two pipes that no other
process holds. The child ends when its input does: when the pool closes, or when the parent dies.
"""

import contextlib
import importlib
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import IO, Any, NamedTuple, TypeVar

import cloudpickle

from cellfree.engine.allocator import keep_freed_memory
from cellfree.errors import InputError, RunError

Result = TypeVar("Result")

Call = Callable[[Callable[[Any], Any], object], Any]
"""Runs a function on an argument in one child, and returns the result."""

_EXIT_TIMEOUT_S = 30  # for a child that is already exiting; interrupting it would hide its status

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")}
"""The environment of a process of ours. With more threads, BLAS could add in another order."""

# The child takes over the parent's import path, so that it finds the same modules.
_CHILD_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import _serve; _serve(sys.argv[2])"
)


class _Task(NamedTuple):
    """The arguments of `ProcessPool.submit`, with the future that it has returned."""

    function: Callable[[Any], Any]
    argument: object
    prepare: Callable[[Any], object] | None
    future: Future[Any]


class ProcessPool:
    """Runs each task in whichever child process is free. End the pool with `close` or `kill`.

    Ctrl-C in a terminal reaches only the parent, which then decides how the children end. So does
    SIGTERM: Slurm sends it to all processes of a job, but the children take no notice.

    Args:
        size: The number of child processes that start at once.
        preload: The name of a module that each child imports while it waits for its first task.
        quiet: Whether to hide what the children print. The hidden text is still shown if a child
            dies. Without `quiet`, all that a child prints goes to standard error.
    """

    def __init__(self, size: int, *, preload: str = __name__, quiet: bool = False) -> None:
        self._children: list[_Child] = []
        self._threads: list[threading.Thread] = []  # each sends one child its tasks
        self._waiting: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        for _ in range(size):
            self.add_child(preload, quiet)

    def add_child(
        self, preload: str, quiet: bool, admits: Callable[[Call], bool] | None = None
    ) -> None:
        """Start one more child. `preload` and `quiet` are as for the pool.

        If `admits` is given, another thread calls it with the means to try the child out. The child
        gets tasks only once it has returned True, and is ended if it returns False or fails.
        """
        child = _Child(preload, quiet)
        self._children.append(child)
        thread = threading.Thread(target=self._feed, args=[child, admits], daemon=True)
        thread.start()
        self._threads.append(thread)

    def submit(
        self,
        function: Callable[[Any], Result],
        argument: object,
        prepare: Callable[[Any], object] | None = None,
    ) -> Future[Result]:
        """Schedule the call `function(argument)` in a child process.

        Args:
            function: What to call. A child keeps its copy until it is given another function, so
                a callable object is sent once and can keep state from one task to the next.
            argument: The function's only argument.
            prepare: If given, the function gets `prepare(argument)` instead. It is called in this
                process when a child is free, so that waiting tasks need not hold large arrays.

        Returns:
            The future result. An `InputError` or `RunError` of the task is raised as such. Any
            other exception becomes a `RunError` with the traceback, and so does a child's death.
            The future can be cancelled until a child is free for it.
        """
        future: Future[Result] = Future()
        self._waiting.put(_Task(function, argument, prepare, future))
        return future

    def close(self) -> None:
        """Drop the waiting tasks, interrupt the running ones, and wait for the children to end.

        A running task gets a `KeyboardInterrupt`, and all the time that it needs to save its work.
        """
        with contextlib.suppress(queue.Empty):
            while True:
                if task := self._waiting.get_nowait():
                    task.future.cancel()
        for child in self._children:
            self._waiting.put(None)
            child.interrupt()
        for thread in self._threads:
            thread.join()
        for child in self._children:
            child.join()

    def kill(self) -> None:
        """End the children at once. This is for tasks that have nothing to save."""
        for child in self._children:
            child.process.kill()
        self.close()

    def _feed(self, child: "_Child", admits: Callable[[Call], bool] | None) -> None:
        """Give a child one waiting task after another, until the pool closes."""
        is_admitted = False
        with contextlib.suppress(InputError, RunError):
            is_admitted = admits is None or admits(child.call)
        if not is_admitted:
            child.process.kill()
            return
        for function, argument, prepare, future in iter(self._waiting.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(
                        child.call(function, prepare(argument) if prepare else argument)
                    )
                except BaseException as error:  # whoever waits for the future must hear of it
                    future.set_exception(error)


class _Child:
    """One child process, as the parent sees it."""

    def __init__(self, preload: str, quiet: bool) -> None:
        self._printed = tempfile.TemporaryFile(buffering=0) if quiet else None  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-c", _CHILD_PROGRAM, json.dumps(sys.path), preload],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # keeps the terminal's Ctrl-C away from the child
        )
        assert self.process.stdin
        assert self.process.stdout
        self._tasks = self.process.stdin
        self._replies = self.process.stdout
        self._function: object = None
        _widen(self._replies)

    def call(self, function: Callable[[Any], Any], argument: object) -> Any:
        """Run one task in the child, and return its result or raise its error."""
        new_function = None if function is self._function else function
        task = cloudpickle.dumps((new_function, argument))
        try:
            _write(task, self._tasks)
            reply = _read(self._replies)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise RunError(self._describe_death()) from None
        result, error = pickle.loads(reply)
        # After an error, the child may not have been able to load the function.
        self._function = None if error else function
        if self._printed:  # a later death should show only what the later task printed
            self._printed.seek(0)
            self._printed.truncate()
        if error:
            raise error
        return result

    def interrupt(self) -> None:
        """Close the child's input, which makes the child interrupt its task and end."""
        with contextlib.suppress(OSError):
            self._tasks.close()

    def join(self) -> None:
        """Wait for the child to end, and close its remaining files."""
        self.process.wait()
        self._replies.close()
        if self._printed:
            self._printed.close()

    def _describe_death(self) -> str:
        """Wait for the end of a child whose pipe has broken, and tell how it ended."""
        try:
            status = self.process.wait(_EXIT_TIMEOUT_S)
        except subprocess.TimeoutExpired:  # the child lives on, for example after a garbled reply
            self.interrupt()
            status = self.process.wait()
        message = f"a worker process ended with status {status}"
        if status < 0:
            message = f"a worker process was killed by signal {-status}"
        if status == -9:
            message += "; the machine may be out of memory"
        if self._printed:
            self._printed.seek(0)
            if printed := self._printed.read().decode(errors="replace").strip():
                message += f". It printed:\n{printed}"
        return message


def _widen(pipe: IO[bytes]) -> None:
    """Let a pipe hold 1 MiB, where the system allows it.

    While the parent computes, its reading thread waits 5 ms for Python's lock after each read. With
    the usual 64 KiB, a child would spend a tenth of its time on handing over its results.
    """
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


def _write(message: bytes, pipe: IO[bytes]) -> None:
    """Write one message. Pickling the bytes once more only marks where the message ends."""
    pickle.dump(message, pipe)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    """Read one message that `_write` has written."""
    message: bytes = pickle.load(pipe)
    return message


def _serve(preload: str) -> None:
    """Be a child of the pool: reply to each task with the pair (result, error)."""
    signal.signal(signal.SIGTERM, lambda *_: None)  # SIG_IGN would pass on to a task's own children
    keep_freed_memory()  # this process is ours, and it allocates the same arrays for every batch
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not get in among the replies
    importlib.import_module(preload)

    tasks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    function: Any = None
    signal.signal(signal.SIGINT, signal.default_int_handler)  # the parent may have ignored SIGINT
    with contextlib.suppress(KeyboardInterrupt, BrokenPipeError), replies:
        threading.Thread(target=_receive_tasks, args=[tasks], daemon=True).start()
        while task := tasks.get():
            try:
                new_function, argument = pickle.loads(task)
                if new_function is not None:
                    function = new_function
                reply = cloudpickle.dumps((function(argument), None))
            except Exception as error:
                reply = pickle.dumps((None, _sendable(error)))
            _write(reply, replies)


def _receive_tasks(tasks: queue.SimpleQueue[bytes | None]) -> None:
    """Pass the parent's tasks to the main thread, and interrupt that thread when the input ends."""
    # Not sys.stdin: Python aborts at exit if a daemon thread is still reading from it.
    pipe = os.fdopen(os.dup(0), "rb")
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            tasks.put(_read(pipe))
    os.kill(os.getpid(), signal.SIGINT)
    tasks.put(None)  # ends the main loop even if the task has swallowed the interrupt


def _sendable(error: Exception) -> Exception:
    """Turn a task's exception into one of the two kinds that the parent can always unpickle."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, RunError):
        return RunError(str(error))
    return RunError("".join(traceback.format_exception(error)).rstrip())
