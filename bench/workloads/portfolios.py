"""Robust portfolios, whose duals need linear, exponential and semidefinite cones."""

from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from bench.workloads.registry import Models, workload


def stocks(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the spread of n returns, the riskier the higher."""
    i = np.arange(1, n + 1)
    return 0.15 + 0.05 * i / n, 0.05 / (3 * n) * np.sqrt(2 * i * n * (n + 1))


@workload(5000, others=(150, 500, 1500))
def budget_portfolio(n: int) -> Models:
    """The best worst-case return of n stocks, over one large budget set."""
    return budgeted(*stocks(n), np.sqrt(n))


def budgeted(mean: Any, spread: np.ndarray, budget: Any) -> Models:
    """The portfolio over a budget set. The mean and the budget may be Parameters."""
    n = len(spread)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, z = cp.Variable(n, nonneg=True), dsp.LocalVariable(n)
        gain = dsp.inner(mean + cp.multiply(spread, z), x)
        worst = dsp.saddle_min(gain, [cp.norm_inf(z) <= 1, cp.norm1(z) <= budget])
        return cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1])

    def hand() -> cp.Problem:
        x, p, q = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True), cp.Variable(nonneg=True)
        worst = mean @ x - cp.sum(p) - budget * q
        return cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1, p + q >= cp.multiply(spread, x)])

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        x, z = model.dvar(n), model.rvar(n)
        model.maxmin((mean + spread * z) @ x, rso.norm(z, np.inf) <= 1, rso.norm(z, 1) <= budget)
        model.st(x.sum() == 1, x >= 0)
        return model

    return Models(saddle, hand, rsome)


@workload(40, others=(10, 20, 100))
def bonds(n: int, periods: int = 60) -> Models:
    """A sum of n atoms that share one convex argument, as in the paper's bond example."""
    rng = np.random.default_rng(4)
    t = np.arange(1, periods + 1)
    maturity, coupon = rng.integers(2, periods + 1, n)[:, None], rng.uniform(0.005, 0.03, (n, 1))
    C = coupon * (t <= maturity) + (t == maturity)
    curve = np.full(periods, 0.02)
    price = C @ np.exp(-t * curve)
    market = 1 / (n * price)
    box, total, floor = 0.01, 0.1, 0.93

    def saddle(dsp: ModuleType) -> cp.Problem:
        h, shock = cp.Variable(n, nonneg=True), dsp.LocalVariable(periods)
        value = 0
        for i in range(n):
            value += dsp.saddle_inner(cp.exp(cp.multiply(-t, curve + shock)), h[i] * C[i])
        worst = dsp.saddle_min(value, [cp.norm_inf(shock) <= box, cp.norm1(shock) <= total])
        turnover = cp.norm1(cp.multiply(h - market, price))
        return cp.Problem(cp.Minimize(turnover), [h @ price == 1, worst >= floor])

    def hand() -> cp.Problem:
        h, v, g = cp.Variable(n, nonneg=True), cp.Variable(periods), cp.Variable(periods)
        worst = cp.sum(v - cp.rel_entr(v, C.T @ h)) - (t * curve) @ v
        worst -= box * cp.norm1(g) + total * cp.norm_inf(cp.multiply(t, v) - g)
        turnover = cp.norm1(cp.multiply(h - market, price))
        return cp.Problem(cp.Minimize(turnover), [h @ price == 1, worst >= floor])

    def rsome(rso: ModuleType) -> Any:
        """RSOME takes bilinear terms only, so the discount factors join the uncertainty."""
        model = rso.ro.Model()
        h, shock, discount = model.dvar(n), model.rvar(periods), model.rvar(periods)
        curves = (
            rso.exp(-t * (curve + shock)) <= discount,
            rso.norm(shock, np.inf) <= box,
            rso.norm(shock, 1) <= total,
        )
        model.min(rso.norm((h - market) * price, 1))
        model.st(((h @ C) @ discount >= floor).forall(curves), h @ price == 1, h >= 0)
        return model

    return Models(saddle, hand, rsome)


@workload(20, others=(5, 10, 40), degree=2)
def markowitz(n: int, rho: float = 0.02, eta: float = 0.2) -> Models:
    """An uncertain mean and covariance. RSOME would need a commercial solver for the PSD cone."""
    rng = np.random.default_rng(5)
    mu, root = rng.uniform(0, 0.3, n), rng.normal(size=(n, 2 * n)) / np.sqrt(2 * n)
    Sigma = root @ root.T
    bound = eta * np.sqrt(np.outer(Sigma.diagonal(), Sigma.diagonal()))

    def saddle(dsp: ModuleType) -> cp.Problem:
        w = cp.Variable(n, nonneg=True)
        d, S = dsp.LocalVariable(n), dsp.LocalVariable((n, n), PSD=True)
        f = mu @ w + dsp.inner(d, w) - dsp.saddle_quad_form(w, S)
        worst = dsp.saddle_min(f, [cp.abs(d) <= rho, cp.abs(S - Sigma) <= bound])
        return cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1])

    def hand() -> cp.Problem:
        """The conic dual, not the closed form that this one set happens to have."""
        w, X = cp.Variable(n, nonneg=True), cp.Variable((n, n), symmetric=True)
        column = cp.reshape(w, (n, 1), order="F")
        risk = cp.sum(cp.multiply(Sigma, X)) + cp.sum(cp.multiply(bound, cp.abs(X)))
        lifted = cp.bmat([[X, column], [column.T, np.ones((1, 1))]]) >> 0
        return cp.Problem(cp.Maximize(mu @ w - rho * cp.norm1(w) - risk), [cp.sum(w) == 1, lifted])

    return Models(saddle, hand)


