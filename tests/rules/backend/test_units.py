"""The answer does not depend on the units, and `optimal` means that the check passed."""

import itertools
import warnings
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from bench.units import MODELS, UNITS, counts
from dsp import sets
from rules.base import adapter
from tests.dsp.models import GAME, V, norm_of, saddle_point, solver_calls

MEAN, SPREAD = np.array([1.0, 1.2, 0.9, 1.1]), np.array([0.2, 0.6, 0.1, 0.3])
SIZES = [1e-6, 1e-3, 1, 1e4, 1e7]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("solver", [None, cp.CLARABEL])
@pytest.mark.parametrize("model", MODELS)
def test_right_in_every_unit(model, solver):
    assert counts(model, solver=solver) == {"right": len(UNITS)}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", MODELS)
def test_a_rough_solver_is_never_wrong_without_saying_so(model):
    assert "wrong" not in counts(model, solver=cp.SCS)


@pytest.mark.parametrize("model", MODELS)
def test_the_route_through_expressions_is_scaled_too(model):
    with mock.patch.object(adapter, "IS_TESTED", False):
        assert counts(model, units=UNITS[::5], solver=cp.CLARABEL) == {"right": len(UNITS[::5])}


def by_hand():
    x = cp.Variable(4, nonneg=True)
    worst = MEAN @ x - cp.norm2(cp.multiply(SPREAD, x))
    total = cp.sum(x) == 1
    return cp.Problem(cp.Maximize(worst), [total]).solve(cp.CLARABEL), x.value, total.dual_value


@pytest.mark.parametrize("written", ["quad_form", "sum_squares", "square", "ellipsoid"])
@pytest.mark.parametrize("seed", range(4))
def test_entries_of_one_vector_in_different_units(written, seed):
    units = 10.0 ** np.random.default_rng(seed).integers(-5, 6, 4)
    x, r = cp.Variable(4, nonneg=True), dsp.LocalVariable(4)
    mean, spread = MEAN / units, SPREAD / units
    ball = {
        "quad_form": lambda: [cp.quad_form(r - mean, np.diag(spread**-2)) <= 1],
        "sum_squares": lambda: [cp.sum_squares((r - mean) / spread) <= 1],
        "square": lambda: [cp.square(r - mean) @ spread**-2 <= 1],
        "ellipsoid": lambda: sets.ellipsoid(r, covariance=np.diag(spread**2), center=mean),
    }[written]()
    worst, total = dsp.saddle_min(r @ x, ball), (1 / units) @ x == 1
    value, point, price = by_hand()
    assert cp.Problem(cp.Maximize(worst), [total]).solve() == approx(value, rel=1e-5)
    assert x.value / units == approx(point, abs=1e-3) and total.dual_value == approx(
        price, rel=1e-4
    )
    assert worst.value == approx(value, rel=1e-5)
    push = SPREAD * point
    assert r.value * units == approx(MEAN - SPREAD * push / np.linalg.norm(push), abs=2e-3)


@pytest.mark.parametrize("a", SIZES)
@pytest.mark.parametrize("b", SIZES)
def test_worst_cases_violations_and_duals(a, b):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    robust = dsp.for_all(cp.multiply(b + u, x) <= a * b * np.array([3, 6]), [cp.norm2(u) <= b / 2])
    assert cp.Problem(cp.Maximize(cp.sum(x)), [robust]).solve() == approx(6 * a, rel=1e-5)
    assert robust.dual_value * b == approx([2 / 3, 2 / 3], rel=1e-4)
    x.value = a * np.array([4.0, 1])
    assert robust.violation() / (a * b) == approx([3, 0], abs=1e-5)
    assert robust.worst_case(u) / b == approx(np.eye(2) / 2, abs=1e-4)


def test_one_problem_through_many_units():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    radius, point = cp.Parameter(nonneg=True), cp.Parameter(2)
    worst = dsp.saddle_max(u @ x, [cp.sum_squares(u) <= radius])
    problem = cp.Problem(cp.Minimize(worst), [x == point])
    for a, b in itertools.product(SIZES, SIZES):
        point.value, radius.value = a * V, b**2
        assert problem.solve() == approx(5 * a * b, rel=1e-4, abs=0)


@pytest.mark.parametrize("size", SIZES)
def test_integer_decisions(size):
    count, u = cp.Variable(2, integer=True), dsp.LocalVariable(2)
    fits = dsp.for_all(
        (size * np.array([2, 3]) + u) @ count <= 17.2 * size, [cp.abs(u) <= size / 2]
    )
    problem = cp.Problem(cp.Maximize(np.array([3, 4.4]) @ count / size), [fits, count >= 0])
    best = max(3 * i + 4.4 * j for i in range(9) for j in range(9) if 2.5 * i + 3.5 * j <= 17.2)
    assert problem.solve(solver=cp.HIGHS) * size == approx(best)


