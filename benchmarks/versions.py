"""Compares the time per frame with that of an earlier commit, on runs that both can do.

    python -m benchmarks.versions COMMIT

Each version has a process of its own, and the two take turns. The figure is processor time, without
start-up and compiling.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 7

# The receiver, the frames, and further keys of grid-16.
RUNS = [
    ("decentralized-ep", 1392, {}),
    ("lean-ep", 1392, {}),
    ("gram-ep", 2784, {}),
    ("centralized-lmmse", 4176, {}),
    ("decentralized-ep", 1392, {"fronthaul.rate_mbps": 1000, "fronthaul.delay_us": 5}),
]

_SERVE = """
import json, sys, time, cellfree
for line in sys.stdin:
    receiver, frames, keys = json.loads(line)
    keys |= {"users.power_dbm": 10}
    start = time.process_time()
    cellfree.run("grid-16", receivers=receiver, frames=frames, set=keys, engine="local", replicas=1)
    print(time.process_time() - start, flush=True)
"""


def seconds(version: "subprocess.Popen[str]", run: object) -> float:
    """Have a version's process do one run, and return its processor time."""
    assert version.stdin is not None
    assert version.stdout is not None
    print(json.dumps(run), file=version.stdin, flush=True)
    return float(version.stdout.readline())


def start(folder: Path | str) -> "subprocess.Popen[str]":
    """Start the process that imports the packages in this folder."""
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", _SERVE]
    return subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the speed with an earlier commit's.")
    parser.add_argument("commit")
    command = ["git", "archive", "--end-of-options", parser.parse_args().commit]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with start(ROOT) as now, start(folder) as then:
            for run in RUNS:
                ratios = [seconds(now, run) / seconds(then, run) for _ in range(ROUNDS + 1)][1:]
                spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
                print(f"{run[0]} {run[2]}: {statistics.median(ratios):.3f} times ({spread})")


if __name__ == "__main__":
    main()
