"""The paper's four receivers and its bound: one graph, with an equalizer each."""

from collections.abc import Callable, Iterable
from typing import ClassVar

from apnode.algorithms.bp_mf import equalizers
from apnode.algorithms.bp_mf.enumeration import MOST_CANDIDATES, Enumerating
from apnode.algorithms.bp_mf.graph import Equalizer, KnownChannel, MeanFieldGraph
from apnode.algorithms.bp_mf.tap_sweep import TapSweep
from apnode.algorithms.resource_grid import OnGrid
from apnode.receivers.single_site.ofdm import Graph, Iterations, OfdmReceiver
from cellfree import InputError, Node, Setting


class _BpMf(OfdmReceiver):
    equalizer: ClassVar[Callable[..., Equalizer]]

    iterations: Iterations = 20

    def graph(self, frames: OnGrid, node: Node) -> Graph:
        """Figure 5."""
        equalizer = type(self).equalizer(frames)
        if node.true_channel is not None:
            return KnownChannel(frames, equalizer, node.true_channel)
        return MeanFieldGraph(frames, equalizer, TapSweep(frames))


class BpMfEp(_BpMf):
    """Mean-field taps, and a Gaussian equalizer that EP ties to the decoder (Jakubisin et al.)."""

    equalizer = equalizers.Expectation


class BpMfExtrinsic(_BpMf):
    """bp-mf-ep, with the moments of the decoder's extrinsic distribution in place of EP."""

    equalizer = equalizers.Extrinsic


class BpMfOriginal(_BpMf):
    """bp-mf-ep, with mean-field interference cancellation for its equalizer."""

    equalizer = equalizers.Cancelling


class BpMfExact(_BpMf):
    """bp-mf-ep, with an equalizer that goes through all combinations of the users' symbols."""

    equalizer = Enumerating

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse what would take hours."""
        order, users = setting.constellation.order, setting.users
        if order**users > MOST_CANDIDATES:
            cause = f"{users} users with {order} points each make {order}^{users} combinations"
            remedy = "use fewer users, a smaller constellation, or bp-mf-ep"
            raise InputError(f"{cause}, and it enumerates at most {MOST_CANDIDATES:,}; {remedy}")
        return super().advise(setting)


class Jmap(BpMfExact):
    """Joint MAP detection with the decoder in the loop, given the true channel."""

    genie = "channel"
