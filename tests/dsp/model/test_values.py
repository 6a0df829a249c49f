"""Values of extrema and local variables are computed when read, and are never stale."""

import inspect

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, V, pinned, solver_calls


def model():
    x, u, radius = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(nonneg=True, value=1.0)
    return x, u, radius, dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= radius])


def test_one_solve_when_first_read_and_none_before_or_after():
    x, u, _, G = model()
    problem = pinned(G, x, V)
    with solver_calls() as solves:
        problem.solve()
        assert problem.value == approx(5, abs=1e-5) and str(problem) and repr(u)
        assert solves.call_count == 1
        assert [G.value, (2 * G).value, u.value @ V, G.value] == approx([5, 10, 5, 5], abs=1e-4)
        assert solves.call_count == 2


def test_values_follow_variables_and_parameters():
    x, u, radius, G = model()
    for x.value, radius.value in [(V, 1.0), (V, 2.0), (-2 * V, 2.0)]:
        assert G.value == approx(radius.value * np.linalg.norm(x.value), abs=1e-5)
        assert u.value == approx(radius.value * x.value / np.linalg.norm(x.value), abs=1e-4)
    radius.value = None
    assert G.value is None and u.value is None
    radius.value, x.value = 1.0, None
    assert G.value is None and u.value is None


def test_reading_changes_nothing_else():
    x, u, _, G = model()
    robust = G <= 2
    problem = cp.Problem(cp.Minimize(V @ x), [robust])
    problem.solve()
    before = [*x.value, robust.dual_value, problem.value]
    assert u.value is not None and robust.value(1e-5) and robust.violation() <= 1e-5
    assert [*x.value, robust.dual_value, problem.value] == before


def test_expressions_of_the_worst_case():
    x, u = cp.Variable(2, value=V), dsp.LocalVariable(2)
    f, ball = dsp.inner(x, u) - cp.sum_squares(u), cp.norm2(u) <= 1
    G = dsp.saddle_max(f, [ball])
    assert f.value == approx(4, abs=1e-4) == G.value
    assert ball.violation() <= 1e-6 and (GAME @ u).value == approx(GAME @ V / 5, abs=1e-3)


def test_building_a_new_model_costs_no_solve():
    x, _, _, G = model()
    x.value = V
    with solver_calls() as solves:
        problem = cp.Problem(cp.Minimize(cp.exp(G) + cp.maximum(G, 1)), [x == V / 5])
        assert problem.is_dsp()
        problem.get_problem_data(cp.CLARABEL)
    assert solves.call_count == 0


def test_an_assigned_value_holds_until_the_decision_changes():
    x, u, _, G = model()
    x.value, u.value = V, np.zeros(2)
    assert u.value == approx([0, 0]) and G.value == approx(5, abs=1e-5)
    x.value = -V
    assert u.value == approx(-V / 5, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1e-4, 1e4, 1e7])
def test_the_worst_case_at_any_scale(scale):
    x, u = cp.Variable(2, value=scale * V), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1, u[0] <= 0.5])
    assert G.value == approx(scale * (1.5 + 4 * 0.75**0.5), rel=1e-4)
    assert u.value == approx([0.5, -(0.75**0.5)], abs=1e-3)


def test_a_helper_variable_of_the_set_has_a_value_that_fits():
    x, u, z = cp.Variable(2, value=V), dsp.LocalVariable(2), dsp.LocalVariable(2)
    G = dsp.saddle_min(dsp.inner(u, x), [u == GAME @ z + 1, cp.norm1(z) <= 1])
    assert G.value == approx(-10, abs=1e-5)
    assert z.value == approx([1, 0], abs=1e-4) and u.value == approx([2, 4], abs=1e-4)


def test_a_decision_of_zero_still_gets_a_point_of_the_set():
    x, u = cp.Variable(2, value=np.zeros(2)), dsp.LocalVariable(2)
    constraints = [u >= 1, cp.sum(u) == 3]
    assert dsp.saddle_max(dsp.inner(x, u), constraints).value == approx(0, abs=1e-6)
    assert all(np.max(c.violation()) <= 1e-6 for c in constraints)


@pytest.mark.parametrize("attributes", [{"PSD": True}, {"diag": True}, {"symmetric": True}])
def test_a_structured_outer_variable(attributes):
    X, U = cp.Variable((2, 2), **attributes), dsp.LocalVariable((2, 2))
    G = dsp.saddle_max(dsp.inner(X, U), [cp.norm(U, "fro") <= 1])
    problem = cp.Problem(cp.Minimize(G), [cp.diag(X) == np.abs(V)])
    assert problem.solve(solver=cp.CLARABEL) == approx(5, abs=1e-5) == G.value


