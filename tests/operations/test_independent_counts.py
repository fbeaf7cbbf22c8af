"""Declared operations are within a factor of 2 of those that a literal implementation performs."""

import numpy as np
import pytest

from apnode import EvidenceFormat, LocalEP
from apnode.algorithms.gram import updates
from cellfree.dsp import Flops, Information, PilotMMSE, detect_lmmse
from cellfree.phy import Constellation
from cellfree.phy.codes.ldpc import Ldpc
from tests.helpers import batch, gaussian, job, rows
from tests.operations import counting, literal
from tests.operations.counting import Cholesky, count, numbers, plain


def assert_within_a_factor_of_2(declared, counted):
    assert 0.5 < declared / counted < 2


def sizes(antennas, users, slots, modulation="qpsk", aps=4):
    keys = {"aps.count": aps, "aps.antennas": antennas, "users.count": users, "frame.data": slots}
    return keys | {"frame.pilots": min(users, 4), "frame.modulation": modulation}


def test_the_counting_number_keeps_the_convention():
    z, x = counting.Number(1 + 2j), counting.Number(3.0)
    works = [lambda: z * z, lambda: z + z, lambda: z * x, lambda: 1 / x, x.exp, lambda: x > 0]
    assert [count(work)[1] for work in works] == [6, 2, 2, 1, 1, 1]


def test_for_large_matrices_the_building_blocks_are_nearly_exact(rng):
    columns = numbers(gaussian(rng, 30, 24))
    matrix, gram = count(counting.gram, columns)
    system, cholesky = count(Cholesky, matrix)
    assert Flops.gram(24, 30) == pytest.approx(gram, 0.05)
    assert Flops.cholesky(24) == pytest.approx(cholesky, 0.1)
    assert Flops.solve(24) == pytest.approx(count(system.solve, columns[0])[1], 0.05)
    assert Flops.inverse_diagonal(24) == pytest.approx(count(system.inverse_diagonal)[1], 0.1)
    assert Flops.product(30, 24, 1) == pytest.approx(count(np.dot, columns, columns[0])[1], 0.05)


@pytest.mark.parametrize(
    "changes",
    [sizes(2, 8, 10, aps=16), sizes(1, 2, 100), sizes(4, 12, 2, "16qam"), sizes(2, 16, 20, aps=2)],
)
def test_lmmse(changes):
    aps = list(batch(1, changes).observations.values())
    (estimates, sinr), counted = count(literal.lmmse, aps)
    estimators = list(map(PilotMMSE, aps))
    shift, precision = detect_lmmse(
        np.hstack([each.whiten(each.channel) for each in estimators]),
        np.hstack([each.whiten(ap.data) for each, ap in zip(estimators, aps, strict=True)]),
    )
    assert plain(estimates) == pytest.approx((shift / precision)[0], 1e-5)
    assert plain(sinr) == pytest.approx(precision[0, :, 0], 1e-5)
    assert_within_a_factor_of_2(rows(["centralized-lmmse"], 1, changes)[0].flops, counted)


@pytest.mark.parametrize(
    "changes",
    [
        sizes(1, 3, 10),
        sizes(2, 8, 10),
        sizes(4, 6, 4),
        sizes(2, 6, 3, "16qam"),
        sizes(1, 2, 2, "64qam"),
    ],
)
def test_local_ep(changes, rng):
    observation, setting = batch(1, changes).observations[0], job(changes).setting
    ours = LocalEP(observation, 0.5)
    theirs, setup = count(literal.LocalEP, observation, 0.5)
    width = EvidenceFormat(setting.constellation).width
    for _ in range(2):  # the second update depends on the first one's messages to the channel
        heard = rng.normal(0, 2, (1, setting.users, setting.data_slots, width)).astype(np.float32)
        evidence, counted = count(theirs.update, heard[0].astype(float))
        assert plain(evidence) == pytest.approx(ours.update(heard)[0], 1e-3, 1e-3)
    assert_within_a_factor_of_2(ours.flops, counted)
    assert_within_a_factor_of_2(ours.setup_flops, setup)


