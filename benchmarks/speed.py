"""Frames per second beside the plain NumPy reference, and start-up, measured in one run.

    python -m benchmarks.speed [--reference PATH/ep_numpy.py] [--receiver NAME] [WORD...]

Times count drawing the frames, the receiver, every message and the scoring. They leave out
start-up, which has a line of its own. The two sides take turns, and the median ratio counts.
The engine runs as it does in a user's script. The reference runs in the same process, and so gains
from the memory that the engine holds free. WORD picks works by title.
"""

import argparse
import importlib.util
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.timing import on_cores, seconds
from cellfree.engine.launch import Launch
from cellfree.study.monte_carlo import Study
from cellfree.study.plan import plan_study

REFERENCE = Path(__file__).resolve().parents[2] / "shared/reference/ep_numpy.py"
ROUNDS = 5
TARGETED = "decentralized-ep"


class Work(NamedTuple):
    """grid-16 at 10 dBm. `frames` has ours and the reference's."""

    title: str
    engine: str
    cores: int
    antennas: int
    modulation: str
    frames: tuple[int, int]
    target: int


WORKS = [
    Work("local, one core", "local", 1, 2, "qpsk", (5040, 50), 160),
    Work("ray, 16 actors on 2 cores", "ray", 2, 2, "qpsk", (5040, 50), 30),
    Work("4 antennas and 16-QAM, local", "local", 1, 4, "16qam", (480, 10), 80),
]


def reference_seconds(path, work, points):
    """For a frame. The reference draws only QPSK, on which it works as long as on any samples."""
    spec = importlib.util.spec_from_file_location("ep_numpy", path)
    reference = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(reference)

    def run():
        capture = reference.make_capture(work.frames[1], 10, 0, antennas=work.antennas)
        reference.score(capture, *reference.receive(capture, reference.GRID, points=points), points)

    with threadpool_limits(1):
        return seconds(run, 1) / work.frames[1]


def measure(work, receiver, path):
    changes = {"aps.antennas": work.antennas, "frame.modulation": work.modulation}
    changes |= {"users.power_dbm": 10, "frames": work.frames[0]}
    plan = plan_study("grid-16", changes, [receiver])
    job, ours, theirs = plan.stages[0].job, [], []
    compared = path, work, job.setting.constellation.points
    with on_cores(work.cores), Launch(work.engine, replicas=1).start([job]) as running:
        for _ in range(ROUNDS + 1):  # the first starts the actors and loads the kernels
            ours.append(seconds(lambda: Study(plan).run(running, lambda *_: None), 1))
            theirs += [reference_seconds(*compared)] if work.engine == "local" else []
    theirs = theirs or [reference_seconds(*compared) for _ in ours]  # not beside idle actors
    ours, theirs = [time / work.frames[0] for time in ours[1:]], theirs[1:]
    ratio, spread = _ratios(theirs, ours)
    verdict = f" (target {work.target}: {'met' if ratio >= work.target else 'MISSED'})"
    print(
        f"{receiver}, {work.title}: {1e3 * statistics.median(ours):.3f} ms per frame, reference "
        f"{1e3 * statistics.median(theirs):.1f} ms: {spread}" + verdict * (receiver == TARGETED),
        flush=True,
    )


def start_up():
    """A whole short run with its report, over the import of three libraries."""
    run = ["-m", "cellfree", "run", "grid-16", "--engine", "local", "--frames", "100"]
    imports = ["-c", "import numba, scipy.linalg, matplotlib.pyplot"]

    def timed(arguments):
        with tempfile.TemporaryDirectory() as folder:
            options = {"cwd": folder, "check": True, "capture_output": True}
            return seconds(lambda: subprocess.run([sys.executable, *arguments], **options), 1)

    ours, theirs = zip(*[(timed(run), timed(imports)) for _ in range(ROUNDS + 1)][1:], strict=True)
    _, spread = _ratios(ours, theirs)
    print(
        f"start-up: {statistics.median(ours):.2f} s, imports {statistics.median(theirs):.2f} s: "
        f"{spread}"
    )


def _ratios(numerators, denominators):
    ratios = [a / b for a, b in zip(numerators, denominators, strict=True)]
    median = statistics.median(ratios)
    return median, f"{median:.1f} times, from {min(ratios):.1f} to {max(ratios):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reference", type=Path, default=REFERENCE)
    parser.add_argument("--receiver", default=TARGETED)
    parser.add_argument("words", nargs="*", metavar="WORD")
    arguments = parser.parse_args()

    def is_wanted(title):
        return not arguments.words or any(word in title for word in arguments.words)

    if is_wanted("start-up"):
        start_up()
    if not arguments.reference.exists():
        print("Skipped: the NumPy reference ep_numpy.py is missing; name it with --reference.")
        return
    for work in WORKS:
        if is_wanted(work.title):
            measure(work, arguments.receiver, arguments.reference)


if __name__ == "__main__":
    main()