@workload(300, others=(30, 100), degree=2)
def wide_markowitz(n: int, eta: float = 0.2) -> Models:
    """The set of the paper's section 3.4, against its closed form."""
    rng = np.random.default_rng(6)
    mu, root = rng.uniform(0, 0.3, n), rng.normal(size=(n, 2 * n)) / np.sqrt(2 * n)
    Sigma = root @ root.T
    sd = np.sqrt(Sigma.diagonal())

    def saddle(dsp: ModuleType) -> cp.Problem:
        w, S = cp.Variable(n), dsp.LocalVariable((n, n), PSD=True)
        near = cp.abs(S - Sigma) <= eta * np.outer(sd, sd)
        risk = dsp.saddle_max(dsp.saddle_quad_form(w, S), [near])
        return cp.Problem(cp.Maximize(mu @ w - risk), [cp.sum(w) == 1])

    def hand() -> cp.Problem:
        w = cp.Variable(n)
        risk = cp.quad_form(w, Sigma) + eta * cp.square(sd @ cp.abs(w))
        return cp.Problem(cp.Maximize(mu @ w - risk), [cp.sum(w) == 1])

    return Models(saddle, hand)


@workload(500, others=(50, 5000))
def wasserstein_cvar(m: int, n: int = 10, radius: float = 0.02, floor: float = -0.1) -> Models:
    """CVaR over a Wasserstein ball around m samples, with a floor on the returns."""
    R = np.maximum(np.random.default_rng(8).normal(np.linspace(0.01, 0.1, n), 0.1, (m, n)), floor)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, level, r = cp.Variable(n, nonneg=True), cp.Variable(), dsp.LocalVariable(n)
        ball = [*dsp.sets.wasserstein(r, R, radius, norm=1), r >= floor]
        tail = dsp.saddle_max(dsp.expectation(cp.pos(-r @ x - level)), ball)
        return cp.Problem(cp.Minimize(level + tail / 0.2), [cp.sum(x) == 1])

    def hand() -> cp.Problem:
        x, level, price = cp.Variable(n, nonneg=True), cp.Variable(), cp.Variable(nonneg=True)
        G, each = cp.Variable((m, n), nonneg=True), np.ones((m, 1))
        tail = cp.pos(cp.sum(cp.multiply(G, R - floor), axis=1) - R @ x - level)
        rows = [cp.sum(x) == 1, cp.abs(G - each @ cp.reshape(x, (1, n), order="F")) <= price]
        return cp.Problem(cp.Minimize(level + (radius * price + cp.mean(tail)) / 0.2), rows)

    def rsome(rso: ModuleType) -> Any:
        model = rso.dro.Model(m)
        r, moved = model.rvar(n), model.rvar()
        x, level = model.dvar(n), model.dvar()
        ball = model.ambiguity()
        for s in range(m):
            ball[s].suppset(rso.norm(r - R[s], 1) <= moved, r >= floor)
        ball.exptset(rso.E(moved) <= radius)
        ball.probset(model.p == 1 / m)
        model.minsup(rso.E(rso.maxof(level, level + (-r @ x - level) * 5)), ball)
        model.st(x.sum() == 1, x >= 0)
        return model

    return Models(saddle, hand, rsome)
