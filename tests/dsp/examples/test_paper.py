"""The paper's language and its published figures."""

import csv
import os
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp

DATA = Path(os.environ.get("DSP_PAPER_DATA", ""))
needs_data = pytest.mark.skipif(
    not os.environ.get("DSP_PAPER_DATA"), reason="set DSP_PAPER_DATA to the paper's data"
)
C = np.array([[1, 2], [3, 1]])


def simplex(v):
    return [v >= 0, cp.sum(v) == 1]


def ids(variables):
    return {v.id for v in variables}


def test_matrix_game():
    x, y = cp.Variable(2), cp.Variable(2)
    problem = dsp.SaddlePointProblem(
        dsp.MinimizeMaximize(dsp.inner(x, C @ y)), simplex(x) + simplex(y)
    )
    assert problem.is_dsp()
    assert problem.solve() == approx(5 / 3, abs=1e-6)
    assert problem.status == cp.OPTIMAL
    assert x.value == approx([2 / 3, 1 / 3], abs=1e-6)
    assert y.value == approx([1 / 3, 2 / 3], abs=1e-6)


def test_matrix_game_as_saddle_max():
    x, y = cp.Variable(2), dsp.LocalVariable(2)
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(dsp.inner(x, C @ y), simplex(y))), simplex(x))
    assert problem.is_dsp()
    assert problem.solve() == approx(5 / 3, abs=1e-6)
    assert x.value @ C @ y.value == approx(5 / 3, abs=1e-6)


def test_roles_of_a_composite_expression():
    x, y, z = cp.Variable(), cp.Variable(), cp.Variable()
    f = 2.5 * dsp.saddle_inner(cp.square(x), cp.log(y)) + cp.minimum(y, 1) - z
    assert f.is_dsp()
    assert ids(f.convex_variables()) == {x.id}
    assert ids(f.concave_variables()) == {y.id}
    assert ids(f.affine_variables()) == {z.id}


def test_roles_follow_from_constraints():
    x, y = cp.Variable(2), cp.Variable(2, nonneg=True)
    u, v, z = cp.Variable(), cp.Variable(), cp.Variable()
    objective = dsp.MinimizeMaximize(dsp.weighted_log_sum_exp(x, y) + cp.exp(u) + cp.log(v) + z)
    assert not dsp.SaddlePointProblem(objective, []).is_dsp()
    assert dsp.SaddlePointProblem(objective, [], [], [z]).is_dsp()
    problem = dsp.SaddlePointProblem(objective, [z + v <= 1])
    assert ids(problem.convex_variables()) == {x.id, u.id}
    assert ids(problem.concave_variables()) == {y.id, v.id, z.id}
    assert problem.affine_variables() == []


def test_what_is_not_dsp():
    x, y = cp.Variable(2), cp.Variable(2)
    assert not (x.T @ C @ y).is_dsp()
    assert not (dsp.inner(x, y) + dsp.inner(y, x)).is_dsp()
    z = dsp.LocalVariable()
    assert not dsp.saddle_max(dsp.inner(x, y) + z, [z <= 1]).is_dsp()


def test_robust_cost_lp():
    rng = np.random.default_rng(0)
    F, g = np.vstack([np.eye(4), -np.eye(4), rng.normal(size=(3, 4))]), 1 + rng.random(11)
    x, c, lam = cp.Variable(4), dsp.LocalVariable(4), cp.Variable(11, nonneg=True)
    robust = cp.Problem(cp.Minimize(dsp.saddle_max(dsp.inner(x, c), [F @ c <= g])), simplex(x))
    by_hand = cp.Problem(cp.Minimize(g @ lam), [*simplex(x), F.T @ lam == x])
    assert robust.solve() == approx(by_hand.solve(), abs=1e-6)


def test_sum_of_k_largest():
    x, y = cp.Variable(5), dsp.LocalVariable(5)
    largest = dsp.saddle_max(dsp.inner(x, y), [y >= 0, y <= 1, cp.sum(y) == 2])
    x.value = np.array([3.0, -1, 7, 2, 5])
    assert largest.value == approx(12, abs=1e-6)
    assert y.value == approx([0, 0, 1, 0, 1], abs=1e-5)


def test_conjugate():
    x = dsp.LocalVariable(2)
    f_star = dsp.conjugate(cp.sum(cp.exp(x)))
    (y,) = f_star.variables()
    assert cp.Problem(cp.Minimize(f_star), [y >= 2]).solve() == approx(4 * np.log(2) - 4, abs=1e-5)


