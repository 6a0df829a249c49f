"""Ordinary models on which a dualizer can go silently wrong. Every value is a closed form."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp

V = np.array([3.0, -4.0])


def simplex(v):
    return [v >= 0, cp.sum(v) == 1]


def saddle_point(f, constraints):
    return dsp.SaddlePointProblem(dsp.MinimizeMaximize(f), constraints)


def dual_value_at(extremum, x, point):
    """The extremum at x = point, through its dual rather than through `.value`."""
    sense = cp.Minimize if extremum.is_convex() else cp.Maximize
    problem = cp.Problem(sense(extremum), [x == point])
    problem.solve(solver=cp.CLARABEL)
    return problem.solution.opt_val


# Calculus


def test_scaling_keeps_the_implicit_domain():
    x, y = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(2 * dsp.weighted_log_sum_exp(x, y), [cp.sum(y) == 1, y <= 3])
    assert dual_value_at(G, x, [1, 0]) == approx(2, abs=1e-5)


def test_negating_an_atom_swaps_the_players():
    A = np.array([[1.0, 2.0], [3.0, 4.0]])
    x, y = cp.Variable(2), cp.Variable(2)
    assert saddle_point(dsp.inner(x, -A @ y), simplex(x) + simplex(y)).solve() == approx(
        -3, abs=1e-6
    )
    assert saddle_point(-dsp.inner(x, A @ y), simplex(x) + simplex(y)).solve() == approx(
        -2, abs=1e-6
    )


def test_quadratic_form_keeps_a_constant_offset():
    x, D = cp.Variable(2), dsp.LocalVariable((2, 2), PSD=True)
    G = dsp.saddle_max(dsp.saddle_quad_form(x, np.diag([1.0, 2.0]) + D), [D << np.eye(2)])
    assert dual_value_at(G, x, V) == approx(41 + 25, rel=1e-5)


def test_quasidefinite_form_with_an_active_cross_term():
    x, y = cp.Variable(1), cp.Variable(1)
    f = dsp.quasidef_quad_form(x, y, np.eye(1), -np.eye(1), np.eye(1))
    assert saddle_point(f, [x >= 1, y <= 5]).solve() == approx(2, abs=1e-5)
    assert y.value == approx([1], abs=1e-3)


def test_a_bilinear_extremum_has_no_sign():
    x, y = cp.Variable(), dsp.LocalVariable()
    G = dsp.saddle_max(dsp.saddle_inner(x, y), [y >= 1, y <= 2])
    assert not G.is_nonneg()
    assert not cp.square(G).is_dcp()


def test_conic_combination_written_as_a_product():
    x, y = cp.Variable(2), dsp.LocalVariable(2, nonneg=True)
    parts = cp.hstack([dsp.inner(x, y), dsp.weighted_norm2(x, y)])
    G = dsp.saddle_max(np.array([2, 3]) @ parts, [y == 1])
    assert dual_value_at(G, x, V) == approx(13, abs=1e-5)


def test_both_players_under_one_sum():
    x, y = cp.Variable(2), cp.Variable(2)
    problem = saddle_point(cp.sum(cp.exp(x) + cp.log(y)), [x >= 0, y <= np.e])
    assert problem.solve() == approx(4, abs=1e-5)


def test_two_extrema_of_one_variable_stay_apart():
    x, u, v = cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1])
    H = dsp.saddle_max(dsp.inner(x, v), [cp.norm1(v) <= 1])
    assert dual_value_at(G + H, x, V) == approx(9, abs=1e-5)


def test_an_extremum_inside_an_atom():
    x, u, w = cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2, nonneg=True)
    norm = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1])
    G = dsp.saddle_max(dsp.weighted_log_sum_exp(cp.hstack([norm, x[0]]), w), [w <= 1])
    assert dual_value_at(G, x, V) == approx(np.logaddexp(5, 3), abs=1e-5)


# Sets


@pytest.mark.parametrize(
    "attributes, constraints, support",
    [
        ({}, lambda u: [u == 0], 0),
        ({}, lambda u: [u == np.array([1, 2])], -5),
        ({"nonpos": True}, lambda u: [u >= -2], 8),
        ({"bounds": [-1, 2]}, lambda u: [], 10),
        ({}, lambda u: [u <= np.array([1, np.inf]), u >= np.array([-np.inf, -2])], 11),
        ({}, lambda u: [cp.sum(u) == 1, cp.abs(u) <= 2], 10),
        ({}, lambda u: [cp.pnorm(u, 3) <= 1], np.linalg.norm(V, 1.5)),
        ({}, lambda u: [cp.PowCone3D(-u[1], 1, u[0], 0.5), u[1] >= -4], 22),
        ({}, lambda u: [cp.quad_form(u, np.diag([1.0, 4.0])) <= 1], np.sqrt(13)),
        ({}, lambda u: [cp.exp(u[0]) <= u[1]], 3 * np.log(0.75) - 3),
        ({}, lambda u: [cp.bmat([[1, u[0]], [u[0], u[1]]]) >> 0], 9 / 16),
        ({}, lambda u: [cp.norm2(u) <= (r := dsp.LocalVariable()), r <= 2], 10),
    ],
)
def test_support_function(attributes, constraints, support):
    x, u = cp.Variable(2), dsp.LocalVariable(2, **attributes)
    G = dsp.saddle_max(dsp.inner(x, u), constraints(u))
    assert dual_value_at(G, x, V) == approx(support, abs=1e-5)
    assert V @ u.value == approx(support, abs=1e-4)


def test_rectangular_matrices():
    M = np.arange(6.0).reshape(2, 3) ** 2
    X, U = cp.Variable((2, 3)), dsp.LocalVariable((2, 3))
    G = dsp.saddle_max(dsp.inner(X, U), [cp.sigma_max(U) <= 1])
    assert dual_value_at(G, X, M) == approx(np.linalg.norm(M, "nuc"), rel=1e-5)


@pytest.mark.parametrize("attribute, support", [("symmetric", 9), ("diag", 5)])
def test_structured_local_matrix(attribute, support):
    X, U = cp.Variable((2, 2)), dsp.LocalVariable((2, 2), **{attribute: True})
    G = dsp.saddle_max(dsp.inner(X, U), [U <= 1, U >= -1])
    assert dual_value_at(G, X, np.array([[1.0, 7.0], [-3.0, -4.0]])) == approx(support, abs=1e-5)


def test_an_extremum_without_decision_variables():
    x, p = cp.Variable(), dsp.LocalVariable()
    problem = cp.Problem(cp.Minimize(x), [dsp.saddle_max(p, [p >= 0, p <= 10]) <= x])
    assert problem.solve() == approx(10, abs=1e-5)


# Parameters and state


def test_parameters_in_the_set_and_in_the_function():
    radius, centre, scale = cp.Parameter(nonneg=True), cp.Parameter(2), cp.Parameter(nonneg=True)
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(scale * dsp.inner(x, u), [cp.norm2(u - centre) <= radius])
    problem = cp.Problem(cp.Minimize(G), [x == V])
    assert {p.id for p in problem.parameters()} == {radius.id, centre.id, scale.id}
    for radius.value, centre.value, scale.value in [
        (1, [0, 0], 1),
        (2, [1, 1], 3),
        (0.5, [2, 0], 2),
    ]:
        expected = scale.value * (V @ centre.value + 5 * radius.value)
        assert problem.solve() == approx(expected, abs=1e-4)
        assert problem.solution.opt_val == approx(expected, abs=1e-4)


def test_a_parametric_payoff_matrix():
    C, x, y = cp.Parameter((2, 2)), cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.inner(x, C @ y), simplex(x) + simplex(y))
    for C.value, value in [(np.array([[1.0, 2], [3, 1]]), 5 / 3), (np.eye(2), 0.5)]:
        assert problem.solve() == approx(value, abs=1e-6)


def test_local_values_follow_the_decision():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1])
    assert G.value is None and u.value is None
    for point in (V, -V):
        x.value = point
        assert u.value == approx(point / 5, abs=1e-4)


def test_a_robust_constraint_has_a_shadow_price():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1]) <= 2
    assert cp.Problem(cp.Minimize(V @ x), [robust]).solve() == approx(-10, abs=1e-5)
    assert robust.dual_value == approx(5, abs=1e-4)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_problems_can_be_sent_to_other_processes(clone):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1])
    assert clone(cp.Problem(cp.Minimize(G), [x == V])).solve() == approx(5, abs=1e-5)


def test_integer_decisions():
    """A knapsack in which any one item may be heavier by 2."""
    x, z = cp.Variable(4, boolean=True), dsp.LocalVariable(4, nonneg=True)
    load = dsp.saddle_max(dsp.inner(x, np.array([3, 4, 5, 2]) + 2 * z), [cp.sum(z) <= 1])
    assert cp.Problem(cp.Maximize(np.array([4, 5, 7, 2]) @ x), [load <= 10]).solve() == approx(11)


# Data as people hold it


@pytest.mark.parametrize("form", [np.array, np.float32, sp.csr_array, sp.coo_matrix])
def test_forms_of_a_matrix(form):
    x, y = cp.Variable(2), cp.Variable(2)
    f = dsp.inner(x, form([[1, 2], [3, 1]]) @ y)
    assert saddle_point(f, simplex(x) + simplex(y)).solve() == approx(5 / 3, abs=1e-6)


def test_column_vectors_constants_and_generators():
    x, u = cp.Variable((2, 1)), dsp.LocalVariable(2)
    f = dsp.inner(x, u) + dsp.inner(x, [1, 1])
    G = dsp.saddle_max(f, (cp.abs(u[i]) <= 1 for i in range(2)))
    assert dual_value_at(G, x, V[:, None]) == approx(6, abs=1e-5)


# No answer, and bad input


@pytest.mark.parametrize(
    "constraints, status",
    [
        (lambda x, y: [x >= 1, x <= 0, cp.abs(y) <= 1], cp.INFEASIBLE),
        (lambda x, y: [y >= 1, y <= 2], cp.UNBOUNDED),
    ],
)
def test_no_saddle_point_is_a_status(constraints, status):
    x, y = cp.Variable(), cp.Variable()
    problem = saddle_point(dsp.inner(x, y), constraints(x, y))
    assert np.isinf(problem.solve())
    assert problem.status == status
    assert x.value is None and y.value is None


def test_an_empty_set_does_not_switch_its_constraint_off():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    with pytest.raises(dsp.DSPError, match="empty"):
        G = dsp.saddle_max(dsp.inner(x, u), [cp.norm2(u) <= 1, cp.sum(u) >= 5])
        cp.Problem(cp.Maximize(cp.sum(x)), [G <= 1, x <= 9]).solve()


def test_errors_name_the_variable():
    price, demand = cp.Variable(name="price"), cp.Variable(name="demand")
    with pytest.raises(dsp.DSPError, match=r"price.*demand|demand.*price"):
        saddle_point(dsp.inner(price, demand), [price + demand <= 1]).solve()
    with pytest.raises(dsp.DSPError, match="outage"):
        outage = dsp.LocalVariable(name="outage", integer=True)
        cp.Problem(
            cp.Minimize(dsp.saddle_max(dsp.inner(price, outage), [cp.exp(outage) <= 9])),
            [price == 1],
        ).solve()


def test_a_local_variable_cannot_leave_its_scope():
    x, u = cp.Variable(), dsp.LocalVariable(name="shock")
    G = dsp.saddle_max(dsp.inner(x, u), [cp.abs(u) <= 1])
    with pytest.raises(dsp.LocalVariableError, match="shock"):
        cp.Problem(cp.Minimize(G), [x == 1, u <= 0]).solve()


def test_mismatched_sizes_and_nan():
    with pytest.raises(ValueError, match=r"2.*3"):
        dsp.inner(cp.Variable(2), cp.Variable(3))
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    with pytest.raises(ValueError, match="NaN"):
        G = dsp.saddle_max(dsp.inner(x, u), [cp.abs(u) <= np.array([1, np.nan])])
        cp.Problem(cp.Minimize(G), [x == V]).solve()