@pytest.mark.parametrize("atom", [dsp.weighted_norm2, dsp.weighted_log_sum_exp, dsp.saddle_inner])
def test_the_value_at_a_solution_on_the_edge_of_the_domain(atom):
    """A first-order solver's weights are slightly negative there."""
    y, u = cp.Variable(3), dsp.LocalVariable(3)
    H = dsp.saddle_min(atom(cp.square(u), y), [u >= np.array([1, 2, 3])])
    problem = cp.Problem(cp.Maximize(H), [cp.sum(y) == 1])
    assert problem.solve(solver=cp.SCS) == approx(9, abs=1e-2)
    assert H.value == approx(9, abs=1e-2)


@pytest.mark.parametrize(
    "column",
    [
        cp.upper_tri,
        lambda X: cp.norm1(X, axis=1, keepdims=True),
        lambda X: cp.norm_inf(X, axis=1, keepdims=True),
        lambda X: cp.pnorm(X, 2, axis=1, keepdims=True),
    ],
    ids=["upper_tri", "norm1", "norm_inf", "pnorm"],
)
def test_a_column_in_the_payoff_stays_a_column(column):
    """CVXPY loses the second axis when it copies these atoms, or takes their value."""
    X, u = cp.Variable((3, 3), value=np.arange(9.0).reshape(3, 3)), dsp.LocalVariable()
    weights = np.array([[1.0], [2], [3]])
    G = dsp.saddle_max(u + cp.sum(cp.multiply(weights, column(X))), [u <= 0])
    assert G.value == approx(weights.ravel() @ np.ravel(column(X).value), abs=1e-5)


@pytest.mark.parametrize(
    "payoff",
    [
        lambda x, u: dsp.inner(x, u) - cp.sum(cp.sqrt(x)) + 2,
        lambda x, u: -dsp.weighted_norm2(2 - u, cp.sqrt(x)) + 4 + np.sqrt(2),
    ],
)
def test_a_decision_just_outside_the_domain_of_a_plain_atom(payoff):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    worst = dsp.saddle_max(payoff(x, u), [cp.abs(u) <= 1])
    x.value = np.array([-1e-9, 4])
    assert worst.value == approx(4, abs=1e-5)
    assert u.value[1] == approx(1, abs=1e-4)
    x.value = np.array([-1, 4])
    assert worst.value == np.inf


def test_a_bounded_set_in_units_far_apart_has_a_finite_worst_case():
    u, share = dsp.LocalVariable(4), dsp.LocalVariable(4)
    the_set = [cp.abs(u) <= cp.multiply([1e-6, 1, 1e7, 1e3], share), cp.sum(share) <= 2]
    assert dsp.saddle_max(u @ np.array([1e-10, 1e-10, -1, 0]), the_set).value == approx(2e7)


def test_a_solution_that_avoids_an_open_side_has_a_finite_worst_case():
    buy, price = cp.Variable(2, nonneg=True), dsp.LocalVariable(2)
    cost = dsp.saddle_max(price @ buy, [price >= 0, price[0] <= 2])
    cp.Problem(cp.Minimize(cost), [cp.sum(buy) == 1]).solve(cp.CLARABEL)
    assert (cost.value, price.value[0]) == approx((2, 2), 1e-6)
    buy.value = np.array([1, 1e-3])
    assert cost.value == np.inf


_EXACT = {"approx": False} if "approx" in inspect.signature(cp.power).parameters else {}


@pytest.mark.parametrize("p, options", [(2.0, {}), (4.0, {}), (2, _EXACT), (4, _EXACT)])
def test_an_even_power_in_any_spelling_has_no_domain(p, options):
    u, x, t = dsp.LocalVariable(), cp.Variable(), cp.Variable()
    row = dsp.for_all(cp.power(u - x, p, **options) <= t, dsp.sets.box(u, -1, 1))
    assert cp.Problem(cp.Minimize(t), [row]).solve() == approx(1, 1e-5)
    assert dsp.simulate(row, {u: [-0.5, -2]}) == approx([0, 2**p - 1], rel=1e-3)
    worst = dsp.saddle_max(u + cp.power(x, p, **options), dsp.sets.box(u, -1, 1))
    x.value = -2
    assert worst.value == approx(1 + 2**p, 1e-6)
    below = dsp.saddle_max(-cp.power(u, p, **options), dsp.sets.box(u, -2, -1))
    assert below.value == approx(-1, 1e-5)