@pytest.mark.parametrize(
    ("users", "slots", "bits", "steps"), [(2, 10, 2, 3), (8, 10, 2, 3), (4, 5, 4, 1), (12, 2, 4, 4)]
)
def test_vector_ep(users, slots, bits, steps, rng):
    qam, channel = Constellation(bits), gaussian(rng, 1, users + 2, users)
    samples = channel @ rng.choice(qam.points, (users, slots)) + gaussian(rng, 1, users + 2, slots)
    information = Information.of(channel, samples)
    gram = counting.hermitian(users, lambda i, j: numbers(information.gram[0, i, j].item()))
    given = gram, numbers(information.matched[0]), qam, steps, 0.2
    means, counted = count(literal.vector_ep, *given)
    ours = updates.detect(updates.as_array(information), qam, steps, 0.2)[0][0]
    assert plain(means) == pytest.approx(ours[..., 0] + 1j * ours[..., 1], abs=2e-3)
    assert_within_a_factor_of_2(updates.detect_flops(users, slots, qam, steps), counted)


@pytest.mark.parametrize("changes", [sizes(2, 8, 10), sizes(1, 3, 40), sizes(8, 4, 10)])
def test_the_channel_update_of_gram_ep(changes, rng):
    observation = batch(1, changes).observations[0]
    shape = changes["users.count"], changes["frame.data"]
    mean, variance = 0.7 * gaussian(rng, *shape), rng.random(shape)
    given = map(numbers, (PilotMMSE(observation).mean_power[0], mean, variance))
    (gram, matched), counted = count(literal.joint_channel, observation, *given)
    joint = updates.JointChannel(observation)
    ours = updates.as_matrices(joint.update(np.stack([mean.real, mean.imag, variance], -1)[None]))
    assert plain(gram) == pytest.approx(ours.gram[0], 1e-3, 1e-4)
    assert plain(matched) == pytest.approx(ours.matched[0], 1e-3, 1e-4)
    assert_within_a_factor_of_2(joint.flops, counted)


@pytest.mark.parametrize("code", [Ldpc(20, 130, 2), Ldpc(176, 352, 1), Ldpc(300, 400, 2)])
def test_the_ldpc_decoder(code, rng):
    llr = rng.normal(0.5, 1.5, code.length)
    extrinsic, counted = count(literal.sum_product, code, numbers(llr), 2)
    assert plain(extrinsic) == pytest.approx(code.decoder(1).decode(llr[None], 2)[0], abs=1e-3)
    assert_within_a_factor_of_2(code.decoder_flops(2), counted)


@pytest.mark.parametrize("receiver", ["p-mmse", "lp-mmse"])
def test_combining_in_clusters(receiver):
    """The count runs each distinct cluster's LMMSE detector on the users that it suppresses."""
    changes = sizes(2, 8, 20, aps=9) | {"aps.clustering": "dcc", "frame.pilots": 2}
    aps = list(batch(1, changes).observations.values())
    serves = np.array([each.serves[0] for each in aps])
    channel = np.array([PilotMMSE(each).channel[0] for each in aps])
    if receiver == "p-mmse":
        clusters = [(m, (m == serves.T).all(1)) for m in np.unique(serves.T, axis=0)]
    else:
        clusters = list(zip(np.eye(len(aps), dtype=bool), serves, strict=True))

    def combine():
        for members, served in clusters:
            stacked = np.vstack(channel[members])
            gram = counting.gram(numbers(stacked[:, serves[members].any(0)].conj().T))
            system = Cholesky(counting.plus_diagonal(gram, 1.0))
            data = numbers(np.vstack([aps[ap].data[0] for ap in np.flatnonzero(members)]))
            for user in np.flatnonzero(served):
                np.dot(system.solve(numbers(stacked[:, user])), data)

    assert_within_a_factor_of_2(rows([receiver], 1, changes)[0].flops, count(combine)[1])
