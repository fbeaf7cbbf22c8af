"""Genie-aided channel estimates: what an AP could do if it were told the data symbols."""

from apnode.algorithms.ep.local import KnownSymbolsEP, kernels
from apnode.algorithms.evidence import certain_of
from apnode.receivers.ep_base import Damping, Iterations
from cellfree import Estimate, Node, Receiver, Setting
from cellfree.dsp import known_symbols_mmse


class _GivenSymbols(Receiver):
    genie = "symbols"

    def traffic(self, setting: Setting) -> int:
        """Return 0: nothing is sent."""
        return 0


class GenieEP(_GivenSymbols):
    """The channel estimate of EP at each AP, given the true symbols.

    This is `genie-ep`. It shows how much of EP's channel error comes from wrong symbols.

    Examples:
        >>> import apnode, cellfree
        >>> row = cellfree.run({}, receivers=apnode.GenieEP, frames=16, engine="local").rows[0]
        >>> row.ser, row.nmse_db < -15
        (None, True)
    """

    iterations: Iterations = 20
    damping: Damping = 0.5

    async def run(self, node: Node) -> Estimate:
        """Iterate EP, with certain evidence in place of the neighbours'."""
        assert node.true_symbols is not None
        heard = certain_of(node.true_symbols, node.setting.constellation)
        step = KnownSymbolsEP(node.observation, self.damping)
        for _ in range(self.iterations):
            step.update(heard)
        return Estimate(channel=step.channel(heard), diverged=step.diverged)

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of EP once, so that every actor finds them in the cache."""
        kernels(setting.antennas, setting.constellation)


class GenieMMSE(_GivenSymbols):
    """The MMSE channel estimate at each AP, given the true symbols.

    This is `genie-mmse`. All slots serve as pilots in
    [`known_symbols_mmse`][cellfree.dsp.known_symbols_mmse], which takes the channel as constant
    over the frame and the noise as white.

    Examples:
        >>> import apnode, cellfree
        >>> receivers = [apnode.GenieMMSE, apnode.SmallCell]
        >>> genie, pilots = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> genie.nmse_db < pilots.nmse_db
        True
    """

    async def run(self, node: Node) -> Estimate:
        """Estimate this AP's channel from all slots."""
        assert node.true_symbols is not None
        sent = node.setting.constellation.points[node.true_symbols]
        return Estimate(channel=known_symbols_mmse(node.observation, sent))
