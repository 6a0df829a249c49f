"""Every open solver that is installed does as well on a robust plan as on its counterpart."""

import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.solvers.counterparts import KINDS, VARIANTS, plan

OPEN = [
    "CLARABEL",
    "SCS",
    "OSQP",
    "HIGHS",
    "SCIPY",
    "ECOS",
    "CVXOPT",
    "GLPK",
    "GLPK_MI",
    "PIQP",
    "SCIP",
]
NONE = {"infeasible": cp.INFEASIBLE, "unbounded": cp.UNBOUNDED}


def takes(solver, kind):
    try:
        plan(kind, "plain", by_hand=True).problem.get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


CASES = [(s, k) for s in OPEN if s in cp.installed_solvers() for k in KINDS if takes(s, k)]


def solved(model, solver):
    with warnings.catch_warnings(action="ignore"):
        try:
            model.problem.solve(solver=solver)
        except (cp.SolverError, ArithmeticError, ValueError):
            return cp.SOLVER_ERROR
    return model.problem.status


@cache
def reference(kind, variant):
    """By hand, with a penalty that is just large enough to go unused."""
    model = plan(kind, variant, by_hand=True, penalty=100)
    solver = cp.HIGHS if kind == "integer linear" else cp.SCIP if "integer" in kind else cp.CLARABEL
    assert solved(model, solver) == cp.OPTIMAL
    return model


def has_the_duals(model, right):
    pairs = zip(model.priced, right.priced, strict=True)
    return all(
        mine.dual_value is not None and np.allclose(mine.dual_value, true.dual_value, atol=0.02)
        for mine, true in pairs
    )


@pytest.mark.parametrize("variant", [v for v in VARIANTS if v not in NONE])
@pytest.mark.parametrize("solver, kind", CASES)
def test_a_plan_with_a_solution(solver, kind, variant):
    right = reference(kind, variant)
    value = approx(right.problem.value, rel=1e-3)
    ours, hand = plan(kind, variant, by_hand=False), plan(kind, variant, by_hand=True)
    status, hand_is_right = solved(ours, solver), solved(hand, solver) == cp.OPTIMAL
    hand_is_right = hand_is_right and hand.problem.value == value
    assert status == cp.OPTIMAL or not hand_is_right
    assert status != cp.OPTIMAL or ours.problem.value == value
    if hand_is_right:
        assert "integer" in kind or has_the_duals(ours, right) or not has_the_duals(hand, right)
        for name in ("solve_time", "num_iters", "extra_stats"):
            mine, theirs = (getattr(each.problem.solver_stats, name) for each in (ours, hand))
            assert mine is not None or theirs is None


@pytest.mark.parametrize("variant", NONE)
@pytest.mark.parametrize("solver, kind", CASES)
def test_a_plan_without_one(solver, kind, variant):
    status = solved(plan(kind, variant, by_hand=False), solver)
    by_hand = solved(plan(kind, variant, by_hand=True), solver)
    assert status not in {cp.OPTIMAL, *NONE.values()} - {NONE[variant]}
    assert status == NONE[variant] or by_hand != NONE[variant]


@pytest.mark.parametrize("solver, kind", CASES)
def test_a_plan_is_solved_again_at_a_new_demand(solver, kind):
    ours, hand = plan(kind, "parameters", by_hand=False), plan(kind, "parameters", by_hand=True)
    for model in (ours, hand):
        solved(model, solver)
        model.demand.value = 0.7 * model.demand.value
    if solved(hand, solver) == cp.OPTIMAL:
        assert solved(ours, solver) == cp.OPTIMAL
        assert ours.problem.value == approx(hand.problem.value, rel=1e-3)
    else:
        assert solved(ours, solver) not in NONE.values()


@pytest.mark.parametrize(
    "amount, money", [(1e-6, 1), (1e6, 1), (1, 1e-7), (1e-5, 1e-5), (1e7, 1e7)]
)
@pytest.mark.parametrize("variant", ["plain", "penalty"])
@pytest.mark.parametrize("solver", [s for s, kind in CASES if kind == "integer linear"])
def test_an_integer_plan_in_other_units(solver, variant, amount, money):
    model = plan("integer linear", variant, by_hand=False, amount=amount, money=money)
    assert solved(model, solver) == cp.OPTIMAL
    right = reference("integer linear", variant).problem.value
    assert model.problem.value == approx(money * right, rel=1e-3)


@pytest.mark.parametrize("solver", sorted({cp.ECOS, cp.CVXOPT} & {*cp.installed_solvers()}))
def test_an_equality_that_is_only_rounding(solver):
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    floor, rounding = x >= 1, np.sin(np.pi) * cp.sum(x) == 0
    worst = dsp.saddle_max((1 + u) @ x, [cp.norm2(u) <= 1])
    value = cp.Problem(cp.Minimize(worst), [floor, rounding]).solve(solver=solver)
    assert value == pytest.approx(2 + 2**0.5, 1e-5)
    assert floor.dual_value == pytest.approx(np.full(2, 1 + 0.5**0.5), 1e-3)