def test_lagrangian_gives_a_primal_dual_pair():
    """Minimize |x - (3, 4)|^2 over the unit disc: the constraint function changes sign."""
    x, lam = cp.Variable(2), cp.Variable(nonneg=True)
    L = cp.sum_squares(x - np.array([3, 4])) + dsp.saddle_inner(cp.sum_squares(x) - 1, lam)
    assert dsp.SaddlePointProblem(dsp.MinimizeMaximize(L)).solve() == approx(16, abs=1e-4)
    assert x.value == approx([0.6, 0.8], abs=1e-3)
    assert lam.value == approx(4, abs=1e-2)


def test_robust_production():
    low, high = np.array([1.0, 4.0]), np.array([2.0, 6.0])
    q, p = cp.Variable(2), dsp.LocalVariable(2)
    cost = cp.sum_squares(q) / 2 + dsp.saddle_max(dsp.inner(q, p), [low <= p, p <= high])
    assert cp.Problem(cp.Minimize(cost), [q[0] >= 1]).solve() == approx(2.5 - 8, abs=1e-4)
    assert p.value == approx([2, 4], abs=1e-4)


@needs_data
def test_robust_bond_portfolio():
    flows, price, weights, curve = (
        np.loadtxt(DATA / "robust_bond_portfolio" / f"{name}.csv")
        for name in ("C", "p", "target_weights", "y_nominal")
    )
    market, t = 100 * weights / price, np.arange(1, 61)
    h, shock = cp.Variable(20, nonneg=True), dsp.LocalVariable(60)
    value = sum(
        dsp.saddle_inner(cp.exp(cp.multiply(-t, curve + shock)), h[i] * flows[i]) for i in range(20)
    )
    shocks = [cp.norm_inf(shock) <= 0.02, cp.norm1(shock) <= 0.9]
    worst = dsp.saddle_min(value, [*shocks, cp.sum_squares(shock[1:] - shock[:-1]) <= 1e-6])
    turnover = cp.norm1(cp.multiply(h - market, price)) / 2
    problem = cp.Problem(cp.Minimize(turnover), [h @ price == 100, worst >= 90])
    assert problem.solve() == approx(15.317, abs=0.005)
    assert problem.status == cp.OPTIMAL
    assert h.value @ flows @ np.exp(-t * (curve + shock.value)) == approx(90, abs=0.005)
    h.value = market
    assert worst.value == approx(86.991, abs=0.005)


@needs_data
def test_robust_classifier():
    with open(DATA / "robust_model_fitting" / "titanic.csv") as file:
        people = [row for row in csv.DictReader(file) if row["age"]]
    age = np.digitize([float(row["age"]) for row in people], [26.778, 53.389], right=True)
    cabin = np.array([int(row["pclass"]) - 1 for row in people])
    A = np.column_stack(
        [[row["sex"] == "male" for row in people], np.eye(3)[age], np.eye(3)[cabin]]
    )
    label = np.array([2 * int(row["survived"]) - 1 for row in people])
    train = np.array([row["embarked"] == "Q" for row in people])
    lived = label[train] == 1

    theta, bias, w = cp.Variable(7), cp.Variable(), cp.Variable(50, nonneg=True)
    loss = cp.pos(1 - cp.multiply(label[train], A[train] @ theta + bias))
    share = w @ lived.astype(float)
    weights = [cp.sum(w) == 1, share >= 0.358, share <= 0.458]
    weights += [w[lived] == cp.Variable(), w[~lived] == cp.Variable()]
    f = dsp.saddle_inner(loss, w) + 0.05 * cp.sum_squares(theta)
    assert dsp.SaddlePointProblem(dsp.MinimizeMaximize(f), weights).solve() == approx(
        0.706345, abs=1e-5
    )
    assert np.mean(np.sign(A[~train] @ theta.value) == label[~train]) == approx(0.786, abs=5e-4)


@needs_data
@pytest.mark.parametrize("rho, expected", [(0.2, 0.076112), (0.02, 0.256112)])
def test_robust_markowitz(rho, expected):
    returns = np.loadtxt(DATA / "robust_portfolio_selection" / "ff_data.csv", delimiter=",")
    mu, Sigma = returns.mean(axis=0), np.cov(returns, rowvar=False)
    w = cp.Variable(6, nonneg=True)
    d, D, S = dsp.LocalVariable(6), dsp.LocalVariable((6, 6)), dsp.LocalVariable((6, 6), PSD=True)
    bound = 0.2 * np.sqrt(np.outer(Sigma.diagonal(), Sigma.diagonal()))
    f = w @ mu + dsp.saddle_inner(d, w) - dsp.saddle_quad_form(w, S)
    worst = dsp.saddle_min(f, [cp.abs(d) <= rho, Sigma + D == S, cp.abs(D) <= bound])
    problem = cp.Problem(cp.Maximize(worst), [cp.sum(w) == 1])
    assert problem.solve() == approx(expected, abs=1e-4)
    assert mu @ w.value - w.value @ Sigma @ w.value == approx(0.2913, abs=5e-4)
