"""Measures how the cost of the scalable schemes grows, from 100 APs to 400 at equal density.

    python -m benchmarks.user_centric [--frames N] [--receiver NAME]... [--precoder NAME]...

The network is that of the preset `user-centric`, and by default all its schemes run. Times are
processor time per frame. The emulation is the nodes' programs, their messages and the scoring. The
analysis is the spectral efficiency. Both leave out drawing the channels. The exit status is 1 if
four times the APs and users cost a scheme more than 6 times the time.
"""

import argparse
import logging
import sys
import time
from collections import Counter
from unittest import mock

import cellfree
from cellfree.engine import local
from cellfree.engine.allocator import keep_freed_memory
from cellfree.engine.worker import Worker
from cellfree.phy.air import Air
from cellfree.study import monte_carlo

SCHEMES = ["p-mmse", "p-rzf", "lp-mmse", "mr"]
SMALL = {"aps.count": 100, "users.count": 40}
LARGE = {"aps.count": 400, "users.count": 160}
MOST_GROWTH = 6


def timed(owner, name, part, seconds):
    """Return a patch that adds a function's time to `seconds[part]`, without the parts in it."""
    original = getattr(owner, name)

    def wrapper(*args, **keywords):
        began, counted = time.process_time(), seconds.total()
        result = original(*args, **keywords)
        seconds[part] += time.process_time() - began - (seconds.total() - counted)
        return result

    return mock.patch.object(owner, name, wrapper)


def seconds_per_frame(kind, name, sizes, frames):
    """Run one of the "receivers" or "precoders", and return its times by part."""
    seconds = Counter()
    with (
        timed(Air, "batch", "drawing", seconds),
        timed(Worker, "run", "emulation", seconds),
        timed(local, "receive_downlink", "emulation", seconds),
        timed(monte_carlo, "spectral_efficiencies", "analysis", seconds),
    ):
        options = {"set": sizes, "frames": frames, "engine": "local", "replicas": 1, kind: name}
        (row,) = cellfree.run("user-centric", **options).rows
    return seconds["emulation"] / row.frames, seconds["analysis"] / max(row.se_drops, 1)


def growth(kind, name, frames):
    """Print a scheme's line of the table, and return the ratio of its total times."""
    seconds_per_frame(kind, name, SMALL, 1)  # loads the modules and the kernels
    small, large = (seconds_per_frame(kind, name, sizes, frames) for sizes in (SMALL, LARGE))
    ratio = sum(large) / sum(small)
    cells = [
        f"{1e3 * few:6,.0f} → {1e3 * many:6,.0f} ms, {many / few:4.1f}×"
        for few, many in zip(small, large, strict=True)
    ]
    label = name if kind == "receivers" else f"{name} (downlink)"
    print(f"{label:26}{cells[0]:30}{cells[1]:30}{ratio:4.1f}×", flush=True)
    return ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--frames", type=int, default=8, help="frames at each size")
    parser.add_argument("--receiver", action="append", default=[], help="an uplink scheme")
    parser.add_argument("--precoder", action="append", default=[], help="a downlink scheme")
    arguments = parser.parse_args()
    schemes = [("receivers", name) for name in arguments.receiver]
    schemes += [("precoders", name) for name in arguments.precoder]
    schemes = schemes or [(kind, name) for kind in ("receivers", "precoders") for name in SCHEMES]

    keep_freed_memory()  # as the cellfree command does, whose speed this measures
    logging.getLogger("cellfree").setLevel(logging.ERROR)
    print(f"{'100 → 400 APs':26}{'Emulation':30}{'Analysis':30}Both")
    ratios = [growth(kind, name, arguments.frames) for kind, name in schemes]
    return int(max(ratios) > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
