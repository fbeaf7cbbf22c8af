"""Sweeps every receiver away from its preset, and lists each case in which it fails.

    python -m benchmarks.robustness [--frames N] [--receiver NAME]... [WORD...]

Each case changes one or two keys of a small scenario, and is run at rising powers on the same
frames. A receiver fails a case in either of two ways:

- **More power gives more errors** than some lower power did.
- **It falls behind pilot-only LMMSE,** which is `centralized-lmmse` on the same frames. This test
  leaves out the receivers that are weaker by design.

The errors are the SER, or with a code the BLER. They count as more if they exceed 1.2 times the
other figure plus 2e-4, and if that figure also lies below their 95% interval.

Each failure is listed with the warning that the run gave for that receiver. The exit status is 1 if
there is a failure without a warning. With WORDs, only the cases whose names hold one of them run.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import cellfree

LMMSE = "centralized-lmmse"

CELL_FREE = [
    *("decentralized-ep", "decentralized-ep:schedule=sweep", "lean-ep", "gram-ep", "vl-ep"),
    *("fusion-ep", "centralized-ep", "stripe-lmmse", "perfect-csi"),
    *("lsfd", "local-mmse", "small-cell", "p-rzf", "lp-mmse", "mr"),
]
WITH_CODECS = [
    *("gram-ep:codec=bfp9", "gram-ep:codec=float16", "stripe-lmmse:codec=bfp9"),
    *("centralized-ep:codec=bfp9", "centralized-ep:codec=float16"),
    *(f"decentralized-ep:schedule=sweep,codec={name}" for name in ("float16", "llr4", "changes4")),
    *("fusion-ep:codec=llr4", "decentralized-ep:max_users=6"),
    *(f"gram-ep@cpu:codec={name}" for name in ("ecq13", "oran9", "refine30")),
]
SINGLE_SITE = ["vb", "soft-mmse", "big-amp", "kalman-ep", "kf-m", "ks-m", "sb-em", "r-als"]
OFDM = [
    *("ep-qa-l", "ep-qa", "bp-ga", "bp-mf", "bp-mf-m", "mfb"),
    *("bp-mf-ep", "bp-mf-exact", "bp-mf-extrinsic", "bp-mf-original", "jmap"),
]
# They combine at each AP alone, or leave out the estimation errors.
WEAKER_BY_DESIGN = {"lsfd", "local-mmse", "small-cell", "lp-mmse", "mr", "p-rzf"}

POWERS = {"users.power_dbm": [10, 30, 50, 70]}
SNRS = {"users.snr_db": [10, 30, 50, 70]}


@dataclass(frozen=True)
class Case:
    """A scenario, as changes to the default one. `levels` is the sweep of the power."""

    name: str
    receivers: list[str]
    levels: dict
    changes: dict
    share_of_frames: float = 1.0


def sparse_channels(path: Path) -> str:
    """Write channels like a ray tracer's: one to three paths per link, and often none at all."""
    rng = np.random.default_rng(0)
    frames, aps, antennas, users, paths = 512, 8, 4, 8, 3
    links = frames, aps, 1, users
    mean_gain = 10 ** (rng.uniform(-120, -65, links) / 10) * (rng.random(links) < 0.6)
    mean_gain[:, 0] = np.maximum(mean_gain[:, 0], 1e-10)  # every user reaches some AP
    path_gain = mean_gain[..., None] * rng.dirichlet(np.full(paths, 0.3), links)
    turns = rng.random((*links, paths))
    turns = turns + np.arange(antennas)[:, None, None] * rng.uniform(-0.5, 0.5, (*links, paths))
    h = (np.sqrt(path_gain) * np.exp(2j * np.pi * turns)).sum(-1)
    np.savez(path, h=h, gain=mean_gain[:, :, 0])
    return str(path)


