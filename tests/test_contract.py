"""Our receivers pass the checks of `cellfree.testing`, and those checks catch mistakes."""

import logging

import numpy as np
import pytest

from cellfree import Estimate, testing
from cellfree.receiver import registry
from examples.own_receiver import MatchedFilter

WITH_OPTIONS = ["centralized-ep:codec=bfp9", "decentralized-ep:codec=llr4,schedule=sweep"]
WITH_OPTIONS += [
    "gram-ep:codec=bfp9",
    "stripe-lmmse:codec=float16",
    "lsfd:codec=bfp6",
    "vb:csir=none",
]
WITH_OPTIONS += ["decentralized-ep:max_users=3", "decentralized-ep:max_users=3,schedule=sweep"]


@pytest.mark.parametrize("receiver", [*registry.names(), *WITH_OPTIONS, MatchedFilter])
def test_our_receivers_keep_the_contract(receiver):
    testing.check_receiver(receiver, ray=False)


def test_the_tutorials_receiver_agrees_on_both_engines(shared_ray):
    testing.check_both_engines_agree(MatchedFilter(codec="bfp6"))


def test_the_extreme_variations_log_no_warnings(caplog, monkeypatch):
    class Wary(MatchedFilter):
        def advise(self, setting):
            return ["take care"]

    monkeypatch.setattr(logging.getLogger("cellfree"), "propagate", True)
    testing.check_frames_are_independent(Wary)
    testing.check_it_states_its_traffic(Wary)
    assert caplog.messages == []
    testing.check_it_beats_guessing(Wary)
    assert any("take care" in message for message in caplog.messages)


def test_the_contract_catches_a_wrong_statement_of_traffic():
    class Boastful(MatchedFilter):
        def traffic(self, setting):
            return 1

    with pytest.raises(AssertionError, match="states 1 bits per frame"):
        testing.check_it_states_its_traffic(Boastful)


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        (lambda llr: -llr, "is LLR"),
        (
            lambda llr: llr + 0.3 * np.random.default_rng().standard_normal(llr.shape),
            "a second run",
        ),
        (lambda llr: llr - llr.mean(0), "batches of 7"),
        (lambda llr: np.where(abs(llr).min() == 0, np.nan, llr), "most frames diverge"),
    ],
)
def test_the_contract_catches_a_usual_mistake(mistake, complaint):
    class Mistaken(MatchedFilter):
        async def run(self, node):
            good = await super().run(node)
            return good if good.llr is None else Estimate(llr=mistake(good.llr))

    with pytest.raises(AssertionError, match=complaint):
        testing.check_receiver(Mistaken, ray=False)
