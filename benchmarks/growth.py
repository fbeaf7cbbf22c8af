"""Multiplies one size at a time by ten, and compares the growth of the time with that of the job.

    python -m benchmarks.growth [WORD...]

Words pick rows and columns: a family, a receiver or a size, as in `baselines lsfd users`. The word
`fourfold` picks the last part, which gives small-cell four times the users. The last line counts
what grows faster than it should.

Ten times the size takes 10^e times the processor time on one core, without compiling and start-up.
A cell has the measured exponent e, and in brackets the one that the algorithm needs. That is the
largest among those of its declared operations, its fronthaul bits, the numbers in a frame, and any
work on statistics, all between the same two sizes. A frame's time includes drawing, messages and
scoring. The spectral efficiency has a row of its own, with the time per drop.
"""

import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import cellfree
from benchmarks.timing import timed
from cellfree.dsp import Flops
from cellfree.engine.allocator import keep_freed_memory
from cellfree.engine.cores import Cores
from cellfree.streams import BLOCK
from cellfree.study import monte_carlo
from cellfree.study.spectral_efficiency import analyse, spectral_efficiencies

SIZES = ("antennas", "users", "slots", "subcarriers", "aps")
NOISE = 0.15  # of an exponent, which is a factor of 1.4; larger arrays also leave the cache
LEAST_SECONDS = 0.15  # of one measurement
MOST_FOR_FOUR_TIMES_THE_USERS = 6


def local_sinrs(setting):
    """Count the MMSE combiners of all APs, each over its own antennas."""
    return setting.network.aps * Flops.mmse_combiners(setting.antennas, setting.users)


def central_sinrs(setting):
    """Count the MMSE combiners over all antennas."""
    return Flops.mmse_combiners(setting.network.aps * setting.antennas, setting.users)


def sharers_responses(setting):
    """Count each local combiner's response to the users of its pilot."""
    sharers = math.ceil(setting.users / setting.pilot_slots)
    return setting.network.aps * Flops.product(setting.users, setting.antennas, sharers)


def large_scale_weights(setting):
    """Count each user's optimal weights, by a system over the APs or over its pilot's users."""
    sharers = math.ceil(setting.users / setting.pilot_slots)
    fewer, more = sorted((setting.network.aps, sharers))
    return setting.users * (Flops.gram(fewer, more) + Flops.cholesky(fewer))


def all_responses(setting):
    """Count the response of every user to every precoder."""
    return Flops.product(setting.users, setting.network.aps * setting.antennas, setting.users)


class Network(NamedTuple):
    """A preset with changed keys, and for each of `SIZES` that it has, a key and its low value."""

    preset: str
    keys: dict
    sizes: dict

    def changed(self, keys=(), **lows):
        """Return this network with further keys, and with other low values of some sizes."""
        sizes = {size: (key, lows.get(size, low)) for size, (key, low) in self.sizes.items()}
        return Network(self.preset, self.keys | dict(keys), sizes)


class Case(NamedTuple):
    """One receiver or precoder on one network.

    `statistics` and `analysis` are functions that count, from a `Setting`, work that no receiver
    declares: that on the statistics of each frame, and that of a drop's spectral efficiency.
    """

    family: str
    name: str
    network: Network
    statistics: tuple[Callable, ...] = ()
    analysis: tuple[Callable, ...] = ()


FLAT = Network(
    "grid-16",
    {"users.power_dbm": 10, "users.count": 16, "frame.pilots": 8},
    {
        "antennas": ("aps.antennas", 4),
        "users": ("users.count", 16),
        "slots": ("frame.data", 40),
        "subcarriers": ("frame.parallel", 16),
        "aps": ("aps.count", 16),
    },
)
# The kernel of the local EP is compiled for each number of antennas, and slowly for many.
FLAT_EP = FLAT.changed({"users.count": 8}, antennas=1, slots=20)
# With few antennas, the messages of the iterations would hide the work on the antennas.
FLAT_ITERATIVE = FLAT.changed(antennas=32)
# In a short frame, the work on statistics would hide the work on the slots.
FLAT_LONG, FLAT_LONGER = FLAT.changed(slots=400), FLAT.changed(slots=2000)
SLOT = Network(
    "nr-16",
    {"users.power_dbm": 5},
    {
        "antennas": ("aps.antennas", 4),
        "users": ("users.count", 4),
        "subcarriers": ("frame.resource_blocks", 4),
        "aps": ("aps.count", 9),
    },
)
LOW_RESOLUTION = Network(
    "low-res-200x50",
    {"users.snr_db": -10, "aps.antennas": 100, "users.count": 16, "frame.data": 272},
    {"antennas": ("aps.antennas", 50), "users": ("users.count", 8), "slots": ("frame.data", 272)},
)
AGING = Network(
    "aging-64x8",
    {"aps.antennas": 64},
    {"antennas": ("aps.antennas", 32), "users": ("users.count", 4), "slots": ("frame.data", 64)},
)
OFDM = Network(
    "ofdm-16x8",
    {
        "users.ebn0_db": 8,
        "users.count": 4,
        "aps.antennas": 8,
        "channel.model": "rayleigh",
        "channel.taps": 4,
        "frame.subcarriers": 80,
        "frame.symbols": 4,
    },
    {
        "antennas": ("aps.antennas", 8),
        "users": ("users.count", 2),
        "slots": ("frame.symbols", 4),
        "subcarriers": ("frame.subcarriers", 64),
    },
)

