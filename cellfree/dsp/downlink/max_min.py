"""The downlink powers that maximize the least SINR, within each AP's limit.

Powers are shares of an AP's limit, which the beams' moments must therefore include.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Integers, Real, parts, power
from cellfree.dsp.downlink.hardening import Beams

_BISECTIONS = 50
_MOST_STEPS = 150
_TOLERANCE = 1e-5  # of the least SINR's logarithm
_TO_BOUNDARY = 0.99  # the share of the way to a bound that one step may go
_LEAST_GAP = 0.05  # the share of the duality gap that one step leaves at least
_LARGEST_CHANGE = 0.7  # of a user's signal amplitude in one step, as a share of that amplitude


def centralized_max_min(beams: Beams, shares: Real) -> Real:
    """Return the powers ρ [users] that give all users the same SINR, and the highest possible.

    All SINRs are γ if ρ solves (diag(b) / γ − C) ρ = 1. That ρ is positive as long as γ can be
    reached at all, and grows with γ. So bisection finds the γ at which the busiest AP meets its
    limit, Σ_k ρ_k q_kl = 1. This is the fixed point of the monograph's Algorithm 7.3, which
    approaches it slowly where groups of users hardly disturb each other.

    Args:
        beams: One beam for each user. A user that receives nothing of its beam gets no power.
        shares: q, as [APs, users]: the mean power that each AP spends on a beam.
    """
    signal, interference = beams.signal_and_interference()
    powers, is_reached = np.zeros(len(signal)), signal > 0
    if not is_reached.any():
        return powers
    signal, shares = signal[is_reached], shares[:, is_reached]
    coupling = interference[np.ix_(is_reached, is_reached)] / signal[:, None]

    # The SINRs of any powers that meet the limit lie on both sides of the optimum.
    best = 1 / signal / (shares @ (1 / signal)).max()
    sinr = best / (coupling @ best + 1 / signal)
    low, high = sinr.min(), sinr.max()
    for _ in range(_BISECTIONS):
        if high <= low * (1 + 1e-10):
            break
        target = np.sqrt(low * high)
        needed = np.linalg.solve(np.eye(len(signal)) / target - coupling, 1 / signal)
        if needed.min() > 0 and (shares @ needed).max() <= 1:
            low, best = target, needed
        else:
            high = target
    powers[is_reached] = best / (shares @ best).max()
    return powers


def distributed_max_min(beams: Beams, ap: Integers) -> tuple[Real, bool]:
    """Return the powers [beams] that maximize the least SINR, and whether the search converged.

    This is the problem of the monograph's Algorithm 7.5, which bisects on the SINR and solves a
    cone program at each step. Here one interior-point search moves the SINR and the powers
    together. Its result fixes how each user's power is split among its APs, and
    `centralized_max_min` then makes the SINRs equal. So the limits hold even without convergence.

    Args:
        beams: The beams, each of which comes from one AP.
        ap: [beams]: that AP.
    """
    users = beams.mean.shape[1]
    amplitudes, has_converged = np.zeros(len(ap)), True
    # A phase that all beams of a user have in common does not matter.
    common = beams.joined(np.ones(len(ap))).own_mean
    mean = beams.mean * np.exp(-1j * np.angle(common))[beams.user, None]
    helps = mean[np.arange(len(ap)), beams.user].real > 0
    if helps.any():
        reached, user = np.unique(beams.user[helps], return_inverse=True)
        chosen = np.ix_(helps, reached)
        useful = Beams(user, mean[chosen], beams.variance[chosen])
        search = _InteriorPoint(useful, np.unique(ap[helps], return_inverse=True)[1])
        amplitudes[helps], has_converged = search.solve()
    shares = np.zeros((ap.max(initial=0) + 1, users))
    shares[ap, beams.user] = amplitudes**2
    scales = centralized_max_min(beams.joined(amplitudes), shares)
    return amplitudes**2 * scales[beams.user], has_converged


class _Point(NamedTuple):
    """The unknowns of the search, or a step in them.

    Attributes:
        x: [beams]: the amplitudes √ρ.
        level: t.
        slack: [users + APs + beams]: by how much each constraint is taken to hold.
        price: The same shape: the constraints' Lagrange multipliers.
    """

    x: Real
    level: float
    slack: Real
    price: Real

    def moved(self, step: "_Point", share: float) -> "_Point":
        """Return the point that lies this share of a step further on."""
        x, level = self.x + share * step.x, self.level + share * step.level
        return _Point(x, level, self.slack + share * step.slack, self.price + share * step.price)


class _InteriorPoint:
    """A primal-dual interior-point search, with Mehrotra's predictor and corrector.

    User k has the signal amplitude a_kᵀx, and the interference and noise I_k = xᵀ Q_k x + 1. The
    search maximizes t subject to

        t + ½ ln I_k − ln a_kᵀx ≤ 0 for each user,   ½ (Σ x² − 1) ≤ 0 for each AP,   −x ≤ 0.

    For a fixed t, a user's constraint is the second-order cone of eq. 7.30, so a local optimum is
    global. Newton's matrix takes that cone's curvature, Q_k / I_k − w_k w_kᵀ, where w_k is
    Q_k x / I_k. It has one block for the beams of each user, plus terms of rank 2 × users + APs.
    So a step factors only those blocks, and one matrix of that size.
    """

    def __init__(self, beams: Beams, ap: Integers) -> None:
        self._ap, self._user = ap, beams.user
        self._users, self._aps = beams.mean.shape[1], ap.max() + 1
        self._starts = np.searchsorted(beams.user, np.arange(self._users))
        self._blocks = list(map(slice, self._starts, [*self._starts[1:], len(ap)]))
        is_own = beams.user[:, None] == np.arange(self._users)
        self._signal = is_own * beams.mean.real  # the columns are the a_k
        self._leakage = beams.mean - self._signal
        self._variance = beams.variance

    def solve(self) -> tuple[Real, bool]:
        """Return the amplitudes, and whether they meet the conditions of an optimum."""
        point = self._start()
        for _ in range(_MOST_STEPS):
            try:
                following, error = self._step(point)
            except np.linalg.LinAlgError:
                break
            if error < _TOLERANCE:
                return point.x, True
            if not np.isfinite(following.x).all():
                break
            point = following
        return point.x, False

    def _load(self, x: Real) -> Real:
        return np.asarray(np.bincount(self._ap, x**2), float)

    def _log_amplitudes(self, x: Real) -> tuple[Real, Real, Real]:
        """Return ½ ln SINR_k and I_k, each as [users], and the w_k as [beams, users]."""
        coherent = np.add.reduceat(x[:, None] * self._leakage, self._starts)
        disturbance = power(coherent).sum(0) + x**2 @ self._variance + 1
        slope = (self._leakage * coherent[self._user].conj()).real + x[:, None] * self._variance
        return np.log(x @ self._signal) - np.log(disturbance) / 2, disturbance, slope / disturbance

    def _start(self) -> _Point:
        """Start with each AP at half its limit, and with equal products of slack and price."""
        x = np.sqrt(self._signal.sum(1) ** 0.5)
        x /= np.sqrt(2 * self._load(x))[self._ap]
        log_amplitude, _, _ = self._log_amplitudes(x)
        level = log_amplitude.min() - 1
        slack = np.concatenate([log_amplitude - level, np.full(self._aps, 0.25), x])
        return _Point(x, level, slack, 1 / slack / (1 / slack[: self._users]).sum())

    def _step(self, point: _Point) -> tuple[_Point, float]:
        """Return the next point, and by how much this one misses the conditions of an optimum."""
        from scipy import linalg  # large, and few actors need it

        x, level, slack, price = point
        users, dense = self._users, self._users + self._aps
        user_price, ap_price, bound_price = np.split(price, [users, dense])
        log_amplitude, disturbance, slope = self._log_amplitudes(x)
        relative_signal = self._signal / (x @ self._signal)
        by_ap = x[:, None] * (self._ap[:, None] == np.arange(self._aps))
        gradients = np.hstack([slope - relative_signal, by_ap])
        constraints = np.concatenate([level - log_amplitude, (self._load(x) - 1) / 2])
        stationarity = gradients @ price[:dense] - bound_price
        error = slack @ price + max(constraints.max(), 0) + abs(stationarity).sum()

        # Eliminating the change of x leaves equations for the changes of the prices and of t.
        curvature = ap_price[self._ap] + bound_price / x
        solve_blocks = self._block_solver(user_price / disturbance, curvature)
        columns = np.hstack([gradients, slope * np.sqrt(user_price)])
        solved = solve_blocks(columns)
        matrix = np.zeros((dense + users + 1,) * 2)
        diagonal = np.concatenate([slack[:dense] / price[:dense], -np.ones(users)])
        matrix[:-1, :-1] = columns.T @ solved + np.diag(diagonal)
        matrix[:users, -1] = matrix[-1, :users] = -1
        factors = linalg.lu_factor(matrix, check_finite=False)

        def towards(products: Real) -> _Point:
            """Return Newton's step towards these products of slack and price."""
            missing = products - slack * price
            free = solve_blocks(missing[dense:] / x - stationarity)
            right = np.append(free @ columns, user_price.sum() - 1)
            right[:dense] += constraints + slack[:dense] + missing[:dense] / price[:dense]
            solution = linalg.lu_solve(factors, right, check_finite=False)
            dx = free - solved @ solution[:-1]
            dprice = np.append(solution[:dense], (missing[dense:] - bound_price * dx) / x)
            return _Point(dx, solution[-1], (missing - slack * dprice) / price, dprice)

        def length(step: _Point) -> float:
            """Return the share of a step that keeps all slacks, prices and signals positive."""
            shrinking = max((-step.slack / slack).max(), (-step.price / price).max())
            change = abs(step.x @ relative_signal).max()
            return float(1 / max(1, shrinking / _TO_BOUNDARY, change / _LARGEST_CHANGE))

        trial = towards(np.zeros(len(slack)))
        share = length(trial)
        reached, gap = point.moved(trial, share), float(slack @ price)
        target = max(float(reached.slack @ reached.price / gap) ** 2, _LEAST_GAP) * gap / len(slack)
        step = towards(target - share**2 * trial.slack * trial.price)
        return point.moved(step, length(step)), error

    def _block_solver(self, weights: Real, diagonal: Real) -> Callable[[Real], Real]:
        """Return the inverse of Σ_k weights_k Q_k + diag(diagonal), as a function."""
        leakage = parts(self._leakage * np.sqrt(weights)).reshape(len(diagonal), -1)
        diagonal = diagonal + self._variance @ weights
        blocks = [leakage[own] @ leakage[own].T + np.diag(diagonal[own]) for own in self._blocks]
        inverses = list(zip(map(np.linalg.inv, blocks), self._blocks, strict=True))
        return lambda right: np.concatenate([inverse @ right[own] for inverse, own in inverses])