def cases(folder: Path) -> Iterator[Case]:
    """Yield every case. A file of channels is written into `folder`."""
    traced = {"channel.file": sparse_channels(folder / "sparse.npz")}
    coded = {"frame.code": "ldpc", "frame.data": 48}
    cell_free = {
        "the default grid": ({}, 1),
        "indoors, 10 m apart": ({"aps.spacing_m": 10}, 1),
        "500 m apart": ({"aps.spacing_m": 500}, 1),
        "1 antenna": ({"aps.antennas": 1}, 1),
        "4 APs of 8 antennas": ({"aps.count": 4, "aps.antennas": 8}, 0.5),
        "3 APs, fewer antennas than users": ({"aps.count": 3}, 1),
        "1 user per pilot": ({"frame.pilots": 8}, 1),
        "4 users per pilot": ({"frame.pilots": 2}, 1),
        "100 data slots": ({"frame.data": 100}, 0.25),
        "bpsk": ({"frame.modulation": "bpsk"}, 0.5),
        "16qam": ({"frame.modulation": "16qam"}, 0.25),
        "64qam": ({"frame.modulation": "64qam", "aps.count": 9}, 0.125),
        "ldpc": (coded, 0.25),
        "a channel file": (traced, 1),
        "correlated antennas": ({"channel.model": "local-scattering"}, 1),
        "a line of sight": ({"channel.rician_k_db": 10}, 1),
        "aging": ({"channel.doppler": 0.002}, 0.5),
        "4-bit ADCs": ({"aps.adc_bits": 4}, 1),
        "other cells": ({"channel.cross_gain": 0.01}, 1),
    }
    for name, (changes, share) in cell_free.items():
        yield Case(name, CELL_FREE, POWERS, changes, share)
    yield Case("codecs on the default grid", WITH_CODECS, POWERS, {})
    yield Case("codecs on a channel file", WITH_CODECS, POWERS, traced)

    one_site = {"aps.count": 1, "aps.antennas": 16, "users.count": 4}
    one_site |= {"frame.pilots": 4, "frame.data": 48}
    single_site = {
        "16 antennas": {},
        "4 antennas": {"aps.antennas": 4},
        "2 users per pilot": {"frame.pilots": 2, "users.gain_spread": 10},
        "16qam": {"frame.modulation": "16qam"},
        "64qam": {"frame.modulation": "64qam"},
        "ldpc": coded,
        "3-bit ADCs": {"aps.adc_bits": 3},
        "aging": {"channel.doppler": 0.01},
    }
    for name, changes in single_site.items():
        yield Case(f"one site, {name}", SINGLE_SITE, SNRS, one_site | changes, 0.25)
    yield Case("one site, path loss", SINGLE_SITE, POWERS, one_site, 0.25)

    grid = {"aps.count": 1, "aps.antennas": 8, "users.count": 2, "frame.code": "rsc"}
    grid |= {"frame.subcarriers": 64, "frame.symbols": 4, "channel.taps": 4}
    ofdm = {
        "8 antennas": {},
        "2 antennas": {"aps.antennas": 2},
        "16qam": {"frame.modulation": "16qam"},
        "no code": {"frame.code": "none"},
    }
    for name, changes in ofdm.items():
        yield Case(f"OFDM, {name}", OFDM, SNRS, grid | changes, 0.0625)


def errors(row: cellfree.Row) -> tuple[float, float]:
    """Return a row's error rate, and the lower end of its interval."""
    if row.bler is not None:
        return row.bler, row.bler_interval[0]
    return row.ser, row.ser_interval[0]


def is_worse(row: cellfree.Row, other: cellfree.Row) -> bool:
    """Return whether `row` has clearly more errors than `other`."""
    (rate, at_least), (other_rate, _) = errors(row), errors(other)
    return rate > 1.2 * other_rate + 2e-4 and at_least > other_rate


def failures(rows: list[cellfree.Row], lmmse: list[cellfree.Row]) -> Iterator[str]:
    """Yield how a receiver fails, given its rows and those of LMMSE, if any, by rising power."""
    if any(is_worse(row, lower) for index, row in enumerate(rows) for lower in rows[:index]):
        yield "more power gives more errors"
    if any(is_worse(row, linear) for row, linear in zip(rows, lmmse, strict=False)):
        yield f"behind LMMSE's {curve(lmmse)}"


def curve(rows: list[cellfree.Row]) -> str:
    return " ".join(f"{errors(row)[0]:.1e}" for row in rows)


def run_case(case: Case, receivers: list[str], frames: int) -> int:
    """Print the failures of one case, and return the number of those that came with no warning."""

    def run(receiver: str) -> cellfree.Results:
        options = {"frames": max(16, int(frames * case.share_of_frames)), "engine": "local"}
        return cellfree.run({}, receivers=receiver, set=case.changes | case.levels, **options)

    print(f"{case.name}: {case.levels}", flush=True)
    lmmse = [] if "frame.subcarriers" in case.changes else run(LMMSE).rows
    silent = 0
    for receiver in [LMMSE, *receivers] if lmmse else receivers:
        try:
            results = run(receiver)
        except cellfree.InputError as refusal:
            print(f"    refused: {refusal}")
            continue
        found = list(failures(results.rows, [] if receiver in WEAKER_BY_DESIGN else lmmse))
        if found:
            label = results.rows[0].label
            warnings = [text for text in results.warnings if text.startswith(f"{label}: ")]
            silent += not warnings
            print(f"    {receiver}: {curve(results.rows)}: {'; '.join(found)}")
            for text in warnings or ["NO WARNING"]:
                print(f"        {text.removeprefix(f'{label}: ')}", flush=True)
    return silent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="run only the cases whose names hold one of these")
    parser.add_argument("--frames", type=int, default=512, help="per power, in the quickest cases")
    parser.add_argument("--receiver", action="append", help="run only this receiver")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the warnings that matter are printed with the failures
    silent = 0
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder)):
            receivers = [name for name in case.receivers if name in (arguments.receiver or [name])]
            if receivers and any(word in case.name for word in arguments.words or [""]):
                silent += run_case(case, receivers, arguments.frames)
    print(f"{silent} failures came with no warning.")
    sys.exit(bool(silent))


if __name__ == "__main__":
    main()
