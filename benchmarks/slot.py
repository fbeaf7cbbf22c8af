"""The speed and the memory of the 5G slot.

    python -m benchmarks.slot [--reference PATH/slot_numpy.py] [--peers FOLDER] [PART...]

Times are processor time on one core, without start-up. Both sides of a comparison in this process
have the allocator as `cellfree run` sets it. The parts are:

    reference  The turbo receiver on nr-16, in turns with the plain NumPy implementation.
    sionna     The conventional receiver at one site, beside Sionna's on the same received slots.
    width      The time that ten times the resource blocks take.
    memory     The peak memory of nr-100mhz on each engine.
"""

import argparse
import dataclasses
import importlib.util
import itertools
import time
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from apnode import TurboDetector
from benchmarks.memory import peak
from benchmarks.peers.sionna_process import Sionna
from benchmarks.timing import on_cores
from cellfree.engine.allocator import keep_freed_memory
from cellfree.engine.sizing import batch_frames
from cellfree.engine.worker import Worker
from cellfree.fronthaul.network import CPU
from cellfree.study.plan import plan_study

REFERENCE = Path(__file__).resolve().parents[2] / "shared/reference/slot_numpy.py"
PARTS = ("reference", "sionna", "width", "memory")
TURBO = "gram-ep@cpu:feedback=true"
TURNS = 5

SITE = {
    "aps": {"count": 1, "antennas": 8},
    "users": {"count": 4},
    "channel": {"profile": "tdl-c", "delay_spread_ns": 300, "doppler_hz": 200},
    "frame": {"waveform": "nr", "resource_blocks": 24, "subcarrier_khz": 30, "mcs": 13}
    | {"dmrs_symbols": [2, 11], "dmrs_ports": 4},
}
SNR_STEP_DB = 0.25
SITE_BATCHES = [1, 1, 1, 1, 2, 2, 4, 4, 16]
# Sionna's estimator, its decoder's rule and iterations, and the SNR in dB; first its defaults.
# Its LMMSE estimator is left out, since that takes seconds for a slot, and 15 GB for a batch.
SIONNA_RECEIVERS = [
    ("lin", "boxplus-phi", 20, 4),
    ("lin_time_avg", "offset-minsum", 8, 5),
]


def timed(work, *arguments, **options):
    """Return the processor time of a call, and its result."""
    began = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - began, result


def nr_16(receiver, keys, slots):
    """Return a function that runs the next slots, and returns the seconds and the BLER.

    Drawing, every message and scoring count. A first slot has loaded the kernels and the tables.
    """
    job = plan_study("nr-16", keys, [receiver]).stages[0].job
    job.prepare()
    worker = Worker(dataclasses.replace(job, keeps_estimates=True), job.nodes)
    worker.run(range(1))
    size, starts = batch_frames(job), itertools.count(0, slots)

    def run(first):
        failures = 0.0
        for start in range(first, first + slots, size):
            frames = range(start, min(start + size, first + slots))
            batch = job.air.batch(frames, *job.aps_needed_by(job.nodes))
            decided = worker.run(batch)[0].estimates[CPU].messages
            failures += len(frames) * _bler(decided, batch.messages)
        return failures / slots

    return lambda: timed(run, next(starts))


def beside_reference(path, slots=(140, 24)):
    """The turns differ, since each has slots of its own, and a few take many rounds."""
    spec = importlib.util.spec_from_file_location("slot_numpy", path)
    reference = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(reference)
    fading, rng = reference.Fading(200), np.random.default_rng(0)

    def run_reference(power_dbm, count):
        drawn = (reference.draw(rng, power_dbm, fading) for _ in range(count))
        return 1 - np.mean([reference.RECEIVERS["turbo"](slot)[0] for slot in drawn])

    for power_dbm in (2, 5):
        run = nr_16(TURBO, {"users.power_dbm": power_dbm}, slots[0])
        run_reference(power_dbm, 1)  # this loads the decoder's kernel
        turns = [(run(), timed(run_reference, power_dbm, slots[1])) for _ in range(TURNS)]
        seconds, blers = np.transpose(turns, (2, 1, 0))
        ours, theirs = 1e3 * seconds / np.array(slots)[:, None]
        ratios = theirs / ours
        ratio = np.median(ratios)
        print(
            f"{TURBO} at {power_dbm} dBm: {ours.mean():.1f} ms a slot at a BLER of "
            f"{blers[0].mean():.4f}, reference {theirs.mean():.0f} ms at {blers[1].mean():.4f}: "
            f"a median of {ratio:.1f} times, from {ratios.min():.1f} to {ratios.max():.1f} "
            f"(target 10: {_verdict(ratio >= 10)})",
            flush=True,
        )


