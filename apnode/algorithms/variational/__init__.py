"""Variational Bayes (VB) for joint channel estimation and detection behind ADCs of few bits.

The paper is Thoota and Murthy, "Variational Bayes' Joint Channel Estimation and Soft Symbol
Decoding for Uplink Massive MIMO Systems with Low Resolution ADCs". Equations are numbered as there,
and docs/low-res-adc.md lists where we depart from it.

Signal model
    One base station with N antennas receives K users. The channel holds for a frame of T slots,
    which has the pilots first and then the data:

        Z = H X + W,    Y = Q(Z).                                                       (1), (2)

Notation
    H      The channel, [antennas, users]. Its column h_k is CN(0, R_k).
    β_k    User k's gain, which is the diagonal entry of R_k.
    X      The symbols x_kt, [users, slots]. The pilots among them are known.
    W      White noise, scaled to unit power. The paper's σ² is therefore 1 here.
    Z      The samples before the ADCs, [antennas, slots], with columns z_t.
    Q      The ADCs, which quantize each real and imaginary part. Without ADCs, Y = Z.
    ⟨·⟩    The mean under the approximate posterior q.

Algorithm
    VB approximates the posterior by a product of independent factors (the mean-field form),

        q = Π_kt q(x_kt) · Π_k q(h_k) · Π_t q(z_t),                                     (22)

    and updates one factor at a time, given the means of all others. It starts with a channel
    estimate from the pilots. Each iteration then has these steps:

    1. Symbols: for each user, cancel the other users and demap (eq. 26).
    2. With a code: run one iteration of the decoder, which gives the symbols' next prior.
    3. Channel: for each user, cancel the other users and take the MMSE estimate (eq. 24 and 25).
       If the gains are unknown, estimate them too (eq. 33).
    4. With ADCs: estimate the unquantized samples (eq. 27 and 28).

    The paper's Algorithm 1 is step 1, given the channel. Algorithm 2 adds step 3, Algorithm 3 adds
    step 4, and Algorithm 4 adds the gains. Step 2 is its section III-E.

Files
    mean_field    The factors and their updates.
    kernels       The compiled parts of steps 1 and 4.
    soft_mmse     A baseline: channel estimates from the pilots, and LMMSE detection.
    big_amp       A baseline: bilinear approximate message passing.

The receivers are in `apnode.receivers.single_site.variational`.
"""
