"""The algorithm of Bahl, Cocke, Jelinek and Raviv (BCJR), with a codeword in each SIMD lane.

A branch of the trellis leads from state s to state s', and sends the input bit u and the parity
bit p. With P_t(u) and P_t(p) from the two LLRs of step t, and sums over branches:

    weight_t(u, p)  = P_t(u) P_t(p)
    forward_t+1(s') = Σ_(into s')   forward_t(s) weight_t(u, p)
    backward_t(s)   = Σ_(out of s)  weight_t(u, p) backward_t+1(s')
    S_t(u, p)       = Σ_(with u, p) forward_t(s) backward_t+1(s')

A bit's extrinsic LLR leaves out that bit's own probability:

    L_t(u) = ln Σ_p S_t(0, p) P_t(p) - ln Σ_p S_t(1, p) P_t(p)
    L_t(p) = ln Σ_u S_t(u, 0) P_t(u) - ln Σ_u S_t(u, 1) P_t(u)

The kernel works on probabilities, so it is exact MAP decoding and needs no logarithm for each
state. Each step rescales them to use float32's range: a state's metric lies between `_FLOOR` and
twice `_SCALE`. The ratio of those two limits the extrinsic LLRs to about ±50.

tests/phy/codes/plain_bcjr.py is this kernel's twin in NumPy.
"""

import functools
from collections.abc import Callable

import numba

from cellfree.arrays import Integers, Real
from cellfree.phy.codes.base import LLR_LIMIT
from cellfree.simd.compiler import compile_kernel, inline, tiles_type
from cellfree.simd.functions import log, odds
from cellfree.simd.values import Lanes, lanes
from cellfree.simd.views import View, real_scratch, real_view

_SCALE = 1e17
_FLOOR = 1e-6


@inline
def _fill_weights(weights: View, llr: View, total: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Set weights[2u + p] = P(u) P(p) · _SCALE / total, which also rescales the next metrics.

    Returns:
        P(u = 0), P(u = 1), P(p = 0) and P(p = 1), each pair divided by its larger value.
    """
    input0, input1 = odds(llr[0], LLR_LIMIT)
    parity0, parity1 = odds(llr[1], LLR_LIMIT)
    scaled0, scaled1 = input0 * (_SCALE / total), input1 * (_SCALE / total)
    weights[0], weights[1] = scaled0 * parity0, scaled0 * parity1
    weights[2], weights[3] = scaled1 * parity0, scaled1 * parity1
    return input0, input1, parity0, parity1


@inline
def _start_metrics(metrics: View, is_state_0: bool) -> Lanes:
    """Set the metrics at an end of the trellis, and return the total by which to rescale them."""
    for state in range(len(metrics)):
        metrics[state] = _FLOOR if is_state_0 and state else _SCALE / len(metrics)
    return lanes(_SCALE)


def _bcjr(
    llr_tiles: Real, extrinsic_tiles: Real, metric_tiles: Real, branches: Integers, terminated: bool
) -> None:
    """Compute the extrinsic LLRs of all bits. Each array of tiles has a last axis of lanes.

    Args:
        llr_tiles: [blocks, steps, 2]: the LLRs of each step's input bit and parity bit.
        extrinsic_tiles: The output, in the same shape.
        metric_tiles: [steps + 2, states]: working memory for the forward metrics of all steps, and
            for two rows of backward metrics that are used in turn.
        branches: The label 2u + p of each branch, from `Convolutional.branches`.
        terminated: Whether the trellis ends in state 0.
    """
    metrics = real_view(metric_tiles)
    weights = real_scratch(4)
    sums = real_scratch(4)  # S(u, p), at the index 2u + p
    steps, states = llr_tiles.shape[1], metric_tiles.shape[1]
    for block in range(len(llr_tiles)):
        llr, extrinsic = real_view(llr_tiles)[block], real_view(extrinsic_tiles)[block]

        # The forward recursion. Branches 2s' and 2s' + 1 enter the state s'.
        total = _start_metrics(metrics[0], True)
        for step in range(steps - 1):
            _fill_weights(weights, llr[step], total)
            before, after = metrics[step], metrics[step + 1]
            total = lanes(0.0)
            for state in range(states):
                branch = 2 * state
                source = branch & (states - 1)
                metric = _FLOOR + before[source] * weights[branches[branch]]
                metric += before[source + 1] * weights[branches[branch + 1]]
                after[state] = metric
                total = total + metric

        # The backward recursion, and the LLRs. Branches s and s + states leave the state s.
        total = _start_metrics(metrics[steps + steps % 2], terminated)
        for step in range(steps - 1, -1, -1):
            input0, input1, parity0, parity1 = _fill_weights(weights, llr[step], total)
            before, after = metrics[steps + step % 2], metrics[steps + 1 - step % 2]
            forward = metrics[step]
            total = lanes(0.0)
            sums[0], sums[1], sums[2], sums[3] = 0.0, 0.0, 0.0, 0.0
            for state in range(states):
                metric = lanes(_FLOOR)
                for branch in (state, state + states):
                    backward = after[branch >> 1]
                    label = branches[branch]
                    metric += backward * weights[label]
                    sums[label] += backward * forward[state]
                before[state] = metric
                total = total + metric
            input_is_0 = log(sums[0] * parity0 + sums[1] * parity1)
            input_is_1 = log(sums[2] * parity0 + sums[3] * parity1)
            extrinsic[step, 0] = input_is_0 - input_is_1
            parity_is_0 = log(sums[0] * input0 + sums[2] * input1)
            parity_is_1 = log(sums[1] * input0 + sums[3] * input1)
            extrinsic[step, 1] = parity_is_0 - parity_is_1


@functools.cache
def bcjr_kernel() -> Callable[..., None]:
    """Return `_bcjr`, compiled now or loaded from this host's cache."""
    return compile_kernel(
        _bcjr, tiles_type(4), tiles_type(4), tiles_type(3), numba.uint8[::1], numba.bool_
    )
