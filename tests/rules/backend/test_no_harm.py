"""Models on which scaling, a limit or the conic form could give less than plain CVXPY does."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from rules.backend.handoff import Handoff
from rules.backend.request import Option, Request, shortened
from tests.dsp.models import solver_calls


def worst_cost(prices, amounts):
    """With each price a tenth higher."""
    u = dsp.LocalVariable(len(prices))
    return dsp.saddle_max(
        dsp.inner(amounts, prices + cp.multiply(0.1 * prices, u)), [cp.abs(u) <= 1]
    )


def at_most(weights, spread, x, room):
    u = dsp.LocalVariable(len(weights))
    return dsp.for_all((weights + cp.multiply(spread, u)) @ x <= room, [cp.abs(u) <= 1])


def schedule(origin):
    """Four jobs in a row. At best the third overlaps, for 200, and lateness costs 196.9."""
    start, late = cp.Variable(4), cp.Variable(4, nonneg=True)
    waits = cp.Variable(3, boolean=True)
    end, due = start + np.array([36, 64, 80, 74]), origin + np.array([92, 86, 92, 3])
    cost = worst_cost(np.array([1.9, 2, 1.1, 1]), late) + 200 * cp.sum(1 - waits)
    order = start[1:] >= end[:-1] - 1000 * (1 - waits)
    limits = [late >= end - due, start >= origin, order, start <= origin + 1e4]
    return cp.Problem(cp.Minimize(cost), limits)


@pytest.mark.parametrize("limit", [{}, {"time_limit": 60.0}, {"mip_max_nodes": 10_000}])
@pytest.mark.parametrize("origin", [0, 1e8, 1.7e9])
def test_an_offset_does_not_change_the_integers(origin, limit):
    problem = schedule(origin)
    with solver_calls() as solves:
        assert problem.solve(solver=cp.HIGHS, **limit) == approx(396.9)
    assert problem.status == cp.OPTIMAL and (origin or solves.call_count == 1)


def test_a_cheaper_point_from_a_search_that_was_cut_short_refutes_optimal(monkeypatch):
    answer = Handoff.answer

    def cut_short_as_stated(handoff, *args):
        found = answer(handoff, *args)
        if handoff.scaling is None:
            found.solution.status = cp.USER_LIMIT
        return found

    monkeypatch.setattr(Handoff, "answer", cut_short_as_stated)
    with warnings.catch_warnings(action="ignore"):
        assert schedule(1e8).solve(solver=cp.HIGHS) == approx(396.9)


def trend(level):
    """A line through points near `level`, and its least squared error. The limit is slack."""
    t = np.arange(15.0)
    X, y = np.c_[np.ones(15), t + 2000], 2 * t + np.sin(t)
    w = cp.Variable(2)
    slope = at_most(np.array([0, 1.0]), np.array([0, 0.1]), w, 2.5)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - (level + y))), [slope])
    return problem, np.linalg.lstsq(X, y)[1][0]


@pytest.mark.parametrize("limit", [{"max_iter": 500}, {"time_limit": 60.0}])
@pytest.mark.parametrize("level", [8e3, 3e6])
def test_a_limit_that_is_not_reached_costs_no_digits(level, limit):
    problem, right = trend(level)
    assert problem.solve(solver=cp.CLARABEL, **limit) == approx(right, rel=1e-5)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("name, limit", [("max_iter", 500), ("time_limit", 60.0)])
def test_attempts_share_a_limit(name, limit):
    with solver_calls() as solves:
        trend(3e6)[0].solve(solver=cp.CLARABEL, **{name: limit})
    given = [call.args[5][name] for call in solves.call_args_list]
    assert given[0] == limit and 0 < given[-1] < limit


def test_limits_are_shortened_where_they_are_nested():
    options = {"highs_options": {"time_limit": 9.0, "ipm_iteration_limit": 50, "threads": 2}}
    left = {"time_limit": 4.0, "ipm_iteration_limit": 20, "threads": 2}
    assert shortened(options, 4.0, 20.0) == {"highs_options": left}
    assert Request(options={"scipy_options": {"maxiter": None}}).kinds == {Option.LIMIT}


def test_highs_does_not_cycle_for_ever():
    weights, x = (
        np.array([2.02364325, 2.90092739, 1.28831923, 2.89729889, 1.6236629]),
        cp.Variable(5),
    )
    loose = at_most(weights, 0.1 * weights, x, 1e5)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [loose, x >= 0, x <= 5])
    assert problem.solve(solver=cp.HIGHS) == approx(0, abs=1e-9)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("level", [40, 2500, 70_000])
def test_least_squares_on_highs_is_optimal(level):
    """The distance from a point to a half-space."""
    target, x = level + np.sin(np.arange(6)), cp.Variable(6)
    total = at_most(np.ones(6), np.full(6, 1e-5), x, (1 + 1e-5) * (target.sum() - 2))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [total])
    assert problem.solve(solver=cp.HIGHS) == approx(4 / 6, rel=1e-5)
    assert problem.status == cp.OPTIMAL


@pytest.mark.parametrize("through_expressions", [False, True])
@pytest.mark.parametrize("sign, sense", [(1, cp.Minimize), (-1, cp.Maximize)])
def test_an_unproved_value_is_the_objective_at_the_point(sign, sense, through_expressions):
    x, prices, weight = cp.Variable(3, nonneg=True), np.arange(1.0, 4), cp.Parameter(nonneg=True)
    weight.value = 100
    problem = cp.Problem(sense(sign * (worst_cost(prices, x) + weight * cp.norm2(x - 5))))
    if through_expressions:
        problem.get_problem_data(cp.CLARABEL)
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=cp.CLARABEL, max_iter=2)
    right = 1.1 * prices @ x.value + 100 * np.linalg.norm(x.value - 5)
    assert sign * problem.value == approx(right, rel=1e-9)


@pytest.mark.parametrize("big", [1e7, 1e8])
def test_a_big_m_does_not_open_a_site_that_must_stay_closed(big):
    x, is_open, u = cp.Variable(), cp.Variable(boolean=True), dsp.LocalVariable()
    rows = [dsp.for_all(x >= u, [u >= 0, u <= 1]), x <= big * is_open, 5 * is_open <= 4]
    problem = cp.Problem(cp.Minimize(x), rows)
    problem.solve(solver=cp.HIGHS)
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.HIGHS])
@pytest.mark.parametrize("level", [100.1, 12345.678])
def test_a_row_that_cancels_is_no_constraint(solver, level):
    exposures = np.array([[3, 1, 4, 1, 5, 9, 2], [level] * 7])
    exposures -= exposures.mean(axis=1, keepdims=True)
    x, prices = cp.Variable(7, nonneg=True), np.linspace(2, 10, 7)
    right = cp.Problem(cp.Minimize(1.1 * prices @ x), [cp.sum(x) == 1, exposures[0] @ x == 0])
    ours = cp.Problem(cp.Minimize(worst_cost(prices, x)), [cp.sum(x) == 1, exposures @ x == 0])
    assert ours.solve(solver=solver) == approx(right.solve(solver=solver), 1e-5)


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.HIGHS])
def test_a_need_that_cancels_is_no_need(solver):
    x, makes = cp.Variable(2, nonneg=True), np.array([[1.0, 1], [0, 0]])
    rows = [makes @ x >= np.array([10, abs(300.1 + 200.3 - 500.4)])]
    problem = cp.Problem(cp.Minimize(worst_cost(np.array([1.0, 2]), x)), rows)
    assert problem.solve(solver=solver) == approx(11, 1e-5)


def test_a_row_in_tiny_units_is_not_taken_for_rounding():
    x = cp.Variable(2, nonneg=True)
    rows = [cp.sum(x) >= 10, 1e-12 * x[0] <= 1e-12 * x[1]]
    problem = cp.Problem(cp.Minimize(worst_cost(np.array([1.0, 2]), x)), rows)
    assert problem.solve(solver=cp.CLARABEL) == approx(16.5, 1e-5)


def test_sines_of_multiples_of_pi_are_no_constraint():
    angles, x = np.linspace(0, np.pi, 41), cp.Variable(20)
    sines = np.sin(np.outer(angles, np.arange(1, 21)))
    fit = cp.norm1(sines @ x - np.minimum(angles, 1))
    right = cp.Problem(cp.Minimize(fit + 0.011 * cp.sum(x) + 0.002 * cp.sum(cp.neg(x))))
    ours = cp.Problem(cp.Minimize(fit + worst_cost(np.full(20, 0.01), x)), [sines[-1] @ x == 0])
    assert ours.solve(solver=cp.CLARABEL) == approx(right.solve(solver=cp.CLARABEL), 1e-5)


def test_a_first_order_solver_is_not_believed_that_large_data_is_infeasible():
    """The least worst square of z - m over [0, 1e5] is at the middle."""
    m, z = cp.Variable(), dsp.LocalVariable()
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(cp.square(z - m), [z >= 0, z <= 1e5])))
    assert problem.solve() == approx(2.5e9, 1e-4)


@pytest.mark.parametrize("tiny", [1e-9, 1e-30])
@pytest.mark.parametrize("options", [{}, {"mip_abs_gap": 1e-6}])
def test_a_column_with_tiny_and_ordinary_weights(tiny, options):
    """Each row needs 2 from one entry that may yield only 0.8 a unit, so three of each."""
    x, u, weights = cp.Variable(2, integer=True), dsp.LocalVariable(2), np.eye(2)[::-1] + tiny
    covered = dsp.for_all(weights @ cp.multiply(1 + u, x) >= 2, [cp.abs(u) <= 0.2])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [covered, x >= 0])
    assert problem.solve(solver=cp.HIGHS, **options) == approx(6)
    assert problem.status == cp.OPTIMAL


def test_a_set_that_repeats_a_constraint_beside_a_power_cone():
    """The largest geometric mean of three entries up to 4 is 4."""
    x, u = cp.Variable(), dsp.LocalVariable(4)
    cap, mean = u[:3] <= 4, cp.PowConeND(u[:3], u[3], np.full(3, 1 / 3))
    worst = dsp.saddle_max(x * u[3], [cap, cap, mean, u[3] >= 3.5, u[0] + u[1] >= 7.5])
    assert cp.Problem(cp.Minimize(worst), [x == 1]).solve(solver=cp.CLARABEL) == approx(4, 1e-5)
    assert worst.value == approx(4, 1e-5)
