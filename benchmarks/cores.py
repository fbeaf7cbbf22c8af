"""Measures what a second core gives the local engine by default: python -m benchmarks.cores

It times the whole command `cellfree run grid-16 --engine local`, with its start-up, its spectral
efficiencies and its report, on one core and on two. The frames are chosen so that one core needs
about a minute. The exit status is 1 if the rows differ, or if the target is missed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time

import cellfree
from benchmarks.timing import on_cores
from cellfree.engine.machines import free_cores

TARGET = 1.7
TRIAL_FRAMES = 1728


def run(frames, cores):
    """Return the command's seconds, its rows, and the seconds that one frame of each point took."""
    command = [sys.executable, "-m", "cellfree", "run", "grid-16", "--engine", "local", "--json"]
    with tempfile.TemporaryDirectory() as folder, on_cores(cores):
        began = time.perf_counter()
        command += ["--frames", str(frames), "--out", folder]
        finished = subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        # The first point loads the kernels.
        per_point = [point.seconds / frames for point in cellfree.load(folder).progress]
    return seconds, json.loads(finished.stdout)["rows"], len(per_point) * min(per_point)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--pairs", type=int, default=1, help="pairs of runs, of 100 s each")
    parser.add_argument("--seconds", type=float, default=60, help="the time of a run on one core")
    arguments = parser.parse_args()
    if free_cores() < 2:
        print("This benchmark needs two cores.")
        return 0

    cellfree.run("grid-16", engine="local", frames=1)  # fills the cache of kernels
    trial_s, _, frame_s = run(TRIAL_FRAMES, cores=1)
    frames = TRIAL_FRAMES + max(0, round((arguments.seconds - trial_s) / frame_s))
    ratios = []
    for _ in range(arguments.pairs):
        (one_s, one_rows, _), (two_s, two_rows, _) = run(frames, cores=1), run(frames, cores=2)
        if one_rows != two_rows:
            sys.exit("The rows differ between one core and two.")
        ratios.append(one_s / two_s)
        print(f"{frames:,} frames per point: {one_s:.1f} s on one core, {two_s:.1f} s on two")
    ratio = statistics.median(ratios)
    verdict = "met" if ratio >= TARGET else "MISSED"
    print(f"Two cores: {ratio:.2f} times the frames per second (target {TARGET}: {verdict})")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