LARGE_SCALE = local_sinrs, sharers_responses, large_scale_weights
CENTRAL_PRECODING = central_sinrs, all_responses
LOCAL_PRECODING = local_sinrs, all_responses
CASES = [
    Case("local", "small-cell", FLAT, analysis=(local_sinrs,)),
    Case("centralized", "centralized-lmmse", FLAT, analysis=(central_sinrs,)),
    Case("large-scale", "lsfd", FLAT_LONG, LARGE_SCALE, LARGE_SCALE),
    Case("consensus", "decentralized-ep", FLAT_EP),
    Case("lean", "lean-ep", FLAT_EP),
    Case("gram", "gram-ep", FLAT.changed({"users.count": 8}, users=6, slots=20)),
    Case("baselines", "fd-feedforward", FLAT),
    Case("baselines", "cg", FLAT_ITERATIVE),
    Case("baselines", "admm", FLAT_ITERATIVE),
    Case("baselines", "consensus-lmmse", FLAT_ITERATIVE),
    Case("baselines", "distributed-ep", FLAT.changed(antennas=2, slots=10)),
    Case("slot", "small-cell", SLOT),
    Case("slot", "centralized-lmmse", SLOT),
    Case("slot", "gram-ep@cpu:feedback=true", SLOT),
    Case("single-site", "vb", LOW_RESOLUTION),
    Case("single-site", "kalman-ep", AGING),
    Case("single-site", "ep-qa-l", OFDM),
    Case("single-site", "bp-mf-ep", OFDM),
    Case("precoders", "p-mmse", FLAT_LONGER, CENTRAL_PRECODING, CENTRAL_PRECODING),
    Case("precoders", "lp-mmse", FLAT_LONGER, LOCAL_PRECODING, LOCAL_PRECODING),
]


class Cost(NamedTuple):
    """The time of a frame or a drop, the counts with which it may grow, and how many were timed."""

    seconds: float
    counts: list[float]
    frames: int


def seconds_each(seconds_of, step, fewest=0):
    """Return the time for one thing, and how many were timed: a multiple of `step`."""
    seconds, count = seconds_of(step), step  # this call may compile, so it only guides the next
    while True:
        count = max(fewest, step * math.ceil(count / step * 1.3 * LEAST_SECONDS / seconds))
        if (seconds := seconds_of(count)) >= LEAST_SECONDS:
            return seconds / count, count


def costs(case, keys, fewest_frames=0):
    """Return the `Cost` of a frame, and then that of a drop if the case has an analysis."""
    keys = case.network.keys | keys
    kind = "precoders" if case.family == "precoders" else "receivers"
    options = {"set": keys, "engine": "local", "replicas": 1, kind: case.name}
    rows, no_analysis = [], mock.Mock(return_value=[{}])

    def seconds_of_frames(frames):
        seconds = Counter()
        with (
            timed(monte_carlo.Study, "run", "frames", seconds),
            mock.patch.object(monte_carlo, "spectral_efficiencies", no_analysis),
        ):
            rows.extend(cellfree.run(case.network.preset, frames=frames, **options).rows)
        return seconds["frames"]

    # Frames that stand side by side count as one frame of that many subcarriers.
    parallel = keys.get("frame.parallel", 1)
    step = 1 if case.family == "slot" else max(BLOCK, parallel)
    seconds, frames = seconds_each(seconds_of_frames, step, step * math.ceil(fewest_frames / step))
    job, air, _ = no_analysis.call_args.args
    setting = job.setting
    antennas = setting.network.aps * setting.antennas
    coefficients = antennas * setting.users * math.prod(setting.fading.shape)
    numbers = [antennas * setting.slots, coefficients, setting.users * setting.data_slots]
    counts = [rows[-1].flops, rows[-1].fronthaul_bits, *numbers]
    counts += [count(setting) for count in case.statistics]
    of_frame = Cost(parallel * seconds, [parallel * count for count in counts], frames)
    if not case.analysis:
        return [of_frame]

    analysed = {}

    def seconds_of_drops(frames):
        began = time.process_time()
        (fields,) = spectral_efficiencies(job, air, analyse(job, air, frames, Cores()))
        analysed["share"] = fields["se_drops"] / frames  # a long run analyses only some frames
        return time.process_time() - began

    seconds, frames = seconds_each(seconds_of_drops, 2)
    counts = [coefficients, *(count(setting) for count in case.analysis)]
    return [of_frame, Cost(seconds / analysed["share"], counts, frames)]


