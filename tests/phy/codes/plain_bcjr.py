"""BCJR in the log domain, in plain NumPy, for all codewords and states at once."""

import numpy as np


def posterior(code, llr):
    """From [codewords, length] to each bit's posterior LLR."""
    states, steps = 1 << code.memory, code.steps
    branch = np.arange(2 * states)
    source, target, bits = branch % states, branch // 2, np.array(divmod(code.branches, 2))
    gamma = -llr.reshape(len(llr), steps, 2).swapaxes(0, 1) @ bits
    alpha, beta = np.full((2, steps + 1, len(llr), states), -np.inf)
    alpha[0, :, 0], beta[-1, :, : 1 if code.terminated else states] = 0, 0
    for t in range(steps):
        both = alpha[t][:, source] + gamma[t]
        alpha[t + 1] = np.logaddexp(both[:, ::2], both[:, 1::2])
        both = beta[steps - t][:, target] + gamma[steps - 1 - t]
        beta[steps - 1 - t] = np.logaddexp(both[:, :states], both[:, states:])
    paths = alpha[:-1][..., source] + gamma + beta[1:][..., target]
    weights = np.exp(paths - paths.max(-1, keepdims=True))
    found = np.log(weights @ (1 - bits.T) + 1e-300) - np.log(weights @ bits.T + 1e-300)
    return found.swapaxes(0, 1).reshape(llr.shape)
