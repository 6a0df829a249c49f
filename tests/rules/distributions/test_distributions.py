"""Worst-case expectations and probabilities, and decision rules."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dsp
from dsp import LocalVariable, for_all, saddle_max, saddle_min, sets


def E(expression):
    return dsp.expectation(expression)


def near(value):
    return pytest.approx(value, rel=1e-4, abs=1e-6)


def lowest(f, constraints=()):
    return cp.Problem(cp.Minimize(f), list(constraints)).solve(solver=cp.CLARABEL)


def highest(f, constraints=()):
    return -lowest(-f, constraints)


# Moments


def test_scarfs_newsvendor_and_its_worst_distribution():
    mean, sd, price, cost = 80, 25, 7, 3
    order, d = cp.Variable(nonneg=True), LocalVariable()
    known = [d >= 0, E(d) == mean, E(cp.square(d - mean)) <= sd**2]
    sales = saddle_min(E(cp.minimum(order, d)), known)
    profit = (price - cost) * mean - sd * (cost * (price - cost)) ** 0.5
    assert highest(price * sales - cost * order) == near(profit)
    points, weights = sales.distribution(d)
    assert weights.min() >= 0 and weights.sum() == near(1)
    assert weights @ points == near(mean)
    assert weights @ (points - mean) ** 2 == pytest.approx(sd**2, rel=1e-3)
    assert weights @ np.minimum(order.value, points) == near(sales.value)


def test_cvar_with_an_uncertain_mean_and_second_moment():
    """The set of Delage and Ye. The closed form is Cantelli's bound after a shift of the mean."""
    root = np.random.default_rng(2).normal(size=(4, 4)) * 0.08
    mean, cov = np.linspace(0.02, 0.08, 4), root @ root.T + 0.002 * np.eye(4)
    shift = min(0.2, 1.4 * 0.1) ** 0.5
    kappa = shift + (0.9 / 0.1 * (1.4 - shift**2)) ** 0.5
    x, level, r = cp.Variable(4, nonneg=True), cp.Variable(), LocalVariable(4)
    right = lowest(kappa * cp.norm2(np.linalg.cholesky(cov).T @ x) - mean @ x, [cp.sum(x) == 1])
    known = sets.moments(r, mean, cov, mean_radius=0.2**0.5, scale=1.4)
    cvar = level + saddle_max(E(cp.pos(-r @ x - level)), known) / 0.1
    assert lowest(cvar, [cp.sum(x) == 1]) == near(right)


def test_a_chance_constraint():
    mean, gain = np.array([2.0, 3, 1.5]), np.array([3.0, 5, 2])
    cov = np.array([[0.3, 0.1, 0], [0.1, 0.5, -0.1], [0, -0.1, 0.2]])
    x, a = cp.Variable(3, nonneg=True), LocalVariable(3)
    right = highest(gain @ x, [mean @ x + 3 * cp.norm2(np.linalg.cholesky(cov).T @ x) <= 20])
    likely = for_all(dsp.probability(a @ x <= 20) >= 0.9, sets.moments(a, mean, cov))
    assert highest(gain @ x, [likely]) == near(right)


# Wasserstein balls in which the samples move


def test_mean_and_cvar_with_a_floor_on_returns_and_a_parameter_radius():
    """The reference is the linear program of Mohajerin Esfahani and Kuhn."""
    draws = np.random.default_rng(4).normal([0.03, 0.075, 0.12], [0.04, 0.12, 0.2], (12, 3))
    R, floor, pieces = np.maximum(draws, -0.05), -0.05, [(-1, 4), (-17, -12)]
    x, level, radius = cp.Variable(3, nonneg=True), cp.Variable(), cp.Parameter(nonneg=True)
    price, s, rows = cp.Variable(nonneg=True), cp.Variable(12), [cp.sum(x) == 1]
    for a, b in pieces:
        G = cp.Variable((12, 3), nonneg=True)
        rows.append(a * R @ x + b * level + cp.sum(cp.multiply(G, R - floor), axis=1) <= s)
        rows += [cp.abs(G[i] + a * x) <= price for i in range(12)]
    right = {r: lowest(r * price + cp.mean(s), rows) for r in (0, 0.01, 0.08)}
    z = LocalVariable(3)
    loss = cp.maximum(*[a * (z @ x) + b * level for a, b in pieces])
    worst = saddle_max(E(loss), [*sets.wasserstein(z, R, radius, norm=1), z >= floor])
    problem = cp.Problem(cp.Minimize(worst), [cp.sum(x) == 1])
    for radius.value in right:
        assert problem.solve(solver=cp.CLARABEL) == near(right[float(radius.value)])
    assert dsp.to_dcp(problem).is_dpp()