def exponents(small, large):
    """Return the measured exponent and the needed one, between two `Cost`s."""
    ratios = [many / few for few, many in zip(small.counts, large.counts, strict=True) if few]
    return math.log10(large.seconds / small.seconds), math.log10(max(ratios))


def is_above(measured, needed):
    return measured > needed + NOISE


def growth(case, size):
    """Return the `exponents` of a frame and of any analysis, measured again if one is above."""
    key, low = case.network.sizes[size]
    if size in ("slots", "subcarriers"):  # no formula of a spectral efficiency depends on these
        case = case._replace(analysis=())

    def measure():
        small = costs(case, {key: low})
        # Each batch costs a fixed time for each AP. So more APs must get as many frames to spread
        # it over, and any other size gets as much time.
        large = costs(case, {key: 10 * low}, small[0].frames if size == "aps" else 0)
        return list(map(exponents, small, large))

    found = measure()
    return list(map(min, found, measure())) if any(is_above(*each) for each in found) else found


def print_case(case, sizes):
    """Print a case's rows, and return the number of exponents that are above the needed ones."""
    found = {size: growth(case, size) for size in sizes if size in case.network.sizes}
    labels = [f"`{case.name}`", "its spectral efficiency"][: 2 if case.analysis else 1]
    for index, label in enumerate(labels):
        cells = [cell(*found[size][index]) if found.get(size, [])[index:] else "" for size in sizes]
        print_row("" if index else case.family, label, cells)
    return sum(is_above(*each) for pairs in found.values() for each in pairs)


def cell(measured, needed):
    return f"{measured:.2f} ({needed:.2f}){' ABOVE' if is_above(measured, needed) else ''}"


def print_row(family, name, cells):
    """Print a row of a Markdown table."""
    padded = " | ".join(f"{each:17}" for each in cells)
    print(f"| {family:11} | {name:27} | {padded} |", flush=True)


def seconds_of_small_cell(users, pilots, frames):
    """Time a whole run, with its plan, its survey and its spectral efficiency."""
    keys = {"users.power_dbm": 10, "users.count": users, "frame.pilots": pilots}
    began = time.process_time()
    cellfree.run(
        "grid-16", set=keys, receivers="small-cell", frames=frames, engine="local", replicas=1
    )
    return time.process_time() - began


def fourfold():
    """Print what four times the users cost small-cell, and return how often that is too much."""
    print("Four times the users cost a whole run of small-cell these times the time:")
    seconds_of_small_cell(8, 6, 16)  # loads the modules
    ratios = []
    for users, frames in ((8, 400), (40, 48), (100, 16)):
        fixed, growing = (
            sorted(
                seconds_of_small_cell(4 * users, more, frames)
                / seconds_of_small_cell(users, pilots, frames)
                for _ in range(3)
            )[1]
            for pilots, more in ((6, 6), ("users", "users"))
        )
        print(
            f"{users:4} → {4 * users:3} users: {fixed:.1f} with 6 pilots, "
            f"{growing:.1f} with a pilot for each user",
            flush=True,
        )
        ratios += [fixed, growing]
    return sum(ratio > MOST_FOR_FOUR_TIMES_THE_USERS for ratio in ratios)


def main(words):
    of_rows = dict.fromkeys(word for case in CASES for word in (case.family, case.name))
    known = [*of_rows, *SIZES, "fourfold"]
    if unknown := words.difference(known):
        return f"{min(unknown)} is none of: {', '.join(known)}"
    keep_freed_memory()  # as the cellfree command does, whose speed this measures
    logging.getLogger("cellfree").setLevel(logging.ERROR)
    above = 0
    if words != {"fourfold"}:
        sizes = [size for size in SIZES if size in words] or SIZES
        chosen = [case for case in CASES if words & {case.family, case.name}] or CASES
        print_row("Family", "Receiver", sizes)
        print_row("---", "---", ["---"] * len(sizes))
        above += sum(print_case(case, sizes) for case in chosen)
    if not words or "fourfold" in words:
        above += fourfold()
    print(f"Above what is needed: {above}")
    return 0


if __name__ == "__main__":
    sys.exit(main(set(sys.argv[1:])))
