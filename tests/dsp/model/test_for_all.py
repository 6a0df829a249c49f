"""Robust constraints, against the same constraints written out at every vertex of the set."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from tests.dsp.models import V, rule_calls, simplex

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(2, 3)), RNG.normal(size=(3, 3)), RNG.normal(size=(2, 3))
TARGET = 3 * RNG.normal(size=(2, 3))

SETS = {
    "box": (lambda u: [u >= -0.5, u <= 1], list(itertools.product([-0.5, 1], repeat=3))),
    "cross": (lambda u: [cp.norm1(u - 0.1) <= 1], 0.1 + np.vstack([np.eye(3), -np.eye(3)])),
    "simplex": (simplex, np.eye(3)),
}

# Each is affine in u, of the shape (3,), and convex in X, of the shape (2, 3).
ROWS = {
    "scalar": lambda X, u: (A[0] + B @ u) @ X[0],
    "matrix times local": lambda X, u: X @ u,
    "local times matrix": lambda X, u: u[:2] @ X,
    "entrywise": lambda X, u: cp.multiply(u, X[1]) + X[0],
    "broadcast": lambda X, u: cp.multiply(X, cp.reshape(1 + u, (1, 3), order="F")),
    "scalar local": lambda X, u: u[0] * X + u[1] * A,
    "scalar decision": lambda X, u: X[0, 0] * u - X[1, 1] / 2,
    "outer": lambda X, u: cp.outer(u, X[:, 0]),
    "matrices": lambda X, u: X @ (B + cp.diag(u)) @ A.T,
    "cumsum": lambda X, u: cp.cumsum(cp.multiply(X, cp.vstack([u, u[::-1]])), axis=1),
    "sum": lambda X, u: cp.sum(cp.multiply(X, cp.vstack([u, B @ u])), axis=0),
    "indexed": lambda X, u: (B[:, :2] @ (X @ u))[[2, 0]] - (X @ u)[1],
    "trace": lambda X, u: cp.trace(X @ cp.vstack([u, -u]).T),
    "kron": lambda X, u: cp.kron(A[:, :2], X @ cp.diag(u)),
    "vdot": lambda X, u: cp.vdot(X, cp.vstack([u, 1 - u])),
    "stacked": lambda X, u: cp.hstack([X @ u, X[0], u / 4, cp.norm2(X[1]) + u[0] / 2]),
    "convex part": lambda X, u: cp.square(X[:, 0]) - X @ u,
    "additive": lambda X, u: X[0] - B @ u,
    "certain": lambda X, u: X,
    "N-d": lambda X, u: cp.reshape(cp.vstack([u[0] * X, u[2] * X]), (2, 3, 2), order="C"),
    "cancelling": lambda X, u: X @ u - X @ u + X[:, 0],
}


def nearest(X, constraints):
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - TARGET)), constraints)
    return problem.solve(solver=cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("name", ROWS)
def test_against_the_vertices(name, kind):
    (constraints, vertices), rows = SETS[kind], ROWS[name]
    X, u = cp.Variable((2, 3)), dsp.LocalVariable(3)
    written = [rows(X, cp.Constant(np.array(vertex))) <= 1 for vertex in vertices]
    expected = nearest(X, written)
    inside = constraints(u)
    robust = dsp.for_all(-rows(X, u) >= -1 if kind == "cross" else rows(X, u) <= 1, inside)
    assert isinstance(robust, cp.Constraint) and robust.shape == written[0].shape
    assert nearest(X, [robust]) == approx(expected, rel=1e-5, abs=1e-5)
    assert np.shape(robust.dual_value) == robust.shape
    if name in ("scalar", "entrywise", "broadcast", "matrices"):
        assert robust.dual_value == approx(sum(c.dual_value for c in written), abs=1e-3)

    X.value = TARGET
    excess = np.max([c.expr.value for c in written], axis=0)
    assert robust.violation() == approx(np.maximum(excess, 0), abs=1e-5)
    points = robust.worst_case(u)
    assert points.shape == (*robust.shape, 3)
    for entry in np.ndindex(robust.shape):
        point = cp.Constant(points[entry])
        assert np.asarray(rows(X, point).value)[entry] - 1 == approx(excess[entry], abs=1e-4)
        assert all(np.max(c.violation()) <= 1e-5 for c in constraints(point))


def test_an_uncertain_matrix():
    x, U = cp.Variable(3), dsp.LocalVariable((2, 3))
    robust = dsp.for_all((A + U) @ x <= 1, [cp.norm(U, 2, axis=1) <= np.array([0.5, 2])])
    assert robust.worst_case(U) is None
    values = []
    for constraint in (A @ x + np.array([0.5, 2]) * cp.norm2(x) <= 1, robust):
        values.append(cp.Problem(cp.Minimize(cp.sum_squares(x - 5)), [constraint]).solve())
    assert values[1] == approx(values[0], rel=1e-5)
    points = robust.worst_case(U)
    assert points.shape == (2, 2, 3)
    assert points[1, 1] == approx(2 * x.value / np.linalg.norm(x.value), abs=1e-3)


def test_an_equality_of_matrices():
    X, Y, u = cp.Variable((2, 3)), cp.Variable((2, 3)), dsp.LocalVariable()
    robust = dsp.for_all(X + u * Y == A + u * C, [u >= 1, u <= 2])
    cp.Problem(cp.Minimize(cp.sum(X)), [robust]).solve(solver=cp.CLARABEL)
    assert X.value == approx(A, abs=1e-5) and Y.value == approx(C, abs=1e-5)
    X.value, Y.value = A + TARGET, C - TARGET
    assert robust.violation() == approx(np.abs(TARGET), abs=1e-5)
    assert robust.worst_case(u) == approx(np.full((2, 3), 2), abs=1e-4)


def test_an_equality_on_a_flat_set_leaves_freedom_and_has_cvxpys_dual():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust, plain = dsp.for_all(u @ x == 1, [u == V]), V @ x == 1
    for constraint in (robust, plain):
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x - V)), [constraint])
        assert problem.solve(solver=cp.CLARABEL) == approx(24**2 / 25, abs=1e-5)
    assert robust.dual_value == approx(plain.dual_value, abs=1e-4)


def test_one_local_variable_in_many_sets():
    x, u = cp.Variable(3), dsp.LocalVariable()
    rows = [dsp.for_all(x[k] + u <= 0, [cp.abs(u) <= k + 1]) for k in range(3)]
    cp.Problem(cp.Maximize(cp.sum(x)), rows).solve(solver=cp.CLARABEL)
    assert x.value == approx([-1, -2, -3], abs=1e-5)
    assert [row.worst_case(u) for row in rows] == approx([1, 2, 3], abs=1e-4)


def test_a_local_variable_shared_with_an_extremum():
    x, u = cp.Variable(), dsp.LocalVariable()
    cost = dsp.saddle_max(u * x, [u >= 2, u <= 3])
    problem = cp.Problem(cp.Minimize(cost), [dsp.for_all(x >= u, [cp.abs(u) <= 5])])
    assert problem.solve(solver=cp.CLARABEL) == approx(15, abs=1e-5)
    assert u.value == approx(3, abs=1e-4)


def test_saddle_atoms_and_concave_terms_in_the_entries():
    x, t, u = cp.Variable(2), cp.Variable(4), dsp.LocalVariable(2)
    entries = [
        dsp.weighted_norm2(x, u),
        dsp.weighted_log_sum_exp(x, u),
        x @ u - cp.sum_squares(u),
        dsp.saddle_inner(cp.square(x), cp.sqrt(u)),
    ]
    robust = dsp.for_all(cp.hstack(entries) <= t, [cp.abs(u) <= 4])
    cp.Problem(cp.Minimize(cp.sum(t)), [robust, x == V]).solve(solver=cp.CLARABEL)
    assert t.value == approx([10, np.log(4) + np.logaddexp(*V), 6.25, 50], abs=1e-4)
    assert robust.worst_case(u)[2] == approx(V / 2, abs=1e-3)


@pytest.mark.parametrize(
    "restricted, value",
    [
        (lambda x, u: cp.sqrt(u), 1),
        (lambda x, u: cp.log(u), 0),
        (lambda x, u: dsp.weighted_norm2(x, u), 2),
        (lambda x, u: dsp.saddle_inner(cp.square(x), u), 4),
        (lambda x, u: dsp.saddle_quad_form(x, u), 4),
    ],
)
@pytest.mark.parametrize("apart", [False, True])
def test_one_entrys_domain_does_not_bind_another(restricted, value, apart):
    x, t, u = cp.Variable(), cp.Variable(2), dsp.LocalVariable()
    entries, box = [restricted(x, u), -u], [cp.abs(u) <= 1]
    rows = [entries[0] <= t[0], entries[1] <= t[1]] if apart else [cp.hstack(entries) <= t]
    robust = [dsp.for_all(row, box) for row in rows]
    cp.Problem(cp.Minimize(cp.sum(t)), [*robust, x == 2]).solve(solver=cp.CLARABEL)
    assert t.value == approx([value, 1], abs=1e-5)


def test_entries_of_one_atom_keep_their_own_domains():
    t, u = cp.Variable(2), dsp.LocalVariable()
    robust = dsp.for_all(cp.sqrt(cp.hstack([u, -u])) <= t, [cp.abs(u) <= 4])
    cp.Problem(cp.Minimize(cp.sum(t)), [robust]).solve(solver=cp.CLARABEL)
    assert t.value == approx([2, 2], abs=1e-5)


def test_an_entry_without_a_finite_worst_case():
    x, u = cp.Variable(2, value=V), dsp.LocalVariable(2)
    robust = dsp.for_all(cp.multiply(u, x) <= 1, [u <= 1])
    assert robust.violation() == approx([2, np.inf], abs=1e-5)
    assert robust.worst_case(u)[0, 0] == approx(1, abs=1e-4) and not robust.value()


def test_an_infinite_right_side_switches_its_entry_off():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust = dsp.for_all(x + u <= np.array([3, np.inf]), [cp.abs(u) <= 1])
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [robust, x <= 9])
    assert problem.solve(solver=cp.CLARABEL) == approx(11, abs=1e-5)
    assert robust.violation() == approx([0, 0], abs=1e-5)


def test_parameters_and_integers():
    x, u = cp.Variable(2, integer=True), dsp.LocalVariable(2)
    radius, limit = cp.Parameter(nonneg=True), cp.Parameter(2)
    robust = dsp.for_all(cp.multiply(1 + u, x) <= limit, [cp.norm1(u) <= radius])
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [robust])
    assert dsp.to_dcp(problem).is_dpp()
    for radius.value, limit.value in [(0.5, [4, 7]), (0.1, [4, 7]), (0.1, [9, 1])]:
        problem.solve(solver=cp.HIGHS)
        assert x.value == approx(np.floor(np.array(limit.value) / (1 + radius.value)))


def test_a_decision_rule_adapts_where_a_fixed_order_cannot():
    demand, order, slope, cost = dsp.LocalVariable(), cp.Variable(), cp.Variable(), cp.Variable()
    for rule, value in [(order, 4), (order + slope * demand, 0)]:
        rows = [rule >= demand, rule - demand <= cost]
        robust = [dsp.for_all(row, [demand >= 1, demand <= 5]) for row in rows]
        assert cp.Problem(cp.Minimize(cost), robust).solve(solver=cp.HIGHS) == approx(value)


def test_a_for_all_inside_a_set():
    x, u, v = cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(x @ u, [dsp.for_all(u @ v <= 1, [cp.norm2(v) <= 2])])
    assert cp.Problem(cp.Minimize(G), [x == V]).solve() == approx(2.5, abs=1e-5)


def banded(n):
    x, u = cp.Variable(n), dsp.LocalVariable(n)
    band = sp.eye_array(n) + sp.eye_array(n, k=1)
    robust = dsp.for_all(band @ cp.multiply(1 + u, x) <= 1, [cp.abs(u) <= 0.5])
    return cp.Problem(cp.Maximize(cp.sum(x)), [robust])


def test_a_row_has_no_multiplier_for_what_cannot_affect_it():
    matrix = banded(300).get_problem_data(cp.CLARABEL)[0]["A"]
    assert matrix.shape[1] <= 5 * 300 and matrix.nnz <= 20 * 300


def test_the_work_of_the_rules_does_not_grow_with_the_rows():
    counts = []
    for n in (5, 200):
        with rule_calls() as rules:
            counts.append((len(dsp.to_dcp(banded(n)).constraints), rules.call_count))
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    "row",
    [
        lambda x, u: cp.sqrt(u) + cp.exp(u) == x,
        lambda x, u: cp.multiply(cp.exp(u), u + x) <= 1,
        lambda x, u: x / u <= 1,
    ],
)
def test_what_is_not_concave_in_the_uncertainty_is_refused(row):
    x, u = cp.Variable(2), dsp.LocalVariable(2, name="noise")
    with pytest.raises(dsp.DSPError, match="noise"):
        dsp.for_all(row(x, u), [u >= 1, u <= 2])


def test_a_variable_that_is_boolean_in_part_keeps_its_negative_entries():
    x, u = cp.Variable(2, boolean=[(0,)]), dsp.LocalVariable(2)
    robust = dsp.for_all(u @ x <= 3, [cp.abs(u) <= 1])
    assert cp.Problem(cp.Minimize(x[1] - x[0] / 2), [robust, x >= -9]).solve() == approx(-3)


def test_for_all_inside_for_all():
    x, u, v = cp.Variable(), dsp.LocalVariable(), dsp.LocalVariable()
    robust = dsp.for_all(dsp.for_all(x + u + v <= 5, [u <= 1]), [v <= 2])
    assert cp.Problem(cp.Maximize(x), [robust]).solve() == approx(2, abs=1e-6)
