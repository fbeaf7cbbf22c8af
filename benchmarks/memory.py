"""Measures the memory of runs: python -m benchmarks.memory [length] [actor] [user_centric]

Without arguments, it runs all three sections. The exit status is 1 if a target is missed.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter

import psutil

MOST_ACTOR_BYTES = 150 * 2**20
MOST_USER_CENTRIC_BYTES = 2e9


def peak(*arguments, kind="rss", measure=None, environment=()):
    """Run `cellfree run` with these arguments, and return its peak memory in bytes and its seconds.

    The memory is the resident memory, summed over all processes of the run. So a page that several
    processes share counts once for each of them. With the kind "pss", it counts once in all. With
    `measure`, the memory is what that function makes of the list of processes.
    """

    def total(processes):
        if kind == "pss":
            return sum(process.memory_full_info().pss for process in processes)
        return sum(process.memory_info().rss for process in processes)

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cellfree", "run", *arguments, "--out", folder]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        began = time.perf_counter()
        peak_bytes = 0
        run = psutil.Popen(command, env=os.environ | dict(environment), **quiet)
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                processes = [run, *run.children(recursive=True)]
                peak_bytes = max(peak_bytes, (measure or total)(processes))
            time.sleep(0.2)
        if run.returncode:
            sys.exit(f"The run failed: {' '.join(command)}")
    return peak_bytes, time.perf_counter() - began


def actor():
    """Measure what the actors of grid-16 do not share (USS), with cold kernels and with warm."""
    is_met = True
    with tempfile.TemporaryDirectory() as cache:
        for kernels in ("cold", "warm"):
            by_actor = Counter()

            def largest_actor(processes, by_actor=by_actor):
                for process in processes:
                    if " ".join(process.cmdline()).startswith("ray::Actor"):
                        by_actor |= {process.pid: process.memory_full_info().uss}
                return max(by_actor.values(), default=0)

            most, _ = peak("grid-16", measure=largest_actor, environment={"NUMBA_CACHE_DIR": cache})
            is_met &= most <= MOST_ACTOR_BYTES
            print(
                f"grid-16 with {kernels} kernels: the median actor takes "
                f"{statistics.median_high(by_actor.values()) >> 20} MiB of its own, and the "
                f"largest {most >> 20} MiB (target {MOST_ACTOR_BYTES >> 20})"
            )
    return is_met


def user_centric():
    """Measure all processes of user-centric on Ray together (PSS)."""
    most, _ = peak("user-centric", "--frames", "32", kind="pss")
    print(f"user-centric on ray: {most / 1e9:.2f} GB (target {MOST_USER_CENTRIC_BYTES / 1e9:g})")
    return most <= MOST_USER_CENTRIC_BYTES


def length():
    """Show that the memory does not grow with a run's length, from 8,000 frames to 80,000."""
    study = ["grid-16", "--receiver", "decentralized-ep", "--set", "users.power_dbm=10"]
    study += ["--replicas", "1"]  # or else only the longer run would start more processes
    for engine in ("local", "ray"):
        short_bytes, short_s = peak(*study, "--engine", engine, "--frames", "8000")
        long_bytes, long_s = peak(*study, "--engine", engine, "--frames", "80000")
        print(
            f"{engine}: {short_bytes >> 20} MiB in {short_s:.0f} s for 8,000 frames, "
            f"{long_bytes >> 20} MiB in {long_s:.0f} s for 80,000: "
            f"{long_bytes / short_bytes:.2f} times the memory"
        )
    return True


if __name__ == "__main__":
    chosen = sys.argv[1:]
    sections = [
        each for each in (length, actor, user_centric) if not chosen or each.__name__ in chosen
    ]
    verdicts = [section() for section in sections]
    sys.exit(not all(verdicts))
