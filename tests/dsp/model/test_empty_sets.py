"""An empty local set is an error, and a set with an obvious point costs no solve to check."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import V, dual_value_at, pinned, simplex, solver_calls

EMPTY = {
    "box": lambda u: [u >= 1, u <= 0],
    "negative radius": lambda u: [cp.norm2(u) <= -1],
    "negative square": lambda u: [cp.sum_squares(u) <= -1],
    "equations": lambda u: [cp.sum(u) == 1, cp.sum(u) == 2],
    "narrowly": lambda u: [*simplex(u), u <= 0.499],
    "domain": lambda u: [cp.inv_pos(u) <= 1, u <= -1],
    "unused entry": lambda u: [cp.abs(u) <= 1, (v := dsp.LocalVariable()) >= 1, v <= 0],
    "constant": lambda u: [cp.abs(u) <= 1, cp.Constant(1) <= 0],
    "infinite": lambda u: [u <= -np.inf],
    "cone": lambda u: [cp.ExpCone(u[0], 1, u[1]), u[1] <= -1],
}


@pytest.mark.parametrize("use", ["objective", "constraint", "for_all", "value"])
@pytest.mark.parametrize("name", EMPTY)
def test_an_empty_set_is_an_error(name, use):
    x, u = cp.Variable(2, value=V), dsp.LocalVariable(2, name="shock")
    with pytest.raises(dsp.DSPError, match=r"shock.*empty"):
        if use == "for_all":
            robust = dsp.for_all(cp.multiply(u, x) <= 1, EMPTY[name](u))
            cp.Problem(cp.Maximize(cp.sum(x)), [robust, x <= 9]).solve()
        G = dsp.saddle_max(dsp.inner(x, u), EMPTY[name](u))
        if use == "objective":
            pinned(G, x, V).solve()
        elif use == "constraint":
            cp.Problem(cp.Maximize(cp.sum(x)), [G <= 1, x <= 9]).solve()
        elif use == "value":
            _ = G.value
    assert x.value == approx(V)


def test_attributes_and_domains_count():
    x, u, v = cp.Variable(2), dsp.LocalVariable(2, nonneg=True), dsp.LocalVariable(2)
    for f, local in [(dsp.inner(x, u), u), (dsp.weighted_norm2(x, v), v)]:
        with pytest.raises(dsp.DSPError, match="empty"):
            pinned(dsp.saddle_max(f, [cp.sum(local) <= -1]), x, V).solve()


def test_an_empty_domain_does_not_switch_a_vector_constraint_off():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    with pytest.raises(dsp.DSPError, match="empty"):
        robust = dsp.for_all(x + cp.log(u) <= 1, [u <= -1])
        cp.Problem(cp.Maximize(cp.sum(x)), [robust, x <= 9]).solve()


def test_a_parameter_can_empty_the_set():
    x, u, total = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(value=1.0)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.abs(u) <= 1, cp.sum(u) >= total])
    problem = pinned(G, x, V)
    assert problem.solve(solver=cp.CLARABEL) == approx(3, abs=1e-5)
    total.value = 3.0
    with pytest.raises(dsp.DSPError, match="empty"):
        problem.solve(solver=cp.CLARABEL)
    total.value = 2.0
    assert problem.solve(solver=cp.CLARABEL) == approx(-1, abs=1e-5)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda u: [cp.norm2(u) <= 1],
        lambda u: [cp.norm2(u - V) <= 1],
        lambda u: [u >= 1, u <= 2],
        lambda u: [cp.abs(u) <= 1, cp.norm1(u) <= 1.5],
        lambda u: [u == V],
        simplex,
        lambda u: [*simplex(u), cp.sum(cp.rel_entr(u, np.array([0.9, 0.1]))) <= 0.01],
    ],
)
def test_a_common_set_costs_no_extra_solve(constraints):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    with solver_calls() as solves:
        dual_value_at(dsp.saddle_max(dsp.inner(x, u), constraints(u)), x, V)
    assert solves.call_count == 1


def test_any_other_set_is_checked_once():
    x, u, point = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(2)
    G = dsp.saddle_max(dsp.inner(x, u), [cp.geo_mean(u) >= 3, u[0] + 5 * u[1] <= 20])
    problem = pinned(G, x, point)
    with solver_calls() as solves:
        for point.value in (V, -V, 2 * V):
            problem.solve(solver=cp.CLARABEL)
    assert solves.call_count <= 4


def test_an_unbounded_set_restricts_the_decision():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [u <= 1])
    assert cp.Problem(cp.Minimize(G + cp.sum_squares(x - V))).solve() == approx(18.75, abs=1e-4)
    assert dual_value_at(G, x, V) == np.inf
    x.value = V
    assert G.value == np.inf and u.value is None


@pytest.mark.parametrize("atom", [cp.norm2, cp.norm1, cp.sum_squares])
def test_a_ball_without_interior(atom):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [atom(u - 1) <= 0])
    assert dual_value_at(G, x, V) == approx(-1, abs=1e-5)
    assert u.value == approx([1, 1], abs=1e-4)


def test_a_set_with_a_column_of_radii_is_not_taken_for_empty():
    """Each row meets its own radius, and the first would break the second's."""
    X, U = cp.Variable((2, 2)), dsp.LocalVariable((2, 2))
    rows = cp.norm1(U, axis=1, keepdims=True) <= np.array([[3.0], [1.0]])
    G = dsp.saddle_max(dsp.inner(X, U), [rows, U[0, 0] + U[0, 1] >= 2])
    assert dual_value_at(G, X, np.ones((2, 2))) == approx(4, abs=1e-5)
