"""Our decoders and detectors beside Sionna's and IT++'s, on one core.

    python -m benchmarks.peers [--peers FOLDER] [--compile-limit SECONDS] [WORD...]

Both sides get the same inputs, and run in turns. A ratio is the median of five such pairs, in
processor time. Each of a peer's ways is measured, and the one with the least ratio counts. We and
Sionna both have an allocator that keeps freed memory, as `cellfree run` sets it.
"""

import argparse
import functools
import subprocess
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.sionna_process import HERE, Sionna
from benchmarks.peers.works import works
from benchmarks.timing import clocked, on_cores
from cellfree.engine.allocator import keep_freed_memory

TURNS = 5
SAME_ERRORS = 0.1  # the share by which our errors may differ from a peer's on the same inputs
TARGETS = {"Sionna": 25, "IT++": 4}


class Itpp:
    def __init__(self, folder):
        self._program = folder / "itpp_side"
        folder.mkdir(exist_ok=True)
        command = ["g++", "-O2", HERE / "itpp_side.cpp", "-o", self._program, "-litpp"]
        if subprocess.run(command, capture_output=True).returncode:
            raise OSError

    def ways(self, inputs):
        """Yield the faster of its exact forms, on probabilities and on logarithms."""
        metric = min(("MAP", "LOGMAP"), key=lambda metric: self._run(inputs, metric)[0])
        yield metric, functools.partial(self._run, inputs, metric)

    def _run(self, inputs, metric):
        given = {"feedback": 0o13, "feedforward": 0o15} | inputs
        sizes = [str(given[name]) for name in ("k", "feedback", "feedforward", "iterations")]
        command = [self._program, given["kind"], metric, *sizes]
        run = subprocess.run(command, input=given["llr"].tobytes(), capture_output=True, check=True)
        return float(run.stderr), np.frombuffer(run.stdout, np.uint8)


def present(folder, compile_limit):
    """The peers that are installed, by name."""
    found = {}
    for name, start, remedy in (
        ("Sionna", lambda: Sionna(folder, compile_limit), "make peers installs it"),
        ("IT++", lambda: Itpp(folder), "it needs g++ and Debian's libitpp-dev"),
    ):
        try:
            found[name] = start()
        except OSError:
            print(f"Skipped: {name} is missing; {remedy}.")
    return found


def in_turns(work, way, run):
    """Print a peer's way, and return its ratios to our variants, its errors and its name."""
    times = []
    for _ in range(TURNS):
        theirs, bits = run()
        times.append([theirs, *(clocked(ours)[0] for ours in work.ours.values())])
    theirs, *ours = np.transpose(times)
    ratios, errors = theirs / ours, np.count_nonzero(bits.reshape(work.truth.shape) != work.truth)
    print(f"    {way}: {1e3 * np.median(theirs):,.0f} ms, {errors:,} errors", flush=True)
    return ratios, errors, way


def measure(work, peers):
    print(f"{work.title}, {work.truth.size:,} bits")
    errors = [np.count_nonzero(ours() != work.truth) for ours in work.ours.values()]
    for (variant, ours), wrong in zip(work.ours.items(), errors, strict=True):
        seconds = np.median([clocked(ours)[0] for _ in range(TURNS)])
        rate = work.truth.size / seconds / 1e6
        print(f"    {variant}: {1e3 * seconds:.1f} ms, {wrong:,} errors, {rate:.1f} Mbit/s")
    for name in (name for name in work.peers if name in peers):
        results = []
        for way, run in peers[name].ways(work.inputs):
            if run is None:
                print(f"    {name}, {way}", flush=True)
            else:
                results.append(in_turns(work, f"{name}, {way}", run))
        ratios, their_errors, way = min(results, key=lambda result: np.median(result[0][0]))
        for variant, own, wrong in zip(work.ours, ratios, errors, strict=True):
            verdict = "met" if np.median(own) >= TARGETS[name] else "MISSED"
            if abs(wrong - their_errors) > SAME_ERRORS * their_errors:
                verdict = "THE ERRORS DIFFER"
            print(
                f"  {variant}: {np.median(own):.1f} times {way}; from {own.min():.1f} to "
                f"{own.max():.1f} (target {TARGETS[name]}: {verdict})",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--peers", type=Path, default=Path(".peers"), metavar="FOLDER", help="their environment"
    )
    parser.add_argument(
        "--compile-limit",
        type=float,
        default=50,
        metavar="SECONDS",
        help="the time that Sionna gets to compile each work, which FOLDER then keeps; "
        "0 runs it only eagerly (default: %(default)s)",
    )
    parser.add_argument("words", nargs="*", metavar="WORD", help="picks works by their titles")
    arguments = parser.parse_args()
    if not 0 <= arguments.compile_limit <= 86_400:
        parser.error("--compile-limit must be from 0 to 86,400 seconds")
    peers = present(arguments.peers.absolute(), arguments.compile_limit)
    keep_freed_memory()
    with on_cores(1), threadpool_limits(1):
        for work in works():
            if not arguments.words or any(word in work.title for word in arguments.words):
                measure(work, peers)


main()
