"""Level 1 of cooperation: none."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from cellfree import Estimate, InputError, Node, Observation, Receiver, Setting
from cellfree.arrays import Real
from cellfree.dsp import Information, PilotMMSE, ergodic_efficiency, lmmse


class SmallCell(Receiver):
    """Level 1: each user's strongest AP decodes it alone, by LMMSE. Nothing is sent."""

    async def run(self, node: Node) -> Estimate:
        """Decide all users, and claim each by its gain."""
        seen, estimator = node.observation, PilotMMSE(node.observation)
        information = Information.of(*map(estimator.whiten, (estimator.channel, seen.data)))
        estimate = Estimate.from_likelihood(
            *lmmse(information), seen.constellation, estimator.channel
        )
        return dataclasses.replace(estimate, claim=seen.gain)

    def advise(self, setting: Setting) -> Sequence[str]:
        """One AP must decode each codeword, so a codeword needs one sender."""
        if setting.coding and setting.network.aps > 1 and np.ptp(setting.coding.senders, 1).any():
            raise InputError("codewords run from one user into the next; leave code.length out")
        return ()

    def traffic(self, setting: Setting) -> int:
        """Nothing is sent."""
        return 0

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real:
        """At the strongest AP."""
        at_each = np.array([ergodic_efficiency([seen], ap) for ap, seen in enumerate(aps)])
        strongest = np.argmax([seen.gain for seen in aps], axis=0)
        return np.asarray(np.take_along_axis(at_each, strongest[None], axis=0)[0])
