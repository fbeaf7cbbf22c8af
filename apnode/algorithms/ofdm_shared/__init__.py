"""What the OFDM algorithms of the packages `ep_qa` and `bp_mf` have in common.

- `resource_grid`: the signal model, and an observation laid out on the grid.
- `factor_graph`: the interface through which an OFDM receiver drives an algorithm.
- `taps`: the posterior of one user's channel taps, from which several estimators start.
- `divergence`: the test for a frame whose iteration has blown up.

To add an OFDM algorithm, write a class that follows `FactorGraph`, and return it from a subclass
of `OfdmReceiver`.
"""