def at_one_site(snr_db):
    """Return the seconds for a slot and the BLER of `small-cell`, and Sionna's inputs and truth.

    The slots are drawn beforehand. Our time includes the scoring, which Sionna is spared.
    """
    job = plan_study(SITE, {"users.snr_db": snr_db}, ["small-cell"]).stages[0].job
    job.prepare()
    batch = job.air.batch(range(sum(SITE_BATCHES)), [0], [0])
    worker = Worker(dataclasses.replace(job, keeps_estimates=True), job.nodes)
    runs = [timed(worker.run, batch) for _ in range(3)]
    decided = runs[0][1][0].estimates[0].messages
    grid, gain = job.setting.grid, 10 ** (snr_db / 10)
    inputs = {
        "y": (grid.spread(batch.observations[0].samples) / np.sqrt(gain)).astype("c8"),
        "noise": 1 / gain,
        "users": SITE["users"]["count"],
        "mcs": SITE["frame"]["mcs"],
        "batches": SITE_BATCHES,
    }
    seconds = min(seconds for seconds, _ in runs) / len(decided)
    return seconds, _bler(decided, batch.messages), inputs, batch.messages


def beside_sionna(sionna):
    """Our SNR is lowered until we err as often as Sionna, and our time there counts."""
    for estimator, update, iterations, snr_db in SIONNA_RECEIVERS:
        ours, bler, inputs, truth = at_one_site(snr_db)
        choices = {"estimator": estimator, "update": update, "iterations": iterations}
        theirs, bits = sionna.run(inputs | choices, "sionna_pusch.py")
        their_bler = _bler(bits, truth)
        print(
            f"Sionna with {estimator}, and {iterations} iterations of {update}, at {snr_db} dB: "
            f"{1e3 * theirs:.0f} ms a slot at a BLER of {their_bler:.3f}; ours is {bler:.3f}"
        )
        while bler < their_bler:
            snr_db -= SNR_STEP_DB
            ours, bler, *_ = at_one_site(snr_db)
        print(
            f"  small-cell at {snr_db} dB: {1e3 * ours:.1f} ms at {bler:.3f}: "
            f"{theirs / ours:.1f} times (target 10: {_verdict(theirs >= 10 * ours)})",
            flush=True,
        )


def by_width(receiver, narrow, slots):
    """Both widths get as many resource elements. A wider slot may take another number of rounds."""
    run_round, rounds = TurboDetector.run_round, []

    def counting(detector, frames, information):
        rounds.append(frames.sum())
        return run_round(detector, frames, information)

    def per_slot(run, count):
        rounds.clear()
        return run()[0] / count, sum(rounds) / count

    runs = [
        (nr_16(receiver, {"users.power_dbm": 5, "frame.resource_blocks": blocks}, count), count)
        for blocks, count in ((narrow, 10 * slots), (10 * narrow, slots))
    ]
    with mock.patch.object(TurboDetector, "run_round", counting):
        turns = [[per_slot(*each) for each in runs] for _ in range(TURNS)]
    (short, few), (long, many) = np.mean(turns, axis=0)
    per_round = long / many / (short / few)
    print(
        f"{receiver}, {narrow} and {10 * narrow} resource blocks: {1e3 * short:.1f} and "
        f"{1e3 * long:.0f} ms a slot, in {few:.2f} and {many:.2f} rounds: {long / short:.1f} "
        f"times, and {per_round:.1f} for a round (target 12: {_verdict(per_round <= 12)})",
        flush=True,
    )


def memory():
    """Pages that processes share count once. This needs Linux."""
    for engine in ("local", "ray"):
        size, seconds = peak("nr-100mhz", "--engine", engine, kind="pss")
        verdict = f"target 4: {_verdict(size < 4e9)}"
        print(
            f"nr-100mhz on {engine}: {size / 1e9:.2f} GB ({verdict}), {seconds:.0f} s", flush=True
        )


def _bler(decided, truth):
    return (decided.reshape(truth.shape) != truth).any(-1).mean()


def _verdict(is_met):
    return "met" if is_met else "MISSED"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--reference", type=Path, default=REFERENCE, help="the NumPy program")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="Sionna's environment")
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if unknown := sorted(set(parts) - set(PARTS)):
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")

    keep_freed_memory()
    with on_cores(1), threadpool_limits(1):
        if "reference" in parts and arguments.reference.exists():
            beside_reference(arguments.reference)
        elif "reference" in parts:
            print("Skipped: slot_numpy.py is missing; name it with --reference.")
        if "sionna" in parts:
            try:
                sionna = Sionna(arguments.peers.absolute())
            except OSError:
                print("Skipped: Sionna is missing; make peers installs it.")
            else:
                beside_sionna(sionna)
        if "width" in parts:
            for receiver in ("centralized-lmmse", TURBO):
                by_width(receiver, 4, 4)
                by_width(receiver, 27, 1)
    if "memory" in parts:
        memory()


if __name__ == "__main__":
    main()
