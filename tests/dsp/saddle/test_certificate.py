"""A saddle point is reported only when it is one, and its absence as CVXPY reports such things."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, V, matrix_game, saddle_point, simplex, solver_calls

SCALES = [1e-4, 1e-2, 1, 1e3, 1e6]
FAIR = np.array([[0.0, 1, -2], [-1, 0, 3], [2, -3, 0]])
RANDOM = np.random.default_rng(0).normal(size=(8, 11))


@pytest.mark.parametrize("two_solves", [False, True])
@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("payoffs", [GAME, FAIR, RANDOM], ids=["small", "fair", "random"])
def test_no_player_can_do_better(payoffs, scale, two_solves):
    problem, x, y = matrix_game(scale * payoffs)
    value = problem.solve(two_solves=two_solves) / scale
    assert problem.status == cp.OPTIMAL and 0 <= problem.gap <= 1e-4 * scale
    assert max(x.value @ payoffs) == approx(value, abs=1e-5) == min(payoffs @ y.value)
    assert [x.value.sum(), y.value.sum()] == approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("scale", SCALES)
def test_a_curved_payoff_at_each_scale(scale):
    x, y = cp.Variable(2), cp.Variable(2)
    f = cp.sum_squares(x - V) / 2 + dsp.inner(x, y) - cp.sum_squares(y) / 2
    problem = saddle_point(scale * f)
    assert problem.solve() == approx(6.25 * scale, rel=1e-5)
    assert x.value == approx(V / 2, abs=1e-3) and y.value == approx(V / 2, abs=1e-3)


@pytest.mark.parametrize("scale", SCALES)
def test_an_exponential_payoff_at_each_scale(scale):
    x, y = cp.Variable(2), cp.Variable(2)
    f = dsp.weighted_log_sum_exp(x, y)
    problem = saddle_point(scale * f, [cp.sum(x) == 1, y <= np.array([1, 4])])
    assert problem.solve() == approx(scale * (0.5 + np.log(4)), rel=1e-5)
    assert y.value == approx([1, 4], abs=1e-3)


@pytest.mark.parametrize("size", [1e-3, 1e4])
def test_large_and_small_sets(size):
    x, y = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    problem = saddle_point(dsp.inner(x, GAME @ y), [cp.sum(x) == size, cp.sum(y) == size])
    assert problem.solve() == approx(5 / 3 * size**2, rel=1e-4)
    assert y.value == approx([size / 3, 2 * size / 3], rel=1e-3)


def test_a_large_constant_does_not_hide_the_game():
    x, y = cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.inner(x, GAME @ y) + 1e7, simplex(x) + simplex(y))
    assert problem.solve() - 1e7 == approx(5 / 3, abs=1e-4)
    assert y.value == approx([1 / 3, 2 / 3], abs=1e-4)


def test_one_problem_through_all_scales():
    C, x, y = cp.Parameter((2, 2)), cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.inner(x, C @ y), simplex(x) + simplex(y))
    for scale in (1e-4, 1e6, 1, 1e6, 1e-4, 0):
        C.value = scale * GAME
        assert problem.solve() == approx(5 / 3 * scale, rel=1e-5, abs=1e-10)


def test_two_solves_means_two():
    problem, _, _ = matrix_game()
    with solver_calls() as solves:
        problem.solve(two_solves=True)
    assert solves.call_count == 2


def test_a_maximizer_that_the_payoff_does_not_mention_is_feasible():
    x, y, z = cp.Variable(), cp.Variable(2), cp.Variable(2)
    constraints = [x >= 1, y <= 2, y >= 1, cp.norm2(z - V) <= 1]
    assert saddle_point(dsp.inner(x, y[0]), constraints, [], [z]).solve() == approx(2, abs=1e-5)
    assert all(np.max(c.violation()) <= 1e-5 for c in constraints)


@pytest.mark.parametrize("two_solves", [False, True])
@pytest.mark.parametrize(
    "constraints, status, value, words",
    [
        (lambda x, y: [x >= 1, x <= 0, cp.abs(y) <= 1], cp.INFEASIBLE, np.inf, "price.*empty"),
        (lambda x, y: [y >= 1, y <= 0, cp.abs(x) <= 1], cp.INFEASIBLE, -np.inf, "demand.*empty"),
        (lambda x, y: [cp.square(y) <= -1], cp.INFEASIBLE, -np.inf, "demand.*empty"),
        (lambda x, y: [y >= 1, y <= 2], cp.UNBOUNDED, -np.inf, "price.*without bound"),
        (lambda x, y: [x >= 1, x <= 2], cp.UNBOUNDED, np.inf, "demand.*without bound"),
        (lambda x, y: [x >= 1, y >= 1], cp.UNBOUNDED, np.inf, "demand.*without bound"),
    ],
)
def test_no_saddle_point(constraints, status, value, words, two_solves):
    x, y = cp.Variable(name="price", value=1.0), cp.Variable(name="demand", value=1.0)
    problem = saddle_point(dsp.inner(x, y), constraints(x, y))
    with pytest.warns(UserWarning, match=words) as caught:
        assert problem.solve(two_solves=two_solves) == value
    assert [warning.filename for warning in caught] == [__file__]
    assert (problem.status, problem.value, x.value, y.value) == (status, value, None, None)


def test_an_empty_domain_is_an_empty_set():
    x, y = cp.Variable(2), cp.Variable(2, name="weights")
    problem = saddle_point(dsp.weighted_norm2(x, y), [x == V, y <= -1])
    with pytest.warns(UserWarning, match=r"weights.*empty"):
        problem.solve()
    assert problem.status == cp.INFEASIBLE


def test_bounds_that_do_not_meet():
    """For x + y on the whole plane, whoever moves last wins without bound."""
    x, y = cp.Variable(value=7.0), cp.Variable(value=8.0)
    problem = saddle_point(x + y, [], [x], [y])
    with pytest.raises(dsp.DSPError, match="inf") as caught:
        problem.solve()
    assert (caught.value.lower, caught.value.upper) == (-np.inf, np.inf)
    assert (x.value, y.value, problem.status) == (7, 8, None)


def test_eps_is_the_tolerance_of_the_certificate():
    problem, _, _ = matrix_game(RANDOM)
    with pytest.raises(dsp.DSPError) as caught:
        problem.solve(solver=cp.SCS, eps=1e-13, eps_abs=1e-2, eps_rel=1e-2)
    assert caught.value.lower == approx(caught.value.upper, abs=0.1)


def test_a_rough_solver_is_not_certified_far_from_the_saddle_point():
    problem, x, y = matrix_game(RANDOM)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.SCS, eps=1e-4, eps_abs=1e-2, eps_rel=1e-2)
    except dsp.DSPError:
        return
    regret = max(x.value @ RANDOM) - min(RANDOM @ y.value)
    assert problem.status != cp.OPTIMAL or regret <= 1e-3


def test_a_game_recovers_from_having_no_saddle_point():
    x, y, top = cp.Variable(), cp.Variable(), cp.Parameter(value=0.0)
    problem = saddle_point(dsp.inner(x, y), [x >= 1, y >= 1, y <= top])
    with pytest.warns(UserWarning, match="empty"):
        problem.solve()
    top.value = 3.0
    with warnings.catch_warnings(action="error"):
        assert (problem.solve(), problem.status) == (approx(3, abs=1e-5), cp.OPTIMAL)


@pytest.mark.parametrize("scale", [1e-4, 1])
def test_values_from_one_solve_do_not_break_the_next(scale):
    """CVXPY 1.9 cannot compile cvar of a variable that has a value."""
    x, y = cp.Variable(3), cp.Variable(3)
    constraints = [cp.sum(x) == 1, cp.cvar(x, 0.5) <= 0.6, *simplex(y)]
    problem = saddle_point(scale * dsp.inner(x, y), constraints)
    for _ in range(2):
        assert problem.solve(two_solves=True) == approx(scale / 3, rel=1e-5)