@pytest.mark.parametrize("large", [1e3, 1e5])
def test_a_switch_with_a_large_constant(large):
    x, on, u = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True), dsp.LocalVariable()
    rows = [x <= large * on, dsp.for_all(cp.sum(x) >= 0.4 + u, [cp.abs(u) <= 0.1])]
    problem = cp.Problem(cp.Minimize(np.array([1, 3]) @ x + np.array([5, 2]) @ on), rows)
    assert problem.solve(solver=cp.HIGHS) == approx(3.5)


@pytest.mark.parametrize("loose", [1e6, 1e9])
@pytest.mark.parametrize("where", ["decisions", "set", "rows"])
def test_a_loose_bound_does_not_set_the_units(where, loose):
    x, u = cp.Variable(4, nonneg=True), dsp.LocalVariable(4)
    ball = [cp.norm2(u) <= 1, *([u <= loose, u >= -loose] if where == "set" else [])]
    more = {"decisions": [x <= loose], "set": [], "rows": [np.tri(4) @ x <= loose]}[where]
    worst = dsp.saddle_min((MEAN + cp.multiply(SPREAD, u)) @ x, ball)
    problem = cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1, *more])
    assert problem.solve() == approx(by_hand()[0], rel=1e-4)


@pytest.mark.parametrize("noise", [1e-9, 1e-17])
def test_noise_in_the_data_does_not_set_the_units(noise):
    x, u = cp.Variable(40), dsp.LocalVariable(40)
    worst = dsp.saddle_max(u @ x, sets.budget(u, 2))
    x.value = np.append(np.full(39, noise), 3)
    assert worst.value == approx(3, rel=1e-6)


@pytest.mark.parametrize("offset", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("loss, value", [(cp.abs, 4.5), (cp.square, 20.25)])
def test_data_far_from_zero(offset, loss, value):
    t, w = cp.Variable(), dsp.LocalVariable(4)
    losses = loss(t - offset - np.array([0.0, 1, 2, 9]))
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(dsp.saddle_inner(losses, w), sets.simplex(w))))
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL or offset > 1e4
    assert problem.status != cp.OPTIMAL or problem.value == approx(value, rel=1e-3)


@pytest.mark.parametrize("solver", [None, cp.CLARABEL, cp.SCS])
@pytest.mark.parametrize("size", SIZES)
def test_a_solution_at_zero_passes(size, solver):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(norm_of(x, size) + size * x[0] / 2), [x <= size])
    with solver_calls() as solves:
        assert problem.solve(solver=solver) == approx(0, abs=1e-6 * size**2)
    assert problem.status == cp.OPTIMAL
    assert size != 1 or solver == cp.SCS or solves.call_count == 1


@pytest.mark.parametrize("size", SIZES)
def test_infeasible_and_unbounded_in_any_unit(size):
    x = cp.Variable(2)
    none = cp.Problem(cp.Minimize(0), [norm_of(x) <= size, x >= size])
    endless = cp.Problem(cp.Minimize(size * (norm_of(x) + 2 * x[0])))
    assert (none.solve(), endless.solve()) == (np.inf, -np.inf)


@pytest.mark.parametrize("a, b", [(1e6, 1e-6), (1e-4, 1e4), (1e-5, 1e-5)])
def test_a_certified_maximizer_is_a_saddle_strategy(a, b):
    x, y = cp.Variable(2), cp.Variable(2)
    total = cp.sum(y) == 1
    game = saddle_point(dsp.inner(x, b * GAME @ y), [x >= 0, y >= 0, cp.sum(x) == a, total])
    game.solve()
    assert game.status == cp.OPTIMAL and y.value == approx([1 / 3, 2 / 3], abs=1e-5)
    assert total.dual_value / (a * b) == approx(5 / 3, rel=1e-4)


@pytest.mark.parametrize("direct", [True, False])
def test_an_equality_that_is_only_rounding_restricts_nothing(direct):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    nothing = [0.1 * (3 * v[0]) == 0.3 * v[0] for v in (x, u)]
    worst = dsp.saddle_max(u @ x, [cp.norm2(u) <= 1e5, nothing[1]])
    problem = cp.Problem(cp.Minimize(worst), [x == V, nothing[0], 0 * x[0] == 0.1 * 3 - 0.3])
    with mock.patch.object(adapter, "IS_TESTED", direct):
        assert problem.solve() == approx(5e5, rel=1e-6)


@pytest.mark.parametrize("periods", [40, 100])
@pytest.mark.parametrize("start", [1e-4, 100, 1e6])
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_units_do_not_drift_along_a_chain(periods, start, is_shared):
    x, growth = cp.Variable(periods), dsp.LocalVariable(() if is_shared else periods - 1)
    grown, rates = cp.multiply(growth, x[:-1]), sets.box(growth, 1.02, 1.05)
    debt = cp.Problem(cp.Minimize(x[-1]), [x[0] >= start, dsp.for_all(grown <= x[1:], rates)])
    assert debt.solve() == approx(start * 1.05 ** (periods - 1), 1e-4)
    wealth = cp.Problem(cp.Maximize(x[-1]), [x[0] <= start, dsp.for_all(grown >= x[1:], rates)])
    assert wealth.solve() == approx(start * 1.02 ** (periods - 1), 1e-4)
