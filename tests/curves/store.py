"""Makes and reads the stored curves. After a change that is meant to move one, run

    python -m tests.curves.store [--all] [PRESET...]

Each preset has a long run of all its points, and short runs of one or two, on other frames. The
command repeats the short runs, and then the long run for only those receivers whose short runs have
changed. With --all, it repeats the long run for every receiver.
"""

import argparse
import json
import math
from unittest import mock

import cellfree
from cellfree.study import monte_carlo
from cellfree.study.plan import plan_study
from tests.helpers import DATA

LONG_FRAMES = {
    "aging-64x8": 800,
    "city-1024": 48,
    "city-64": 1500,
    "crossover": 480,
    "deadline": 960,
    "fronthaul-frontier": 3000,
    "grid-16": 8000,
    "low-res-200x50": 32,
    "lte-4x4": 128,
    "nr-16": 48,
    "nr-100mhz": 1,
    "ofdm-16x8": 96,
    "ofdm-64x8": 48,
    "stripe-24": 400,
    "urban-100": 240,
    "user-centric": 48,
}

# A preset with too many points is stored with these keys fixed. The sizes are those of grid-16,
# whose kernels are compiled anyway.
FIXED_KEYS = {
    "crossover": {
        "users.count": 8,
        "frame.pilots": 6,
        "frame.data": 10,
        "fronthaul.topology": "chain",
        "fronthaul.packets": "ecpri",
        "fronthaul.deliver_to": "all",
    },
    "deadline": {"compute.cpu_gflops": 50, "fronthaul.deadline_us": 150},
}

# The changed keys and the frames of each short run. Every receiver errs often in one of them.
SHORT_RUNS = {
    "aging-64x8": [({"aps.antennas": 16}, 48)],
    "city-1024": [({}, 2)],
    "city-64": [({}, 48)],
    "crossover": [({"aps.antennas": 2}, 48)],
    "deadline": [({}, 96)],
    "fronthaul-frontier": [({}, 48), ({"users.power_dbm": 0}, 16)],
    "grid-16": [({"users.power_dbm": 0}, 480), ({"users.power_dbm": 10}, 160)],
    "low-res-200x50": [({"users.snr_db": -24}, 1), ({"users.snr_db": -21}, 1)],
    "lte-4x4": [({"users.snr_db": 2}, 6)],
    "nr-16": [({"users.power_dbm": -6}, 2)],
    "nr-100mhz": [({"frame.resource_blocks": 32, "users.count": 4, "users.power_dbm": -10}, 1)],
    "ofdm-16x8": [({"users.ebn0_db": 5}, 3)],
    "ofdm-64x8": [({"users.ebn0_db": 5}, 1)],
    "stripe-24": [({"users.power_dbm": -30}, 24)],
    "urban-100": [({}, 2), ({"users.power_dbm": -10}, 2)],
    "user-centric": [({"users.power_dbm": -5, "aps.power_dbm": -5}, 1)],
}
SHORT_SEED = 1  # the long runs have the presets' seed, 0

# What rounding may change, as (relative, absolute). Processors differ in the order of their sums
# and in fused multiply-adds, and that can tip a decision or a quantizer.
ROUNDING = {
    "frames": (0, 0),
    "trials": (0, 0),
    "errors": (0.01, 2),
    "nmse": (0.003, 0),
    "fronthaul_bits": (0.002, 0),
    "latency_s": (0.002, 0),
    "se_mean": (1e-4, 0),
}
# A decoder in the loop amplifies rounding, so these presets get five times the relative tolerance.
CODED = {"low-res-200x50", "lte-4x4", "nr-16", "nr-100mhz", "ofdm-16x8", "ofdm-64x8"}


def counts(results):
    """For each row: the errors that count in the end, and the sums of the frames' NMSE."""
    tallies = [tally for point in results.progress for tally in point.tallies]
    return [
        {"point": row.point, "receiver": row.label, "fronthaul_bits": row.fronthaul_bits}
        | tally.decisive.model_dump()
        | tally.model_dump(include={"nmse_frames", "nmse", "nmse_squares"})
        for row, tally in zip(results.rows, tallies, strict=True)
    ]


def short_runs(preset, changes=()):
    """Simulate a preset's short runs, with further changes if given, and return their rows."""
    rows = []
    for point, frames in SHORT_RUNS[preset]:
        keys = FIXED_KEYS.get(preset, {}) | point | dict(changes)
        options = {"frames": frames, "seed": SHORT_SEED, "set": keys}
        results = cellfree.run(preset, engine="local", **options)
        for counted, row in zip(counts(results), results.rows, strict=True):
            rows.append(
                counted | {"point": point} | row.model_dump(include={"latency_s", "se_mean"})
            )
    return rows


def differences(preset, fresh):
    """Return (receiver, words) for each figure that differs by more than rounding can explain."""
    stored, factor, found = read(f"short/{preset}"), 5 if preset in CODED else 1, []
    for new in fresh:
        old = find(stored, new) or {}
        for name, (relative, absolute) in ROUNDING.items():
            was, now = old.get(name), new[name]
            are_numbers = was is not None and now is not None
            if was != now and not (
                are_numbers and math.isclose(was, now, rel_tol=factor * relative, abs_tol=absolute)
            ):
                found.append((new["receiver"], f"{name} at {new['point']} is {now}, not {was}"))
    return found


def find(rows, wanted):
    """Return the row that has the point and the receiver of `wanted`, or None."""
    key = wanted["point"], wanted["receiver"]
    return next((row for row in rows if (row["point"], row["receiver"]) == key), None)


def planned_rows(preset):
    """Return the point and the receiver of each row of a preset."""
    plan = plan_study(preset, FIXED_KEYS.get(preset, {}), None)
    return [
        {"point": stage.point.values, "receiver": entry.label}
        for stage in plan.stages
        for entry in plan.entries
    ]


def read(name):
    path = DATA / f"curves/{name}.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else []


def write(name, rows):
    lines = ",\n".join(map(json.dumps, rows))
    (DATA / f"curves/{name}.json").write_text(f"[\n{lines}\n]\n", "utf-8")


def long_run(preset, labels):
    """Simulate all points for these receivers, without the costly spectral efficiencies."""
    tables = plan_study(preset, FIXED_KEYS.get(preset, {}), None).resolved()
    rows = iter(planned_rows(preset))
    for kind in ("receiver", "precoder"):
        tables[kind] = [each for each in tables.get(kind, []) if next(rows)["receiver"] in labels]
    planned = [row for row in planned_rows(preset) if row["receiver"] in labels]
    with mock.patch.object(monte_carlo, "spectral_efficiencies", return_value=[{}] * len(labels)):
        results = cellfree.run(tables, engine="local", frames=LONG_FRAMES[preset], progress=True)
    return [row | names for row, names in zip(counts(results), planned, strict=True)]


def store(preset, everything):
    short, long, planned = short_runs(preset), read(preset), planned_rows(preset)
    stale = {row["receiver"] for row in planned if everything or not find(long, row)}
    for receiver, words in differences(preset, short):
        print(f"{preset}, {receiver}: {words}")
        if not words.startswith(("se_mean", "latency_s")):  # a long run stores neither
            stale.add(receiver)
    if stale:
        long = long_run(preset, stale) + long
    write(preset, [find(long, row) for row in planned])
    write(f"short/{preset}", short)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Store the presets' curves again.")
    parser.add_argument("presets", nargs="*", default=list(SHORT_RUNS), metavar="PRESET")
    parser.add_argument("--all", action="store_true", help="repeat every receiver's long run")
    arguments = parser.parse_args()
    for name in arguments.presets:
        store(name, arguments.all)
