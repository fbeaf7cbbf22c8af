"""User-centric clusters, their pilots and the fractional powers, and the keys that select them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellfree import InputError
from cellfree.cli.arguments import parse_settings
from cellfree.phy.clusters import assign_at_masters, form_clusters, fractional_powers
from cellfree.phy.transmitter import with_data_power
from cellfree.scenario.drops import first_clusters
from cellfree.scenario.loading import load
from cellfree.study.plan import plan_without_receivers
from tests import vectors

DCC = {"aps.clustering": "dcc", "frame.pilot_assignment": "dcc"}
FRACTIONAL = {"users.power_rule": "fractional"}
THREE = {"aps.count": 4, "users.count": 3, "frame.pilots": 2}


def air_of(changes):
    return plan_without_receivers({}, changes).stages[0].deployment.air


def whole_batch(air, frames):
    return air.batch(frames, range(len(air.sites)), range(len(air.sites)))


@pytest.mark.parametrize("name", vectors.NETWORKS)
def test_clusters_pilots_and_fractional_powers_are_the_monographs(name, tmp_path):
    network, air = vectors.load(name), air_of(vectors.keys(name, tmp_path) | FRACTIONAL)
    first = first_clusters(air)
    assert first.masters.tolist() == network["master_ap"]
    assert first.pilots.tolist() == network["pilot_of_user"]
    assert first.serves.tolist() == network["serves"]
    assert first.positions_m is None
    last = air.batch(range(2), [8], [8]).observations[8]
    assert last.serves[1].tolist() == network["serves"][8]
    powers_mw = network["uplink_power_mw"] * last.data_power[1]
    assert powers_mw == pytest.approx(network["power_mw"]["ul_fractional"], rel=1e-4)


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 7), st.integers(1, 4))
def test_the_rules_equal_plain_loops_with_ties_zeros_and_unused_pilots(seed, aps, users, pilots):
    rng = np.random.default_rng(seed)
    gains = rng.choice([0.0, 0.0, 1.0, 2.0, 3.0, 50.0], (2, aps, users))
    at_random = rng.integers(0, pilots, (2, users))
    clusters = form_clusters(gains, at_random)
    found = assign_at_masters(gains, pilots), clusters, fractional_powers(gains, clusters, -0.5)
    for gain, pilot, assigned, serves, shares in zip(gains, at_random, *found, strict=True):
        masters, expected = gain.argmax(0), np.zeros((aps, users), bool)
        for k in range(users):
            sums = [gain[masters[k], :k][assigned[:k] == each].sum() for each in range(pilots)]
            assert assigned[k] == (k if k < pilots else np.argmin(sums))
            for ap in range(aps):
                is_strongest = np.argmax(gain[ap] * (pilot == pilot[k])) == k and gain[ap, k] > 0
                expected[ap, k] = is_strongest or masters[k] == ap
        assert (serves == expected).all()
        total = (gain * serves).sum(0)
        for k in range(users):
            near = total[(serves[serves[:, k]].any(0)) & (total > 0)]
            assert shares[k] == pytest.approx(np.sqrt(near.min() / total[k]) if total[k] else 1)


@pytest.mark.parametrize("pilots", ["round-robin", "random", "greedy", "dcc", [0] * 7 + [5]])
def test_an_ap_alone_draws_the_clusters_and_powers_of_the_whole_network(pilots):
    changes = {"frame.pilot_assignment": pilots, "users.power_control": 0.3}
    air = air_of(DCC | FRACTIONAL | changes | {"channel.shadowing_db": 4})
    whole = whole_batch(air, range(20)).observations[5][17:]
    alone = air.batch(range(17, 20), [5], [5]).observations[5]
    for field in ("serves", "data_power", "samples"):
        assert np.array_equal(getattr(alone, field), getattr(whole, field))
    assert not alone.serves.all()


@pytest.mark.parametrize("changes", [{}, {"channel.cross_gain": 0.1, "channel.doppler": 0.02}])
def test_a_power_rule_changes_only_the_data_that_are_sent(changes):
    air = air_of(THREE | changes)
    full, ruled = (whole_batch(a, range(4)) for a in (air, air_of(THREE | changes | FRACTIONAL)))
    lowered = with_data_power(full, air.uplink, ruled.data_power)
    left_out = air.uplink.constellation.points[full.symbols]
    left_out *= 1 - np.sqrt(ruled.data_power)[..., None]
    assert ruled.data_power.min() < 0.5
    for ap, observation in ruled.observations.items():
        channel = full.channels[ap].reshape(4, 2, 3, -1)[..., -10:]
        expected = full.observations[ap].samples.copy()
        expected[..., 2:] -= (channel * left_out[:, None]).sum(2)
        assert observation.samples == pytest.approx(expected)
        assert lowered.observations[ap].samples == pytest.approx(expected)
        assert np.array_equal(observation.gain, full.observations[ap].gain)


def test_the_first_drop_has_each_user_nearest_to_its_master():
    air = air_of(DCC)
    first = first_clusters(air)
    distances = np.linalg.norm(air.sites[:, None] - first.positions_m, axis=-1)
    assert np.array_equal(first.masters, distances.argmin(0))
    assert np.array_equal(first.serves[3], whole_batch(air, range(1)).observations[3].serves[0])


@pytest.mark.parametrize(
    ("tables", "changes"),
    [
        ({"frame": {"pilot_assignment": [1, 0, 1]}}, {}),
        ({"sweep": {"frame.pilot_assignment": [1, 0, 1]}}, {}),
        ({}, {"frame.pilot_assignment": np.array([1.0, 0, 1])}),
        *[
            ({}, parse_settings([f"frame.pilot_assignment={text}"]))
            for text in ("1,0,1", "[1, 0, 1]", "1+0+1")
        ],
    ],
)
def test_a_list_of_pilots_is_one_value(tables, changes):
    _, (point,) = load(tables, changes)
    assert point.scenario.frame.pilot_assignment == [1, 0, 1]


def test_lists_of_pilots_can_be_swept_beside_rules():
    changes = THREE | {"frame.pilot_assignment": [[1, 1, 0], "0+1+1", "round-robin"]}
    stages = plan_without_receivers({}, changes).stages
    pilots = [first_clusters(stage.deployment.air).pilots.tolist() for stage in stages]
    assert pilots == [[1, 1, 0], [0, 1, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frame.pilot_assignment": [0, 1]}, "lists the pilots of 2 users, but there are 3"),
        ({"frame.pilot_assignment": [0, 2, 1]}, "gives user 1 the pilot 2, but frame.pilots is 2"),
        ({"frame.pilot_assignment": [0, 1, -1]}, "the pilot of user 2 must be a whole number"),
        ({"frame.pilot_assignment": [0, "x", 1]}, "the pilot of user 1 must be a whole number"),
        ({"frame.pilot_assignment": "dc"}, "dcc"),
        ({"aps.clustering": "dcc", "frame.subcarriers": 64}, "every AP would serve every user"),
        (FRACTIONAL | {"frame.waveform": "nr"}, "is for flat frames"),
        (FRACTIONAL | {"aps.adc_bits": 4}, "gain control"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_reason(changes, cause):
    with pytest.raises(InputError, match=cause):
        plan_without_receivers({}, THREE | changes)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"users.power_exponent": 0.5}, "ignored, because users.power_rule is not set"),
        (DCC | {"users.snr_db": 5, "users.gain_spread": 3}, "AP 0 is every user's master"),
        (DCC | {"fronthaul.down_aps": [3]}, "as if no AP were down"),
        (FRACTIONAL | {"channel.cross_gain": 0.1}, "the other cells keep their full power"),
        ({"users.power_rule": "sum-se", "channel.rician_k_db": 3}, "for block Rayleigh fading"),
    ],
)
def test_what_may_mislead_is_warned_of(changes, warning):
    assert any(warning in each for each in plan_without_receivers({}, THREE | changes).warnings)


def test_the_new_keys_do_not_count_as_unused_and_are_in_the_summary():
    plan = plan_without_receivers({}, DCC | FRACTIONAL | {"users.power_exponent": 0.5})
    assert plan.warnings == []
    assert any(
        line.startswith("Data power: fractional with the exponent 0.5") for line in plan.summary
    )
