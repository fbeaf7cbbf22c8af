"""Semi-blind expectation propagation (EP) at one AP.

The algorithm and the equation numbers are those of Zhao and Slock, "Decentralized Expectation
Propagation for Semi-Blind Channel Estimation in Cell-Free Networks".

In data slot t, an AP receives y_t = Σ_k h_k x_kt + n_t, where h_k is the channel of user k, x_kt is
that user's symbol, and the noise n_t has unit power. Neither h nor x is known. EP keeps a Gaussian
belief in each channel, with independent antennas, and a discrete belief in each symbol. One
iteration has three steps:

1. `pilot_factor` combines the pilots with what the data slots have said of the channels.
2. `data_factor` goes through the data slots. In each, it takes the other users' signals as
   Gaussian interference, and finds what the slot says of each symbol and of each channel.
   `symbols` and `qam_symbols` hold its steps for a single symbol.
3. The APs add up what they have learned of the symbols: see `apnode.protocols.consensus`.

`local.LocalEP` runs the first two steps. It speaks of symbols in the format of
`apnode.algorithms.evidence`. `sums` adds such evidence quickly, and `change_test` picks the
evidence that is worth sending.
"""
