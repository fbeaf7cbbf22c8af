"""A few points of each stored curve, simulated again on frames that the long run has not seen.

CURVES_SEED picks yet other frames. The stored runs have seed 0.
"""

import os

import pytest
from scipy import stats

import cellfree
from cellfree.scenario.loading import presets
from cellfree.study.plan import plan_study
from tests.curves import store

SEED = int(os.environ.get("CURVES_SEED", "1"))
TAIL = 1e-5  # on each side of each of some 200 comparisons

# A preset, a point on its waterfall, and the frames.
AGAIN = [
    ("aging-64x8", {"aps.antennas": 16}, 96),
    ("aging-64x8", {"aps.antennas": 48}, 32),
    ("city-1024", {}, 4),
    ("city-64", {}, 128),
    ("fronthaul-frontier", {}, 128),
    ("grid-16", {"users.power_dbm": 0}, 720),
    ("grid-16", {"users.power_dbm": 10}, 720),
    ("low-res-200x50", {"users.snr_db": -20}, 3),
    ("lte-4x4", {"users.snr_db": 2}, 12),
    ("ofdm-16x8", {"users.ebn0_db": 6}, 6),
    ("ofdm-64x8", {"users.ebn0_db": 6}, 2),
    ("stripe-24", {"users.power_dbm": -30}, 64),
    ("urban-100", {}, 16),
]


def plausible(frames, total, squares, fresh_frames):
    """Limits for the sum of a positive quantity over fresh frames, given its sums in a long run.

    The sum is taken as a gamma variable. One typical burst is added on each side, since a few
    bad frames hold most of it.
    """
    if not total:
        return 0, float("inf")
    mean = total / frames
    variance = fresh_frames * (squares / frames - mean**2) * (1 + fresh_frames / frames)
    scale, burst = variance / (fresh_frames * mean), squares / total - mean
    low, high = stats.gamma.ppf([TAIL, 1 - TAIL], fresh_frames * mean / scale, scale=scale)
    return low - burst, high + burst


def differences(preset, point, frames, **changes):
    """Words for each fresh count that the stored run makes implausible."""
    stored = {row["receiver"]: row for row in store.read(preset) if row["point"] == point}
    results = cellfree.run(preset, engine="local", frames=frames, seed=SEED, set=point | changes)
    found = []
    for fresh in store.counts(results):
        old = stored[fresh["receiver"]]
        assert fresh["trials"] * old["frames"] == old["trials"] * fresh["frames"]
        assert fresh["fronthaul_bits"] == pytest.approx(old["fronthaul_bits"], rel=0.1)
        for keys in (("frames", "errors", "squares"), ("nmse_frames", "nmse", "nmse_squares")):
            low, high = plausible(*(old[key] for key in keys), fresh[keys[0]])
            if not low <= fresh[keys[1]] <= high:
                limits = f"{low:.4g} to {high:.4g}"
                found.append(f"{fresh['receiver']}: {keys[1]} {fresh[keys[1]]:.4g}, not {limits}")
    return found


@pytest.mark.parametrize(("preset", "point", "frames"), AGAIN, ids=str)
def test_fresh_frames_agree_with_the_stored_curve(preset, point, frames):
    assert differences(preset, point, frames) == []


def test_half_a_decibel_of_noise_is_a_significant_difference():
    assert differences("grid-16", {"users.power_dbm": 0}, 720, **{"channel.noise_dbm": -95.5})


@pytest.mark.parametrize("preset", presets())
def test_every_row_of_every_preset_is_stored_and_some_are_simulated_again(preset):
    plan = plan_study(preset, {}, None)
    rows = [(stage.point.values, entry.label) for stage in plan.stages for entry in plan.entries]
    assert [(row["point"], row["receiver"]) for row in store.read(preset)] == rows
    assert preset in (name for name, *_ in AGAIN)
