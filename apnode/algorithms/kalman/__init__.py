"""Semi-blind channel tracking and detection, by expectation propagation (EP) and Kalman passes.

The paper is Naraghi-Pour, Rashid and Vargas-Rosales, "Semi-blind Channel Estimation and Data
Detection for Multi-cell Massive MIMO Systems on Time-Varying Channels". Equations are numbered as
there, and docs/aging.md lists where we depart from it.

Signal model
    One base station receives several users. A frame has the pilot slots first and then the data
    slots, and the channel ages from each slot t to the next:

        y_t = H_t s_t + w_t,                                                            (8)
        H_t = a H_(t-1) + √(1 - a²) N_t.                                                (10)

Notation
    y_t    The samples of slot t, [antennas].
    s_t    The users' symbols, [users], with unit energy.
    H_t    The channel, [antennas, users]. User k's column is CN(0, β_k R).
    β_k    User k's gain.
    R      The correlation between the antennas. We need it to be the same for all users.
    a      The correlation of the channel between neighbouring slots. It is 1 in block fading.
    N_t    A new, independent draw from the distribution of H_t.
    w_t    Noise plus interference from other cells: CN(0, R_w), with unit power at each antenna.

Algorithm (the paper's Algorithm 1)
    Given the symbols, this is a linear state-space model, which a Kalman filter tracks. EP puts
    decisions in place of the unknown symbols, and revises them:

    1. Filter forwards. In each data slot, predict the channel, detect the symbols with that
       prediction, and update the channel with the decisions. This pass alone is the receiver KF-M.
    2. Smooth backwards. In each data slot, remove the slot's own observation from the belief in
       the channel, which leaves EP's cavity distribution. Detect the symbols again with the
       cavity's mean, and add the observation back with the new decisions.
    3. If any decision has changed, filter forwards with the decisions held, and go to step 2.

    The paper works on the vector of all entries of H_t. In the eigenvectors of R, the rows of H_t
    are independent, and we run a small filter for each. The result is the same, and the cost is
    linear in the number of antennas where the paper's is cubic.

Files
    modes           The change to the eigenvectors of R.
    tracker         The order of the passes, for a batch of frames.
    kernel          The compiled filter, smoother and detector, for one frame.
    detection       Detection with a finished channel estimate, for the baselines.
    block_fading    The baselines that ignore the aging.

The receivers are in `apnode.receivers.single_site.kalman`.
"""