def test_logistic_regression():
    """With unbounded support, a Lipschitz loss gains the radius times its constant."""
    rng = np.random.default_rng(11)
    X = rng.normal(size=(300, 4))
    Z = X * np.sign(X @ rng.normal(size=4) + rng.normal(size=300))[:, None]
    w, z = cp.Variable(4), LocalVariable(4)
    right = lowest(cp.mean(cp.logistic(-Z @ w)) + 0.05 * cp.norm2(w))
    assert lowest(saddle_max(E(cp.logistic(-z @ w)), sets.wasserstein(z, Z, 0.05))) == near(right)


def test_mean_square_error_over_a_ball_of_order_two():
    rng = np.random.default_rng(13)
    X = rng.normal(size=(8, 2))
    Z = np.c_[X, X @ [1, -2] + 0.3 * rng.normal(size=8)]
    v, z = cp.hstack([cp.Variable(2), -1]), LocalVariable(3)
    right = lowest(cp.norm2(Z @ v) / 8**0.5 + 0.2 * cp.norm2(v)) ** 2
    assert lowest(saddle_max(E(cp.square(z @ v)), sets.wasserstein(z, Z, 0.2, p=2))) == near(right)


# Mixtures


def test_regimes_with_uncertain_weights():
    """In a regime with a range and a mean, the worst demand sits at the two ends."""
    low, mean, high = np.array([0.0, 4, 8]), np.array([2.0, 6, 9]), np.array([5.0, 9, 14])
    order, share = cp.Variable(), (mean - low) / (high - low)

    def cost(d):
        return cp.maximum(order - d, 3 * (d - order))

    each = cp.multiply(1 - share, cost(low)) + cp.multiply(share, cost(high))
    right = lowest(cp.sum_largest(each, 2) / 2)
    d, w = LocalVariable(), LocalVariable(3)
    regimes = [[d >= a, d <= b, E(d) == m] for a, m, b in zip(low, mean, high, strict=False)]
    known = [*sets.mixture(regimes, weights=w), w <= 0.5]
    assert lowest(saddle_max(E(cost(d)), known)) == near(right)


# Decision rules


def test_a_rule_that_sees_only_the_past():
    demand, bound = LocalVariable(3), cp.Variable()
    order = dsp.adaptive(3, demand, mask=np.tri(3, k=-1))
    stock = cp.cumsum(order - demand)
    rows = [order >= 0, stock >= 0, stock <= 3, cp.sum(stock) <= bound]
    assert lowest(bound, for_all(rows, sets.box(demand, 4, 7))) == near(9)
    assert order.at(np.array([5.0, 6, 4])).value == pytest.approx([7, 5, 6], abs=1e-4)


def test_a_newsvendor_exactly_and_with_a_rule_for_each_sample():
    rng = np.random.default_rng(6)
    top = rng.uniform(40, 90, 2)
    seen, price = rng.uniform(0, top, (10, 2)), rng.uniform(2, 6, 2)
    x, rate, s = cp.Variable(2, nonneg=True), cp.Variable(nonneg=True), cp.Variable(10)
    budget = [cp.sum(x) == 0.6 * top.sum()]

    def never_positive(c, a, b, point):
        """c + a d + b t <= 0 whenever 0 <= d <= top and |d - point| <= t."""
        w = cp.Variable(2)
        return [cp.norm2(w) <= -b, c + w @ point + top @ cp.pos(a - w) <= 0]

    exact, affine = [], []
    for i, point in enumerate(seen):
        for on in itertools.product((0, 1), repeat=2):
            exact += never_positive((price * on) @ x - s[i], -price * on, -rate, point)
        c, A, b = cp.Variable(2), cp.Variable((2, 2)), cp.Variable(2)
        affine += never_positive(price @ c - s[i], price @ A, price @ b - rate, point)
        for j in range(2):
            affine += never_positive(-c[j], -A[j], -b[j], point)
            affine += never_positive(x[j] - c[j], -A[j] - np.eye(2)[j], -b[j], point)
    right = [lowest(3 * rate + cp.mean(s) - price @ x, rows + budget) for rows in (exact, affine)]

    d = LocalVariable(2)
    unsold = saddle_max(
        E(price @ cp.pos(x - d)), sets.wasserstein(d, seen, 3) + sets.box(d, 0, top)
    )
    assert lowest(unsold - price @ x, budget) == near(right[0])

    d, moved = LocalVariable(2), LocalVariable()
    ball = sets.mixture([[cp.norm2(d - point) <= moved] for point in seen])
    ball += [d >= 0, d <= top, E(moved) <= 3]
    left = dsp.adaptive(2, [d, moved], per=ball)
    rows = for_all([left >= 0, left >= x - d], ball)
    assert lowest(saddle_max(E(price @ left), ball) - price @ x, rows + budget) == near(right[1])
