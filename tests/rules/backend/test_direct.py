"""The direct route gives what CVXPY gives for the same model written by hand."""

from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from rules.base import adapter
from rules.base.trees import dense
from tests.dsp.models import V, norm_of, pinned, rule_calls

M = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
TARGET = np.array([1.5, -2, 0.7])
CONIC, LINEAR = [cp.CLARABEL, cp.SCS], [cp.CLARABEL, cp.SCS, cp.HIGHS, cp.SCIPY, cp.OSQP]

# A term of the objective, a constraint, and the solvers that take them.
CASES = {
    "rows": (cp.sum, lambda x: M @ x >= np.array([5, 0.5, 4]), LINEAR),
    "equality": (lambda x: cp.norm1(x) / 4, lambda x: x[:2] == x[2] + 1, LINEAR),
    "sum of squares": (
        lambda x: cp.sum_squares(M @ x),
        lambda x: x >= 1,
        [None, *CONIC, cp.OSQP, cp.HIGHS],
    ),
    "quad_form": (lambda x: cp.quad_form(x, M), lambda x: cp.sum(x) == 3, [None, *CONIC, cp.OSQP]),
    "squares": (lambda x: M[0] @ cp.square(cp.pos(x)), lambda x: x[0] >= 1, [None, cp.OSQP]),
    "second order": (cp.sum, lambda x: cp.SOC(x[:2] + 1, cp.vstack([x, M @ x]) / 3, axis=1), CONIC),
    "rotated": (cp.sum, lambda x: cp.SOC(x[0] + 1, cp.hstack([x[0] - 1, x[1:] + 3])), CONIC),
    "exponential": (cp.sum, lambda x: cp.ExpCone(x[:2], np.ones(2), x[1:] + 1), CONIC),
    "power": (cp.sum, lambda x: cp.PowCone3D(x[:2], x[1:], np.ones(2), [0.3, 0.6]), CONIC),
    "semidefinite": (cp.sum, lambda x: cp.diag(x) >> M, CONIC),
    "atoms": (lambda x: cp.log_sum_exp(x) + cp.pnorm(x, 3), lambda x: cp.geo_mean(x) >= 2, CONIC),
}
ACCURATE = {cp.SCS: {"eps": 1e-8}, cp.OSQP: {"eps_abs": 1e-8, "eps_rel": 1e-8}}


def cvxpy_compiles():
    return mock.patch.object(adapter, "reduce", side_effect=adapter.reduce)


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("name, solver", [(n, s) for n in CASES for s in CASES[n][2]])
def test_values_duals_and_the_choice_of_solver(name, solver, direct):
    term, bound, _ = CASES[name]
    found = []
    for norm in (lambda e: 4 * cp.norm1(e), lambda e: norm_of(e, 4, "inf")):
        x = cp.Variable(3)
        constraint = bound(x)
        problem = cp.Problem(cp.Minimize(norm(x - TARGET) + term(x)), [constraint])
        with mock.patch.object(adapter, "IS_TESTED", direct), cvxpy_compiles() as compiles:
            problem.solve(solver=solver, **ACCURATE.get(solver, {}))
        duals = np.concatenate([np.ravel(dual.value) for dual in constraint.dual_variables])
        found.append((problem.value, duals, problem.solver_stats.solver_name))
    assert compiles.called != direct
    assert found[1][0] == approx(found[0][0], rel=1e-4) and found[1][2] == found[0][2]
    assert found[1][1] == approx(found[0][1], abs=5e-3)


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.OSQP])
def test_a_quadratic_objective_stays_quadratic(solver):
    x, weight = cp.Variable(3), cp.Parameter(nonneg=True, value=2.0)
    for factor in (2, weight):
        problem = cp.Problem(cp.Minimize(factor * cp.sum_squares(x) + norm_of(x - 1, p="inf")))
        data = problem.get_problem_data(solver)[0]
        assert data["P"].nnz == 3 and not data["dims"].soc
        assert problem.solve(solver=solver) == approx(2.625, rel=1e-4)


@pytest.mark.parametrize("solver", [cp.HIGHS, cp.SCIPY])
@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize(
    "attributes",
    [
        {"integer": True},
        {"boolean": True},
        {"integer": True, "bounds": [-1, 1]},
        {"bounds": [np.array([-1, -1, 1.0]), None]},
        {"nonpos": True},
    ],
)
def test_integers_and_bounds(attributes, direct, solver):
    values = []
    for norm in (cp.norm1, lambda e: norm_of(e, p="inf")):
        x = cp.Variable(3, **attributes)
        with mock.patch.object(adapter, "IS_TESTED", direct):
            values.append(cp.Problem(cp.Minimize(norm(M @ x - 3 * TARGET))).solve(solver=solver))
    assert values[1] == approx(values[0])


@pytest.mark.parametrize("attributes", ["symmetric", "PSD", "NSD", "diag"])
def test_matrix_variables(attributes):
    found = []
    for norm in (lambda e: cp.norm(e, "fro"), lambda e: norm_of(cp.vec(e, order="F"))):
        X = cp.Variable((3, 3), **{attributes: True})
        cp.Problem(cp.Minimize(norm(X - np.triu(M) + 1.5 * np.eye(3)))).solve(solver=cp.CLARABEL)
        found.append(X.value)
    assert type(found[0]) is type(found[1]) and dense(found[1]) == approx(dense(found[0]), abs=1e-3)


def test_a_re_solve_runs_no_rule_and_no_reduction():
    x, matrix, radius = cp.Variable(3), cp.Parameter((3, 3)), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(norm_of(x, radius)), [matrix @ x == TARGET])
    for turn, (matrix.value, radius.value) in enumerate([(M, 1), (np.eye(3), 2), (M @ M, 3)]):
        with rule_calls() as rules, cvxpy_compiles() as compiles:
            problem.solve()
        assert rules.called == (turn == 0) and not compiles.called
        size = np.linalg.norm(np.linalg.solve(matrix.value, TARGET))
        assert problem.value == approx(radius.value * size)


def test_a_reader_of_the_parametric_program_gets_cvxpys_own():
    """As cvxpylayers and CVXPYgen do, before the Parameters have values."""
    x, point = cp.Variable(2), cp.Parameter(2)
    problem = pinned(norm_of(x), x, point)
    data, _, inverse = problem.get_problem_data(cp.SCS)
    assert data["param_prob"].parameters == [point] and x.id in inverse[-2].var_offsets
    point.value = 1e6 * V
    data, chain, inverse = problem.get_problem_data(cp.SCS)
    problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
    assert problem.value == approx(5e6, rel=1e-4) and abs(data["b"]).max() < 10
