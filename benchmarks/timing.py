"""What the benchmarks share."""

import contextlib
import os
import time
from unittest import mock


def seconds(work, rounds=5):
    """The least of several rounds."""
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def timed(owner, name, part, seconds):
    """Return a patch that adds a function's time to `seconds[part]`, without the parts in it."""
    original = getattr(owner, name)

    def wrapper(*args, **keywords):
        began, counted = time.process_time(), seconds.total()
        result = original(*args, **keywords)
        seconds[part] += time.process_time() - began - (seconds.total() - counted)
        return result

    return mock.patch.object(owner, name, wrapper)


@contextlib.contextmanager
def on_cores(count):
    """Keep this process and its children to this number of cores, where the system can."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def clocked(work, *arguments, **options):
    """Return the processor time of a call, and its result."""
    began = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - began, result
