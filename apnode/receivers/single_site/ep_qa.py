"""The paper's receivers, its baselines and its bound."""

import functools
from collections.abc import Iterable
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from apnode.algorithms.bp_mf.equalizers import Cancelling
from apnode.algorithms.bp_mf.graph import KnownChannel, MeanFieldGraph
from apnode.algorithms.ep_qa.edges import GaussianEdges, QuadraticEdges
from apnode.algorithms.ep_qa.estimators import MarkovGroups, joint_taps
from apnode.algorithms.ep_qa.gmp import Gmp
from apnode.algorithms.ep_qa.graph import BilinearGraph
from apnode.algorithms.resource_grid import OnGrid
from apnode.receivers.single_site.ofdm import Graph, OfdmReceiver
from cellfree import InputError, Node, Setting
from cellfree.phy import Multipath


class EpQa(OfdmReceiver):
    """ep-qa-l, given the power delay profile."""

    edges: ClassVar[type[QuadraticEdges | GaussianEdges]] = QuadraticEdges
    learns: ClassVar[bool] = False

    schedule: Literal["serial", "parallel"] = Field(
        "serial", description="serial: the channel hears the new symbols. parallel: the paper's."
    )

    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """Tables I and II."""
        gmp = Gmp(frames.profile, node.setting.antennas, frames.samples.shape[-1], self.learns)
        return BilinearGraph(self.edges(frames), gmp, self.schedule == "serial")

    def working_bytes(self, setting: Setting) -> int:
        """The messages on every edge."""
        return (12 * self.edges.kinds + 32) * setting.antennas * setting.users * setting.slots


class EpQaL(EpQa):
    """EP with a quadratic approximation, which learns the power delay profile (Wu et al.)."""

    learns = True


class BpGa(EpQa):
    """ep-qa, with a discrete message on every edge in place of EP."""

    edges = GaussianEdges


class BpMf(OfdmReceiver):
    """Mean-field cancellation that learns the noise power, with exact taps. A reconstruction."""

    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """The noise power stands in for the interference that is left."""
        estimator = functools.partial(joint_taps, frames)
        return MeanFieldGraph(frames, Cancelling(frames), estimator, learns_noise=True)


class BpMfM(OfdmReceiver):
    """bp-mf, with a Markov chain over groups of subcarriers for the channel. A reconstruction."""

    group: int = Field(4, ge=1, le=16, description="The subcarriers in a group.")

    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """See `BpMf`."""
        estimator = MarkovGroups(frames, self.group)
        return MeanFieldGraph(frames, Cancelling(frames), estimator, learns_noise=True)

    def working_bytes(self, setting: Setting) -> int:
        """Understated: the chain's small steps gain more from a batch than from the cache."""
        return super().working_bytes(setting) // 4

    def advise(self, setting: Setting) -> Iterable[str]:
        """It needs whole groups, and at least two."""
        assert isinstance(setting.fading, Multipath)
        subcarriers = setting.fading.grid.subcarriers
        if subcarriers % self.group or subcarriers == self.group:
            raise InputError(
                f"{subcarriers} subcarriers make no two or more groups of {self.group}"
            )
        return super().advise(setting)


class Mfb(OfdmReceiver):
    """The matched filter bound: decoding with the true channel, and the other users taken out."""

    genie = "both"

    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """Only the demapper and the decoder are left to iterate."""
        assert node.true_symbols is not None
        assert node.true_channel is not None
        sent = frames.symbols(np.asarray(frames.constellation.points[node.true_symbols]))
        return KnownChannel(frames, Cancelling(frames, sent), node.true_channel)
