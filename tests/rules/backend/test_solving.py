import re

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import dsp
from tests.dsp.models import GAME, V, matrix_game, norm_of, pinned, solver_calls


def test_thousands_of_exponential_cones():
    """Clarabel stalls on this with its default steps."""
    size, rng = 2000, np.random.default_rng(1)
    A = rng.normal(size=(size, 5))
    b = np.sign(A @ np.arange(5) + 2 * rng.normal(size=size))
    theta, w = cp.Variable(5), dsp.LocalVariable(size)
    loss = cp.logistic(-cp.multiply(b, A @ theta))
    worst = dsp.saddle_max(dsp.saddle_inner(loss, w), dsp.sets.kl_ball(w, 0.05))
    value = cp.Problem(cp.Minimize(worst)).solve(solver=cp.CLARABEL)

    def bound(t):
        return t * (0.05 + logsumexp(loss.value / t) - np.log(size))

    assert value == pytest.approx(minimize_scalar(bound, bounds=(0.01, 100)).fun, abs=1e-5)


def test_verbose_prints_the_residuals(capfd):
    x = cp.Variable(2)
    pinned(norm_of(x), x, V).solve(verbose=True)
    assert re.search(r"Residuals: primal .*, dual .*, gap ", capfd.readouterr().out)


def test_a_result_that_fails_the_check_is_not_optimal():
    problem = cp.Problem(cp.Minimize(norm_of(x := cp.Variable(30)) + cp.norm1(x - np.arange(30))))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=cp.SCS, eps=0.3, acceleration_lookback=0, scale=50.0)
    assert problem.status == cp.OPTIMAL_INACCURATE


def test_a_tight_eps_tightens_the_solver():
    game, _, _ = matrix_game(np.random.default_rng(0).uniform(1, 2, (9, 9)))
    assert game.solve(solver=cp.SCS, eps=1e-8) == pytest.approx(game.solve(cp.HIGHS), rel=1e-8)


def test_solve_uses_the_matrices_that_get_problem_data_gives():
    game, _, _ = matrix_game(1e6 * GAME)
    data = game.get_problem_data(cp.CLARABEL)[0]
    with solver_calls() as solves:
        game.solve()
    used = solves.call_args.args[2]
    assert (used["A"] != data["A"]).nnz == 0 and abs(data["A"]).max() < 10
    assert np.array_equal(used["b"], data["b"]) and np.array_equal(used["c"], data["c"])
