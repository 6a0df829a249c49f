"""A small part of a model with large numbers may decide its cost, or that it has no solution."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp

PRICES = np.array([3, 4, 5.0])


def installed(*names):
    return [name for name in names if name in cp.installed_solvers()]


def worst_cost(amounts):
    u = dsp.LocalVariable(3)
    return dsp.saddle_max(cp.multiply(PRICES, 1 + 0.1 * u) @ amounts, [cp.norm1(u) <= 1])


@pytest.mark.parametrize("solver", installed("HIGHS", "SCIP", "GUROBI", "CPLEX"))
@pytest.mark.parametrize("supply", [1e8, 1e9])
def test_whole_lots_cover_the_last_hundred_units(solver, supply):
    x, lots = cp.Variable(2, bounds=[0, supply / 2]), cp.Variable(3, integer=True, bounds=[0, 20])
    covered = cp.sum(x) + np.array([10, 15, 22]) @ lots >= supply + 100
    problem = cp.Problem(cp.Minimize(worst_cost(lots)), [covered])
    assert problem.solve(solver=solver) == approx(26) and problem.status == cp.OPTIMAL


@pytest.mark.parametrize("solver", installed("HIGHS", "CLARABEL", "SCIP", "GUROBI", "CPLEX"))
@pytest.mark.parametrize("demand", [1e6, 1e9])
def test_a_small_conflict_beside_a_large_demand(solver, demand):
    x, y = cp.Variable(3, nonneg=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(worst_cost(x) + y), [cp.sum(x) >= 10, x <= 3, y >= demand])
    problem.solve(solver=solver)
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("solver", installed("HIGHS", "SCIP", "GUROBI", "CPLEX"))
def test_neither_side_of_a_disjunction_can_hold(solver):
    x, side = cp.Variable(3, bounds=[2, 3]), cp.Variable(boolean=True)
    either = [x[0] <= 1 + 1e7 * side, x[0] >= 4 - 1e7 * (1 - side)]
    problem = cp.Problem(cp.Minimize(worst_cost(x)), either)
    problem.solve(solver=solver)
    assert problem.status == cp.INFEASIBLE


def test_a_game_with_a_common_offset_on_a_first_order_solver():
    x, y = cp.Variable(2, nonneg=True), dsp.LocalVariable(2, nonneg=True)
    loss = dsp.saddle_max(x @ (np.array([[0, 0.2], [1, 2]]) + 1e5) @ y, [cp.sum(y) == 1])
    problem = cp.Problem(cp.Minimize(loss), [cp.sum(x) == 1])
    assert problem.solve(solver=cp.SCS) == approx(1e5 + 0.2, 1e-5)


def test_a_loose_tolerance_is_no_reason_for_doubt():
    x = cp.Variable(3, nonneg=True)
    problem = cp.Problem(cp.Minimize(worst_cost(x) + cp.norm2(x)), [x >= 1])
    assert problem.solve(solver=cp.SCS, eps=1e-2) == approx(12.5 + 3**0.5, 1e-2)
    assert problem.status == cp.OPTIMAL


def test_a_square_of_parameters_in_the_objective_follows_them():
    x, r = cp.Variable(3), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(worst_cost(x) + cp.square(1 + r)), [x == 1])
    for r.value in (1, 2):
        assert problem.solve() == approx(12.5 + (1 + r.value) ** 2, 1e-5)


def test_a_row_that_cancels_to_rounding_does_not_outweigh_the_others():
    centre, u, x = np.array([0.3, -0.2, 0.1]), dsp.LocalVariable(3), cp.Variable(3)
    worst = dsp.saddle_max(cp.norm1(u - x), [cp.norm2(u - centre) <= 1])
    for x.value in np.random.default_rng(0).normal(size=(5, 3)).round(1):
        assert worst.value == approx(np.abs(centre - x.value).sum() + 3**0.5, 1e-6)


def test_a_solvers_noise_in_a_decision_is_no_unit():
    u, x = dsp.LocalVariable(3), cp.Variable(3, value=[-0.7, 0.6, 1e-26])
    assert np.linalg.norm(dsp.for_all(u @ x <= 0, [cp.norm(u, 3) <= 1]).worst_case(u), 3) < 1.001


@pytest.mark.parametrize("solver", installed("CLARABEL", "GUROBI", "CPLEX"))
@pytest.mark.parametrize("baseline", [1e5, 1e7])
def test_an_offset_is_no_unit(solver, baseline):
    x, u, slopes = cp.Variable(4), dsp.LocalVariable(4), np.arange(1.0, 5)
    worst = dsp.saddle_max(cp.multiply(slopes, 1 + 3 * u) @ (x - baseline), [cp.norm2(u) <= 1])
    y = cp.Variable(4)
    cost = slopes @ y + 3 * cp.norm2(cp.multiply(slopes, y))
    right = cp.Problem(cp.Minimize(cost), [cp.sum(y) >= 1]).solve(solver=cp.CLARABEL)
    problem = cp.Problem(cp.Minimize(worst), [cp.sum(x) >= 4 * baseline + 1])
    assert problem.solve(solver=solver) == approx(right, 1e-5)
