"""Channel estimation and decoding for MIMO-OFDM, by EP with a quadratic approximation (EP-QA).

The paper is Wu, Kuang, Ni, Huang, Guo and Lu, "Message-Passing Receiver for Joint Channel
Estimation and Decoding in 3D Massive MIMO-OFDM Systems". Equations and tables are numbered as
there, and docs/ep-qa.md lists where we depart from it. EP is expectation propagation.

Signal model
    One base station receives several users, each with a codeword of its own. The channel's taps
    hold for the frame:

        y_tmk = Σ_n w_mnk x_tnk + noise of unit power,                                  (8)
        w_mnk = Σ_l φ_lk h_mnl.

Notation
    t, k       An OFDM symbol, and one of the K subcarriers.
    m, n, l    An antenna, a user, and one of the L taps.
    y_tmk      A sample.
    x_tnk      A symbol. The pilots among the symbols are known.
    h_mnl      A tap. The receiver takes the taps as independent and CN(0, P_nl).
    P_nl       The power delay profile.
    w_mnk      The frequency response.
    φ_lk       The Fourier transform, exp(-2πj l k / K).

    The factor graph has a factor for each sample. For each user, this factor is joined to the
    symbol x and to the response w. We call such a pair of a sample and a user an edge. The
    messages that arrive on an edge have the means x̂ and ŵ, and the variances ν_x and ν_w. A
    Gaussian message exp(2 Re(b x*) - p |x|²) can also be held as its precision p and its shift b,
    which is p times its mean. Messages in that form are multiplied by adding their p and their b.

Algorithm
    It starts with a channel estimate from the pilots. Each iteration then has these steps:

    1. On each edge, cancel the other users, and take what is left of them as Gaussian noise
       (eq. 23 and 24). This leaves a factor CN(w x; z, τ) in one symbol and one response.
    2. Send each symbol a message. The exact message is not Gaussian, so EP-QA expands its
       logarithm to second order (eq. 53 to 55). Multiply over the antennas, and demap (eq. 56, 57).
    3. Run one iteration of the decoder, and send the symbols' new beliefs back (eq. 58 to 64).
    4. Repeat step 1, and send each response a message by the same expansion (eq. 44 to 46).
    5. Update the taps and the responses by Gaussian message passing (GMP, Table II). EP-QA-L also
       learns P here (eq. 67).

    Steps 1 to 4 are the paper's Table I. The baseline BP-GA, belief propagation with a Gaussian
    approximation, has exact discrete messages in steps 2 and 3, and matches moments in step 4.

Files
    graph                The order of the steps.
    edges                Steps 1 to 4, for EP-QA and for BP-GA.
    edge_layout          Where the kernels find each message of an edge.
    edge_parts           Step 1, and other parts that all kernels use.
    quadratic_kernels    The compiled loops of EP-QA.
    gaussian_kernels     The compiled loops of BP-GA.
    gmp                  Step 5.
    estimators           The channel estimators of the mean-field baselines BP-MF and BP-MF-M.

The receivers are in `apnode.receivers.single_site.ep_qa`.
"""
