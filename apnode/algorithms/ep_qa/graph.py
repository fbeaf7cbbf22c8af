"""The two loops of figure 1, and the order in which messages go round them."""

import numpy as np

from apnode.algorithms.ep_qa.edges import Edges
from apnode.algorithms.ep_qa.gmp import Gmp
from cellfree.arrays import Complex, Real

_PASSES_ON_THE_PILOTS = 5  # section V-A


class BilinearGraph:
    """The channel hears the symbols' new beliefs if it is serial, and else their old ones."""

    def __init__(self, edges: Edges, gmp: Gmp, is_serial: bool) -> None:
        self._edges, self._gmp, self._is_serial = edges, gmp, is_serial
        pilots = edges.from_pilots()
        for _ in range(_PASSES_ON_THE_PILOTS):
            belief = gmp.update(*pilots)
        edges.from_channel(*belief)

    def detect(self, prior: Real | None) -> Real:
        """See `Graph`."""
        return self._edges.to_symbols(prior)

    def learn(self, prior: Real | None) -> Complex:
        """See `Graph`."""
        heard = None if self._is_serial else self._edges.to_channel()
        self._edges.from_symbols(prior)
        self._edges.from_channel(*self._gmp.update(*(heard or self._edges.to_channel())))
        return np.asarray(self._gmp.taps)
