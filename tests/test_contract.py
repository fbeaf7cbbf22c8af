import numpy as np
import pytest

from cellfree import Estimate, testing
from cellfree.receiver import registry
from examples.own_receiver import MatchedFilter

CODED = ["centralized-ep:codec=bfp9", "decentralized-ep:codec=llr4,schedule=sweep"]
CODED += ["gram-ep:codec=bfp9", "stripe-lmmse:codec=float16", "lsfd:codec=bfp6", "vb:csir=none"]
CODED += ["decentralized-ep:max_users=3", "decentralized-ep:max_users=3,schedule=sweep"]


@pytest.mark.parametrize("receiver", [*registry.names(), *CODED, MatchedFilter])
def test_our_receivers_keep_the_contract(receiver):
    testing.check_receiver(receiver, ray=False)


def test_the_tutorials_receiver_agrees_on_both_engines(shared_ray):
    testing.check_both_engines_agree(MatchedFilter(codec="bfp6"))


@pytest.mark.parametrize(
    ("spoil", "complaint"),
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
def test_the_contract_catches_a_usual_mistake(spoil, complaint):
    class Mistaken(MatchedFilter):
        async def run(self, node):
            good = await super().run(node)
            return good if good.llr is None else Estimate(llr=spoil(good.llr))

    with pytest.raises(AssertionError, match=complaint):
        testing.check_receiver(Mistaken, ray=False)
