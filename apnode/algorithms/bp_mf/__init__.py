"""Joint channel estimation and detection for coded MIMO-OFDM, by a mix of BP, mean field and EP.

The paper is Jakubisin, Buehrer and da Silva, "Probabilistic Receiver Architecture Combining BP, MF,
and EP for Multi-Signal Detection". Equations are numbered as there, and docs/bp-mf-ep.md lists
where we depart from it. BP is belief propagation, MF mean field, and EP expectation propagation.

Signal model
    One base station receives several users, each with a codeword of its own. The channel's taps
    hold for the frame. On the resource element of OFDM symbol t and subcarrier k,

        y_tk = W_k s_tk + noise of unit power,    w_mnk = Σ_l φ_lk h_mnl.

Notation
    m, n, l    An antenna, a user and a tap. There are M antennas and K subcarriers.
    y_tk       The samples, [antennas].
    s_tk       The users' symbols, [users]. The pilots among them are known.
    h_mnl      A tap, which is CN(0, P_nl). The receiver knows the power delay profile P.
    W_k        The frequency response, [antennas, users], with the entries w_mnk.
    φ_lk       The Fourier transform, exp(-2πj l k / K).

    A Gaussian message exp(2 Re(b x*) - p |x|²) on x is held as its precision p and its shift b,
    which is p times its mean. The paper's noise precision is 1 here.

Algorithm
    Each part of the factor graph uses the rule that suits it. Mean field links the symbols with the
    channel, so only means and covariances pass between the two. BP separates the users of one
    resource element, and decodes. EP converts between Gaussian and discrete messages. The
    algorithm starts with a channel estimate from the pilots. Each iteration then has these steps:

    1. From the belief in the channel, form a Gaussian likelihood of each s_tk (eq. 19 and 70).
    2. Equalize: separate the users, and demap their symbols to LLRs.
    3. Run one iteration of the decoder.
    4. With the decoder's LLRs, compute the mean and covariance of each s_tk.
    5. From these moments, update each tap once (eq. 21 and 58 to 63).

    The paper's receivers differ only in the equalizer of steps 2 and 4.

Files
    graph          Steps 1 and 5, around any equalizer and any estimator of a user's channel.
    equalizers     The mean-field, Gaussian and EP equalizers.
    enumeration    The exact equalizer.
    tap_sweep      The paper's estimator of one user's taps.

To add an equalizer, write a class that follows `graph.Equalizer`, and give it a receiver in
`apnode.receivers.single_site.bp_mf`. The baselines `bp-mf`, `bp-mf-m` and `mfb` of Wu et al. belong
to this family too, so their receivers also use `graph` and `equalizers`.
"""
