"""Models as people write them: with sparse weights, in loops, and with a part for each sample."""

from types import ModuleType

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from bench.workloads.registry import Models, workload


@workload(150, others=(50, 500))
def sparse_matrix(m: int, each: int = 6, gamma: float = 2) -> Models:
    """An uncertain sparse matrix, stated whole, with a budget for each row."""
    rng, n = np.random.default_rng(9), 2 * m
    rows, columns = np.repeat(np.arange(m), each), np.arange(m * each) * 7 % n
    A = sp.csr_array((rng.uniform(1, 5, m * each), (rows, columns)), (m, n))
    D, b, c = 0.1 * A.tocoo(), rng.uniform(5, 10, m), rng.uniform(1, 2, n)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, Z = cp.Variable(n, bounds=[0, 1]), dsp.LocalVariable((m, n))
        budgets = [cp.abs(Z) <= 1, cp.sum(cp.abs(Z), axis=1) <= gamma]
        return cp.Problem(
            cp.Maximize(c @ x), [dsp.for_all((A + cp.multiply(D, Z)) @ x <= b, budgets)]
        )

    def hand() -> cp.Problem:
        x = cp.Variable(n, bounds=[0, 1])
        p, q = cp.Variable(D.nnz, nonneg=True), cp.Variable(m, nonneg=True)
        add = sp.csr_array((np.ones(D.nnz), (D.row, np.arange(D.nnz))), (m, D.nnz))
        rows = [A @ x + add @ p + gamma * q <= b, p + q[D.row] >= cp.multiply(D.data, x[D.col])]
        return cp.Problem(cp.Maximize(c @ x), rows)

    return Models(saddle, hand)


@workload(20, others=(6, 12), degree=2)
def feedback_loop(n: int, states: int = 4) -> Models:
    """Predictive control with disturbance feedback, its dynamics written step by step."""
    rng = np.random.default_rng(10)
    A = 0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0]
    B, start, noise = rng.normal(size=(states, 2)), np.ones(states), 0.05

    def saddle(dsp: ModuleType) -> cp.Problem:
        w = dsp.LocalVariable((n, states))
        box, x, cost = dsp.sets.box(w, -noise, noise), start, 0
        rows: list[cp.Constraint] = []
        for t in range(n):
            base = cp.Variable(2)
            u = base + cp.Variable((2, t * states)) @ cp.vec(w[:t], order="C") if t else base
            x, cost = A @ x + B @ u + w[t], cost + cp.sum_squares(base - 1)
            rows += dsp.for_all([x <= 3, x >= -3, u <= 1, u >= -1], box)
        return cp.Problem(cp.Minimize(cost), rows)

    def hand() -> cp.Problem:
        x, reach, cost = start, np.zeros((states, 0)), 0
        rows: list[cp.Constraint] = []
        for t in range(n):
            base = cp.Variable(2)
            x, cost = A @ x + B @ base, cost + cp.sum_squares(base - 1)
            if t:
                gain = cp.Variable((2, t * states))
                reach = cp.hstack([A @ reach + B @ gain, np.eye(states)])
                rows += [cp.abs(base) + noise * cp.sum(cp.abs(gain), axis=1) <= 1]
            else:
                reach, rows = cp.Constant(np.eye(states)), [cp.abs(base) <= 1]
            rows += [cp.abs(x) + noise * cp.sum(cp.abs(reach), axis=1) <= 3]
        return cp.Problem(cp.Minimize(cost), rows)

    return Models(saddle, hand)


@workload(20, others=(6, 60))
def rule_for_each_sample(m: int, n: int = 6, radius: float = 1.0) -> Models:
    """Stock n shops, then ship between them by an affine rule for each of m samples."""
    rng = np.random.default_rng(11)
    places, seen = 10 * rng.random((2, n)), rng.uniform(2, 18, (m, n))
    cost = np.hypot(*(places[:, :, None] - places[:, None, :])).ravel()
    net = np.kron(np.ones(n), np.eye(n)) - np.kron(np.eye(n), np.ones(n))

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, d = cp.Variable(n, bounds=[0, 20]), dsp.LocalVariable(n)
        near = dsp.sets.wasserstein(d, seen, radius, p="inf", norm="inf")
        ship = dsp.adaptive(n * n, d, per=near)
        rows = dsp.for_all([d <= x + net @ ship, ship >= 0, ship <= 8], near)
        later = dsp.saddle_max(dsp.expectation(cost @ ship), near)
        return cp.Problem(cp.Minimize(cp.sum(x) + later), rows)

    def hand() -> cp.Problem:
        x, later, rows = cp.Variable(n, bounds=[0, 20]), 0, []
        for sample in seen:
            ship, gain = cp.Variable(n * n), cp.Variable((n * n, n))
            swing = radius * cp.sum(cp.abs(gain), axis=1)
            short = radius * cp.sum(cp.abs(np.eye(n) - net @ gain), axis=1)
            rows += [sample + short <= x + net @ ship, swing <= ship, ship + swing <= 8]
            later += (cost @ ship + radius * cp.norm1(cost @ gain)) / m
        return cp.Problem(cp.Minimize(cp.sum(x) + later), rows)

    return Models(saddle, hand)


@workload(100, others=(30, 300))
def lifted_samples(m: int, n: int = 10, radius: float = 0.02) -> Models:
    """A Wasserstein ball spelled out, with a component for each sample, as in the papers."""
    R = np.random.default_rng(12).normal(np.linspace(0.01, 0.1, n), 0.1, (m, n))

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, level = cp.Variable(n, nonneg=True), cp.Variable()
        r, moved = dsp.LocalVariable(n), dsp.LocalVariable()
        ball = dsp.sets.mixture([[cp.norm1(r - sample) <= moved] for sample in R])
        ball += [dsp.expectation(moved) <= radius]
        tail = dsp.saddle_max(dsp.expectation(cp.pos(-r @ x - level)), ball)
        return cp.Problem(cp.Minimize(level + tail / 0.2), [cp.sum(x) == 1])

    def hand() -> cp.Problem:
        x, level, price = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable()
        tail, rows = cp.Variable(m, nonneg=True), [cp.sum(x) == 1, x <= price]
        rows += [tail[s] >= -sample @ x - level for s, sample in enumerate(R)]
        return cp.Problem(cp.Minimize(level + (radius * price + cp.mean(tail)) / 0.2), rows)

    return Models(saddle, hand)
