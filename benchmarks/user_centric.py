"""Measures how the cost of the scalable schemes grows, from 100 APs to 400 at equal density.

    python -m benchmarks.user_centric [--frames N] [--pairs N] [--aps N]
                                      [--receiver NAME]... [--precoder NAME]...

The network is that of the preset `user-centric`, and by default all its schemes run. Times are
processor time per frame. The emulation is the nodes' programs, their messages and the scoring. The
analysis is the spectral efficiency. Both leave out drawing the channels. The two sizes take turns,
and each figure is the median over those pairs of runs. The exit status is 1 if four times the APs
and users cost a scheme more than 6 times the time.
"""

import argparse
import logging
import sys
from collections import Counter

import numpy as np

import cellfree
from benchmarks.timing import timed
from cellfree.engine import local
from cellfree.engine.allocator import keep_freed_memory
from cellfree.engine.worker import Worker
from cellfree.phy.air import Air
from cellfree.study import monte_carlo

SCHEMES = ["p-mmse", "p-rzf", "lp-mmse", "mr"]
USERS_PER_AP = 0.4
MOST_GROWTH = 6


def seconds_per_frame(kind, name, aps, frames):
    """Run one of the "receivers" or "precoders", and return its times by part."""
    seconds = Counter()
    sizes = {"aps.count": aps, "users.count": round(USERS_PER_AP * aps)}
    with (
        timed(Air, "batch", "drawing", seconds),
        timed(Worker, "run", "emulation", seconds),
        timed(local, "receive_downlink", "emulation", seconds),
        timed(monte_carlo, "spectral_efficiencies", "analysis", seconds),
    ):
        options = {"set": sizes, "frames": frames, "engine": "local", "replicas": 1, kind: name}
        (row,) = cellfree.run("user-centric", **options).rows
    return seconds["emulation"] / row.frames, seconds["analysis"] / max(row.se_drops, 1)


def growth(kind, name, aps, frames, pairs):
    """Print a scheme's line of the table, and return the ratio of its total times."""
    seconds_per_frame(kind, name, aps, 1)  # loads the modules and the kernels
    times = np.array(  # [pairs, sizes, parts]
        [
            [seconds_per_frame(kind, name, size, frames) for size in (aps, 4 * aps)]
            for _ in range(pairs)
        ]
    )
    by_part = np.median(times[:, 1] / times[:, 0], axis=0)
    cells = [
        f"{1e3 * few:6,.0f} → {1e3 * many:6,.0f} ms, {ratio:4.1f}×"
        for few, many, ratio in zip(*np.median(times, axis=0), by_part, strict=True)
    ]
    ratios = times[:, 1].sum(1) / times[:, 0].sum(1)
    both = f"{np.median(ratios):4.1f}× ({ratios.min():.1f} to {ratios.max():.1f})"
    label = name if kind == "receivers" else f"{name} (downlink)"
    print(f"{label:22}{cells[0]:30}{cells[1]:30}{both}", flush=True)
    return np.median(ratios)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--frames", type=int, default=8, help="frames at each size")
    parser.add_argument("--pairs", type=int, default=5, help="runs at each size")
    parser.add_argument("--aps", type=int, default=100, help="APs in the smaller network")
    parser.add_argument("--receiver", action="append", default=[], help="an uplink scheme")
    parser.add_argument("--precoder", action="append", default=[], help="a downlink scheme")
    arguments = parser.parse_args()
    schemes = [("receivers", name) for name in arguments.receiver]
    schemes += [("precoders", name) for name in arguments.precoder]
    schemes = schemes or [(kind, name) for kind in ("receivers", "precoders") for name in SCHEMES]

    keep_freed_memory()  # as the cellfree command does, whose speed this measures
    logging.getLogger("cellfree").setLevel(logging.ERROR)
    aps, frames, pairs = arguments.aps, arguments.frames, arguments.pairs
    print(f"{f'{aps} → {4 * aps} APs':22}{'Emulation':30}{'Analysis':30}Both")
    ratios = [growth(kind, name, aps, frames, pairs) for kind, name in schemes]
    return int(max(ratios) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
