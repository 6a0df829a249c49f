"""`for_all`, plain products and the further atoms, on published problems and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp


def test_bertsimas_sim_portfolio():
    """Value as published in RSOME's examples."""
    n, i = 150, np.arange(1, 151)
    mean, spread = 1.15 + 0.05 * i / n, 0.05 / 450 * np.sqrt(2 * i * n * (n + 1))
    x, z = cp.Variable(n, nonneg=True), dsp.LocalVariable(n)
    worst = dsp.saddle_min((mean + cp.multiply(spread, z)) @ x, [cp.abs(z) <= 1, cp.norm1(z) <= 5])
    assert cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1]).solve() == approx(1.17089, abs=1e-5)


def test_inventory_with_affine_decision_rules():
    """Ben-Tal, Goryashko, Guslitzer and Nemirovski; value as published in RSOME's examples."""
    season = 1 + 0.5 * np.sin(np.pi * np.arange(24) / 12)
    demand, past = dsp.LocalVariable(24), np.tri(24, k=-1)
    rules = [cp.Variable(24) + cp.multiply(past, cp.Variable((24, 24))) @ demand for _ in range(3)]
    stock = 500 + cp.cumsum(sum(rules) - demand)
    cost, bound = (
        sum(a * season @ p for a, p in zip([1, 1.5, 2], rules, strict=True)),
        cp.Variable(),
    )
    rows = [cost <= bound, stock >= 500, stock <= 2000]
    for p in rules:
        rows += [p >= 0, p <= 567, cp.sum(p) <= 13600]
    box = [demand >= 800 * season, demand <= 1200 * season]
    problem = cp.Problem(cp.Minimize(bound), [dsp.for_all(row, box) for row in rows])
    assert problem.solve(solver=cp.HIGHS) == approx(44272.82749, rel=1e-6)


def test_each_row_has_its_own_worst_case():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust = dsp.for_all(cp.multiply(1 + u, x) <= np.array([3, 6]), [cp.norm1(u) <= 0.5])
    assert cp.Problem(cp.Maximize(cp.sum(x)), [robust]).solve() == approx(6, abs=1e-5)
    assert robust.worst_case(u) == approx(0.5 * np.eye(2), abs=1e-4)
    assert robust.dual_value == approx([2 / 3, 2 / 3], abs=1e-4)


def test_an_equality_holds_on_the_whole_set():
    a, b, u = cp.Variable(), cp.Variable(), dsp.LocalVariable()
    robust = dsp.for_all(a + b * u == 2 + 3 * u, [cp.abs(u) <= 1])
    cp.Problem(cp.Minimize(a + b), [robust]).solve()
    assert (a.value, b.value) == approx((2, 3), abs=1e-5)


def test_a_convex_function_of_the_uncertainty_is_refused():
    x, u = cp.Variable(2), dsp.LocalVariable(2, name="noise")
    with pytest.raises(dsp.DSPError, match="noise"):
        robust = dsp.for_all(cp.log_sum_exp(x + u) <= 1, [cp.norm2(u) <= 1])
        cp.Problem(cp.Minimize(cp.sum(x)), [robust]).solve()


def test_weighted_geometric_mean():
    """For fixed x the best y is proportional to x; then x is best uniform."""
    x, y = cp.Variable(3), cp.Variable(3)
    objective = dsp.MinimizeMaximize(dsp.weighted_geo_mean(x, y))
    problem = dsp.SaddlePointProblem(objective, [cp.sum(x) == 1, cp.sum(y) == 6])
    assert problem.solve() == approx(2, abs=1e-4)
    assert y.value == approx([2, 2, 2], abs=1e-2)


@pytest.mark.parametrize("atom, value", [("sqrtm_quad_form", 2 * 25), ("quad_norm", 2 * 5)])
def test_matrix_atoms(atom, value):
    x, Y = cp.Variable(2), dsp.LocalVariable((2, 2), PSD=True)
    G = dsp.saddle_max(getattr(dsp, atom)(x, Y), [Y << 4 * np.eye(2)])
    problem = cp.Problem(cp.Minimize(G), [x == np.array([3, -4])])
    problem.solve(solver=cp.CLARABEL)
    assert problem.solution.opt_val == approx(value, rel=1e-4)
