"""Constraints get the dual values that CVXPY gives them in the equivalent plain problem."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, V, matrix_game, norm_of, saddle_point, solver_calls


def flat(dual):
    parts = dual if isinstance(dual, list) else [dual]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("sense", [cp.Minimize, lambda f: cp.Maximize(-f)])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda N, x: [N(x) <= 2, x[0] == -1],
        lambda N, x: [-N(x) >= -2, x[1] <= 1],
        lambda N, x: [cp.NonNeg(2 - N(x))],
        lambda N, x: [cp.exp(N(x)) <= 3],
        lambda N, x: [N(x) * np.ones((2, 3)) <= np.array([[5, 4, 3], [6, 2, 7]])],
        lambda N, x: [N(x) <= 2, N(x - 1) <= 2, N(x + V) <= 9],
        lambda N, x: [N(x) <= 2, cp.SOC(cp.Constant(2), x - 1)],
        lambda N, x: [N(x) <= 2, cp.diag(x + 1) >> 0],
    ],
)
def test_duals_in_a_convex_problem(constraints, sense):
    found = []
    for norm in (cp.norm2, norm_of):
        x = cp.Variable(2)
        problem = cp.Problem(sense(V @ x), constraints(norm, x))
        problem.solve(solver=cp.CLARABEL)
        found.append([c.dual_value for c in problem.constraints])
    for theirs, ours in zip(*found, strict=True):
        assert isinstance(ours, list) or np.shape(ours) == np.shape(theirs)
        assert flat(ours) == approx(flat(theirs), abs=1e-3)


def test_a_constraint_listed_twice_has_its_whole_price():
    x = cp.Variable(2)
    robust = norm_of(x) <= 2
    cp.Problem(cp.Minimize(V @ x), [robust, robust]).solve()
    assert robust.dual_value == approx(5, abs=1e-4)


def test_an_equality_with_an_inner_product_in_it():
    x = cp.Variable(2)
    ours, theirs = dsp.inner(x, V) == 25, V @ x == 25
    for constraint in (ours, theirs):
        cp.Problem(cp.Minimize(cp.sum_squares(x)), [constraint]).solve()
    assert ours.dual_value == approx(theirs.dual_value, abs=1e-4)


@pytest.mark.parametrize("two_solves", [False, True])
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_duals_of_both_players(scale, two_solves):
    """The third strategy of each player is dominated, by 7/3 and by 5/3."""
    payoffs = np.block([[GAME, np.zeros((2, 1))], [np.array([[4.0, 4, 4]])]])
    problem, _, _ = matrix_game(scale * payoffs)
    problem.solve(two_solves=two_solves)
    found = flat([c.dual_value for c in problem.constraints]) / scale
    assert found == approx([0, 0, 7 / 3, -5 / 3, 0, 0, 5 / 3, 5 / 3], abs=1e-4)


def test_reading_the_maximizers_duals_changes_nothing_and_is_done_once():
    x, y, radius = cp.Variable(2), cp.Variable(2), cp.Parameter(value=2.0)
    ball = cp.norm2(y) <= radius
    problem = saddle_point(dsp.inner(x, y) - cp.sum_squares(y) / 2, [x == V, ball])
    problem.solve()
    before, radius.value = y.value.copy(), 4.0
    with solver_calls() as solves:
        assert [ball.dual_value, ball.dual_value] == approx([3, 3], abs=1e-3)
    assert solves.call_count <= 1 and np.array_equal(y.value, before)
    problem.solve()
    assert ball.dual_value == approx(1, abs=1e-3)


def test_a_players_constraint_can_go_on_to_a_plain_problem():
    problem, _, y = matrix_game()
    problem.solve()
    cp.Problem(cp.Maximize(V @ y), problem.constraints[2:]).solve(solver=cp.CLARABEL)
    assert problem.constraints[3].dual_value == approx(3, abs=1e-5)


def test_cone_constraints_of_the_maximizer():
    x, y, z = cp.Variable(2), cp.Variable(2), cp.Variable(2)
    ours, theirs = (cp.SOC(cp.Constant(2), v) for v in (y, z))
    saddle_point(dsp.inner(x, y), [x == V, ours]).solve()
    cp.Problem(cp.Maximize(V @ z), [theirs]).solve(solver=cp.CLARABEL)
    assert flat(ours.dual_value) == approx(flat(theirs.dual_value), abs=1e-4)


def test_an_infeasible_re_solve_leaves_no_old_values():
    x, level = cp.Variable(2), cp.Parameter(value=2.0)
    robust = norm_of(x) <= level
    problem = cp.Problem(cp.Minimize(V @ x), [robust])
    problem.solve(solver=cp.CLARABEL)
    level.value = -1.0
    assert problem.solve(solver=cp.CLARABEL) == np.inf
    assert problem.status == cp.INFEASIBLE and x.value is None
    assert robust.dual_value is None or robust.dual_value != approx(5, abs=1e-3)
