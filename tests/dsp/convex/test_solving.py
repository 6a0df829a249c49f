"""Integers, options and verbose output work as in CVXPY, and plain problems are unchanged."""

import pickle
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import V, matrix_game, norm_of, pinned, rule_calls, solver_calls


@pytest.mark.parametrize("attributes", [{"integer": True}, {"boolean": True}])
def test_integer_outer_variables(attributes):
    results = []
    for norm in (cp.norm1, lambda e: norm_of(e, p="inf")):
        x = cp.Variable(3, **attributes)
        problem = cp.Problem(cp.Minimize(norm(x - [0.7, 2.2, -1.4])), [norm(x) <= 3.5])
        results.append([problem.solve(solver=cp.HIGHS), *x.value])
    assert results[1] == approx(results[0], abs=1e-6)


def test_an_integer_problem_has_a_worst_case_and_no_duals():
    x, u = cp.Variable(2, integer=True), dsp.LocalVariable(2)
    robust = dsp.saddle_max((1 + u) @ x, [cp.abs(u) <= 0.5]) <= 4
    problem = cp.Problem(cp.Maximize(2 * x[0] + x[1]), [robust, x >= 0, x[0] <= 1])
    assert problem.solve(solver=cp.HIGHS) == approx(3)
    assert u.value == approx([0.5, 0.5], abs=1e-5) and robust.dual_value is None


def test_a_finite_set_on_an_outer_variable():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(norm_of(x - V, p="inf")), [cp.FiniteSet(x, [-5, 0, 2.5])])
    assert problem.solve(solver=cp.HIGHS) == approx(1.5)


def test_complex_outer_variables_beside_an_extremum():
    x, z = cp.Variable(2), cp.Variable(complex=True)
    problem = cp.Problem(cp.Minimize(norm_of(x) + cp.abs(z - 1j)), [x == V, cp.imag(z) == 3])
    assert problem.solve(solver=cp.CLARABEL) == approx(7, abs=1e-5)


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.HIGHS, cp.SCS, cp.SCIPY, cp.OSQP])
def test_a_game_with_each_solver(solver):
    problem, x, y = matrix_game()
    assert problem.solve(solver=solver) == approx(5 / 3, abs=1e-3)
    assert problem.solver_stats.solver_name == solver and problem.status == cp.OPTIMAL
    assert [*x.value, *y.value] == approx([2 / 3, 1 / 3, 1 / 3, 2 / 3], abs=1e-3)


def test_a_game_goes_to_clarabel_once():
    problem, _, _ = matrix_game()
    assert (problem.value, problem.status, problem.gap, problem.solver_stats) == (None,) * 4
    with solver_calls() as solves:
        problem.solve()
    assert (solves.call_count, problem.solver_stats.solver_name) == (1, cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_options_reach_the_solver():
    x = cp.Variable(2)
    problem = pinned(norm_of(x), x, V)
    problem.solve(solver=cp.CLARABEL, max_iter=1)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    assert problem.solve(cp.SCS, eps=1e-9) == approx(5, abs=1e-7)
    assert problem.solve(solver_path=[cp.OSQP, cp.CLARABEL], max_iter=50) == approx(5, abs=1e-5)


def test_a_game_that_is_cut_short_is_not_called_optimal():
    problem, x, _ = matrix_game()
    with pytest.raises((cp.SolverError, dsp.DSPError)):
        problem.solve(max_iter=1)
    assert problem.status is None and x.value is None


def test_an_unsuitable_solver_is_a_solver_error():
    problem, x = matrix_game()[0], cp.Variable(2)
    with pytest.raises(cp.SolverError, match="NO_SUCH"):
        problem.solve(solver="NO_SUCH")
    with pytest.raises(cp.SolverError, match="HIGHS"):
        pinned(norm_of(x), x, V).solve(solver=cp.HIGHS)


@pytest.mark.parametrize("game", [True, False])
def test_verbose_reports_the_phases(game, capfd):
    x = cp.Variable(2)
    problem = matrix_game()[0] if game else pinned(norm_of(x), x, V)
    problem.solve(solver=cp.CLARABEL, verbose=True)
    printed = capfd.readouterr().out
    assert "Clarabel" in printed
    assert any("rewriting" in line and "ms" in line for line in printed.splitlines())
    problem.solve(solver=cp.CLARABEL)
    assert capfd.readouterr().out == ""


def test_a_plain_problem_meets_no_rule_and_keeps_its_errors():
    x = cp.Variable(2)
    problem = pinned(cp.norm2(x), x, V)
    with rule_calls() as rules:
        assert problem.solve() == approx(5, abs=1e-6)
    assert rules.call_count == 0 and dsp.to_dcp(problem) is problem
    with pytest.raises(cp.DCPError) as caught:
        cp.Problem(cp.Maximize(cp.norm2(x))).solve()
    assert not isinstance(caught.value, dsp.DSPError)


def test_other_kinds_of_plain_problem():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    assert cp.Problem(cp.Minimize(x + y), [x * y >= 4]).solve(gp=True) == approx(4, abs=1e-4)
    problem = cp.Problem(cp.Minimize(cp.ceil(x)), [x >= 1.5, x <= 9])
    assert problem.solve(qcp=True, solver=cp.CLARABEL) == approx(2)
    inner = cp.transforms.partial_optimize.partial_optimize(
        cp.Problem(cp.Minimize(y), [y >= 2 * x]), [y]
    )
    assert cp.Problem(cp.Minimize(inner), [x >= 1]).solve() == approx(2, abs=1e-4)


def test_a_solved_plain_problem_unpickles_without_this_library(tmp_path):
    x = cp.Variable(2)
    problem = pinned(cp.norm2(x), x, V)
    problem.get_problem_data(cp.SCS)
    Path(tmp_path, "problem").write_bytes(pickle.dumps(problem))
    code = "import pickle, sys; sys.modules['dsp'] = None; pickle.load(open('problem', 'rb'))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr.splitlines()[-1]


def test_a_plain_problem_gets_the_same_matrices():
    x = cp.Variable(2)
    hooked, bare = (pinned(cp.norm2(x) + cp.norm1(x), x, V) for _ in range(2))
    ours = hooked.get_problem_data(cp.SCS)[0]
    theirs = cp.Problem.get_problem_data.__wrapped__(bare, cp.SCS)[0]
    assert np.array_equal(ours["A"].toarray(), theirs["A"].toarray())
    assert np.array_equal(ours["b"], theirs["b"]) and np.array_equal(ours["c"], theirs["c"])
