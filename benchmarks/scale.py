"""Measures how the cost of a run grows with the network, and what actors and replicas cost.

    python -m benchmarks.scale [cities] [memory] [actors] [replicas]

Without arguments, it runs all four sections.
"""

import subprocess
import sys
import tempfile
import time

import cellfree
from benchmarks.memory import peak
from cellfree.engine.allocator import keep_freed_memory

CLUSTERED_EP = "decentralized-ep:max_users=8"


def cities():
    """Compare the time and the traffic per AP in two networks, on one core.

    The time includes drawing the frames, the messages and the scoring, but not the start-up.
    """
    cellfree.run("city-64", engine="local", receivers=CLUSTERED_EP, frames=1)  # loads the kernels
    times_us = []
    busiest_link_bits = []
    for preset, aps, frames in (("city-64", 64, 2048), ("city-1024", 1024, 320)):
        results = cellfree.run(
            preset, engine="local", replicas=1, receivers=CLUSTERED_EP, frames=frames
        )
        (row,) = results.rows
        (point,) = results.progress
        times_us.append(1e6 * point.seconds / (row.frames * aps))
        busiest_link_bits.append(row.busiest_link_bits)
        print(
            f"{preset}: {times_us[-1]:.0f} µs per AP and frame, SER {row.ser:.2e}, "
            f"{row.fronthaul_bits / aps:,.0f} bits from each AP, "
            f"{row.busiest_link_bits:,.0f} bits on the busiest link"
        )
    print(
        f"Growth: {times_us[1] / times_us[0]:.2f} times the time, "
        f"{busiest_link_bits[1] / busiest_link_bits[0]:.2f} times the bits on the busiest link"
    )


def memory():
    """Measure the peak memory of city-1024 on each engine."""
    for engine in ("local", "ray"):
        peak_bytes, seconds = peak("city-1024", "--engine", engine, "--replicas", "1")
        print(f"city-1024 on {engine}: {peak_bytes / 2**30:.1f} GiB, {seconds:.0f} s")


def actors():
    """Measure the cost of an actor, from runs of one batch with 16 actors and with 64."""
    study = ["city-64", "--receiver", CLUSTERED_EP, "--frames", "16"]
    few_bytes, few_s = peak(*study, "--aps-per-actor", "4")
    many_bytes, many_s = peak(*study, "--aps-per-actor", "1")
    added = 64 - 16
    print(
        f"64 actors: {many_bytes / 2**30:.1f} GiB, {many_s:.0f} s; each actor takes "
        f"{(many_bytes - few_bytes) // added >> 20} MiB and {(many_s - few_s) / added:.2f} s"
    )


def replicas():
    """Compare one run with two replicas against two separate runs with half of the frames each."""
    half = ["--frames", "21600", "--replicas", "1"]
    separate_s = time_commands([*half, "--out", "first"], [*half, "--out", "second"])
    replicated_s = time_commands(["--frames", "43200", "--replicas", "2"])
    ratio = separate_s / replicated_s
    print(f"Two replicas: {ratio:.0%} of the frames per second of two separate runs")


def time_commands(*flags_of_each):
    """Time runs of grid-16 that start together, including their start-up and their reports."""
    command = [sys.executable, "-m", "cellfree", "run", "grid-16", "--engine", "local"]
    command += ["--receiver", "decentralized-ep", "--set", "users.power_dbm=10"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        runs = [subprocess.Popen(command + flags, cwd=folder, **quiet) for flags in flags_of_each]
        assert not any(run.wait() for run in runs)
        return time.perf_counter() - began


if __name__ == "__main__":
    keep_freed_memory()  # as the cellfree command does, whose speed this measures
    chosen = sys.argv[1:]
    for section in (cities, memory, actors, replicas):
        if not chosen or section.__name__ in chosen:
            section()
