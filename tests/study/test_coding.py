"""A code in a study: how it fills the frame, who decodes it, and what is counted."""

import numpy as np
import pytest

import cellfree
from cellfree import Estimate, InputError, Receiver
from tests.helpers import SMALL, rows

CODED = SMALL | {"frame.code": "ldpc", "frame.data": 60, "users.power_dbm": 0}


class GenieAided(Receiver):
    """Returns the true symbols, or else LLRs that are right for all users but user 1."""

    genie = "symbols"
    flips_user_1: bool = False

    async def run(self, node):
        if not self.flips_user_1:
            return Estimate(symbols=node.true_symbols)
        signs = 1.0 - 2 * node.setting.constellation.labels[node.true_symbols]
        return Estimate(llr=9 * signs * np.array([1, -1, 1])[:, None, None])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"code.length": 100, "code.message_bits": 30},
        {"frame.modulation": "16qam", "code.interleaver": "5g"},
    ],
)
def test_the_true_symbols_decode_to_the_true_messages(changes):
    (row,) = rows([GenieAided], 5, CODED | changes)
    assert (row.blocks, row.bler, row.ber) == (5 * 4 * 3, 0, 0)
    assert row.bits == row.blocks * changes.get("code.message_bits", 120 if changes else 60)


@pytest.mark.parametrize(
    ("changes", "message_bits"),
    [
        ({"frame.code": "rsc"}, 54),
        ({"frame.code": "rsc", "code.terminated": False, "code.message_bits": 59}, 59),
        ({"frame.code": "turbo", "code.rate": 0.333}, 36),
        ({"frame.code": "turbo", "code.whole_tail": False, "code.turbo_interleaver": "qpp"}, 56),
    ],
)
def test_a_trellis_code_has_as_many_message_bits_as_fit(changes, message_bits):
    (row,) = rows([GenieAided], 1, CODED | changes)
    assert (row.bits, row.bit_errors) == (4 * 3 * message_bits, 0)


def test_each_user_has_a_codeword_of_its_own_by_default():
    (row,) = rows([GenieAided(flips_user_1=True)], 5, CODED)
    assert (row.bler, row.ser) == pytest.approx((1 / 3, 1 / 3))
    assert row.bler_interval[0] <= row.bler <= row.bler_interval[1]


def test_a_code_helps_every_kind_of_decider_and_the_report_shows_it(tmp_path):
    receivers = ["decentralized-ep:schedule=sweep", "centralized-ep", "small-cell", "genie-mmse"]
    changes = CODED | {"code.rate": 0.25, "frame.code": ["none", "ldpc"]}
    run = cellfree.run(
        {}, receivers=receivers, set=changes, frames=64, engine="local", out=tmp_path
    )
    for plain, coded in zip(run.rows[:3], run.rows[4:], strict=False):
        assert plain.bler is None
        assert 0 < coded.ber < plain.ber
        assert coded.blocks == 64 * 3 * coded.deciders
    assert run.rows[4].block_errors == 4 * run.rows[5].block_errors
    assert run.differences[-1].ber == pytest.approx(run.rows[5].ber - run.rows[6].ber)
    assert {"ber.png", "bler.png"} < {path.name for path in (tmp_path / "figures").iterdir()}
    again = cellfree.run(tmp_path / "scenario.toml", engine="local")
    assert [row.bit_errors for row in again.rows] == [row.bit_errors for row in run.rows]
    assert cellfree.load(tmp_path).rows == run.rows


def test_a_stop_rule_counts_the_errors_that_decoding_leaves():
    changes = {"aps.count": 1, "users.count": 1, "users.snr_db": 3, "aps.antennas": 8}
    changes |= {"frames": 1500, "stop.frames_with_errors": 20, "frame.code": ["none", "ldpc"]}
    changes |= {"frame.data": 60}
    plain, coded = cellfree.run({}, receivers="soft-mmse", set=changes, engine="local").rows
    assert (plain.stopped_by, coded.stopped_by) == ("errors", "frames")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"code.length": 544}, "all users together send 360 bits"),
        ({"code.rate": 0.99}, "its rate is at most 0.95"),
        ({"frame.data": 9000}, "takes at most 8,448; set a shorter code.length"),
        ({"code.length": 100}, "small-cell: codewords run from one user into the next"),
        ({"code.rate": 0.3, "code.message_bits": 9}, "rule each other out"),
    ],
)
def test_a_code_that_does_not_fit_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        rows(["small-cell"], 1, CODED | changes)
