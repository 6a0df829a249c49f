"""What a solver is given, how often it is called, and what is made of its answers."""

import warnings

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from rules.backend.form import Form, lay_out
from rules.backend.names import column_names
from rules.backend.request import Option, Request
from rules.backend.verdict import is_certified
from rules.terms.cones import Nonnegative
from tests.dsp.models import solver_calls
from tests.solvers.counterparts import plan

writes_files = pytest.mark.skipif(cp.__version__ < "1.8", reason="CVXPY names columns since 1.8")


def cargo(unit=1.0, by_hand=False, name="load"):
    """A knapsack with two limits, whose weights may be a fifth higher."""
    rng = np.random.default_rng(3)
    weights = rng.integers(10, 100, (2, 25)).astype(float)
    worth, room = unit * (weights.mean(axis=0) + rng.integers(0, 9, 25)), weights.sum(axis=1) / 2
    load, u = cp.Variable(25, boolean=True, name=name), dsp.LocalVariable(25)
    fits = dsp.for_all(weights @ cp.multiply(1 + u, load) <= room, [cp.abs(u) <= 0.2])
    return cp.Problem(
        cp.Maximize(worth @ load), [1.2 * weights @ load <= room if by_hand else fits]
    )


def best_cargo(unit):
    return unit * cargo(by_hand=True).solve(solver=cp.HIGHS, mip_rel_gap=0)


@pytest.mark.parametrize(
    "options, kinds",
    [
        ({"mip_rel_gap": 0, "solver_verbose": True, "Threads": 1}, {Option.FREE}),
        ({"highs_options": {"time_limit": 5}, "TimeLimit": 1}, {Option.SECONDS}),
        ({"max_iters": 9, "highs_options": {"qp_iteration_limit": 9}}, {Option.ITERATIONS}),
        ({"scip_params": {"limits/nodes": 1, "limits/gap": 0.1}}, {Option.LIMIT}),
        ({"eps_abs": 1, "tol_feas": 1, "dual_feasibility_tolerance": 1}, {Option.ACCURACY}),
        ({"mip_abs_gap": 1, "Cutoff": 1, "limits/absgap": 1, "BestObjStop": 1}, {Option.STATED}),
        ({"cplex_params": {"mip.tolerances.uppercutoff": 1}, "unheard_of": 1}, {Option.STATED}),
    ],
)
def test_kinds_of_option(options, kinds):
    assert Request(options=options).kinds == kinds


@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e10])
@pytest.mark.parametrize("kind", ["linear", "integer linear"])
def test_highs_solves_a_plan_with_a_penalty_once_and_as_stated(kind, penalty):
    ours = plan(kind, "penalty", by_hand=False, penalty=penalty).problem
    with solver_calls() as solves:
        ours.solve(solver=cp.HIGHS)
    data = solves.call_args.args[2]
    assert solves.call_count == 1 and data["c" if "c" in data else "q"].max() == penalty
    assert ours.value == approx(plan(kind, "plain", by_hand=True).problem.solve(cp.HIGHS), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e5])
def test_statistics_are_in_the_users_units(unit):
    problem = cargo(unit)
    assert problem.solve(solver=cp.HIGHS) == approx(best_cargo(unit), rel=1e-4)
    statistics = problem.solver_stats.extra_stats
    assert -statistics.mip_dual_bound == approx(best_cargo(unit), rel=1e-3)
    assert -statistics.objective_function_value == approx(problem.value)


def test_statistics_of_a_scaled_solve_with_scs():
    problem = plan("second-order", "plain", by_hand=False, money=1e6).problem
    problem.solve(solver=cp.SCS)
    assert problem.solver_stats.extra_stats["info"]["dobj"] == approx(problem.value, rel=1e-3)


def test_an_absolute_gap_is_in_the_users_units():
    assert (
        cargo(1e5).solve(solver=cp.HIGHS, mip_abs_gap=500.0) >= best_cargo(1e5) * (1 - 1e-4) - 500
    )


@pytest.mark.parametrize(
    "solver, limit",
    [
        (cp.HIGHS, {"highs_options": {"mip_max_improving_sols": 1}}),
        (cp.CLARABEL, {"max_iter": 2}),
        (cp.SCS, {"max_iters": 5}),
        (cp.OSQP, {"max_iter": 5}),
    ],
)
def test_a_limit_is_spent_once_and_its_result_is_not_optimal(solver, limit):
    problem = cargo() if solver == cp.HIGHS else plan("budget", "penalty", by_hand=False).problem
    with solver_calls() as solves, pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, **limit)
    assert solves.call_count == 1 and problem.status != cp.OPTIMAL


def two_jobs(big):
    """Two jobs that may take 3 and 6 hours share a machine, so the second starts at 3."""
    start, first, u = cp.Variable(2, nonneg=True), cp.Variable(boolean=True), dsp.LocalVariable(2)
    end = start + np.array([2, 5]) + u
    apart = [end[0] <= start[1] + big * (1 - first), end[1] <= start[0] + big * first]
    return cp.Problem(cp.Minimize(cp.sum(start)), dsp.for_all(apart, [cp.abs(u) <= 1]))


@pytest.mark.parametrize("big", [1e3, 1e6, 1e7, 1e8])
def test_a_switch_that_leaks_is_solved_again(big):
    problem = two_jobs(big)
    assert problem.solve(solver=cp.HIGHS) == approx(3) and problem.status == cp.OPTIMAL


def test_the_time_of_every_attempt_counts(monkeypatch):
    problem, times = two_jobs(1e7), []
    interface = type(problem.get_problem_data(cp.HIGHS)[1].solver)
    invert = interface.invert

    def spy(*args):
        found = invert(*args)
        times.append(found.attr["solve_time"])
        return found

    monkeypatch.setattr(interface, "invert", spy)
    problem.solve(solver=cp.HIGHS)
    assert len(times) > 1 and problem.solver_stats.solve_time == approx(sum(times))


@pytest.mark.parametrize("penalty", [1e5, 1e7, 1e9])
def test_a_doubt_that_remains_is_not_optimal(penalty):
    problem = plan("quadratic", "penalty", by_hand=False, penalty=penalty).problem
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver=cp.OSQP)
    right = plan("quadratic", "plain", by_hand=True).problem.solve(solver=cp.CLARABEL)
    assert problem.status != cp.OPTIMAL or problem.value == approx(right, rel=1e-3)


@pytest.mark.parametrize("through_expressions", [False, True])
def test_inequalities_on_one_variable_have_their_duals(through_expressions):
    """The optimum is (2, 1, 0.5): the row is worth 1 / 1.5, and each bound what is left."""
    x, u, room = cp.Variable(3), dsp.LocalVariable(), cp.Parameter(value=5.25)
    robust = dsp.for_all((1 + u) * cp.sum(x) <= room, [cp.abs(u) <= 0.5])
    bounds = [2 * x[0] <= 4, x[0] <= 3, x[2] >= 0.5, x[1] >= -1e9, 0 * x[1] <= 1]
    problem = cp.Problem(cp.Maximize(np.array([4, 1, -1]) @ x), [robust, *bounds])
    if through_expressions:
        problem.get_problem_data(cp.HIGHS)
    assert problem.solve(solver=cp.HIGHS) == approx(8.5)
    assert [c.dual_value for c in problem.constraints] == approx([2 / 3, 1.5, 0, 2, 0, 0])


def test_bounds_that_a_solver_might_misread():
    on, count, u = cp.Variable(2, boolean=True), cp.Variable(integer=True), dsp.LocalVariable()
    robust = dsp.for_all(count + cp.sum(on) + u <= 10, [cp.abs(u) <= 1])
    limits = [on[0] <= 0.5, on[1] <= 7, count <= 2.5]
    assert cp.Problem(cp.Maximize(count + cp.sum(on)), [robust, *limits]).solve(cp.HIGHS) == 3
    crossed = cp.Problem(cp.Maximize(count), [robust, count >= 3, count <= 2])
    assert crossed.solve(solver=cp.HIGHS) == -np.inf


@writes_files
@pytest.mark.parametrize("name, written", [("load", "load(24)"), ("each [kg]", "_each__kg_(24)")])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_a_model_file_is_in_the_users_units_and_names(tmp_path, suffix, name, written):
    path, highs = tmp_path / f"model.{suffix}", highspy.Highs()
    cargo(1e4, name=name).solve(solver=cp.HIGHS, write_model_file=str(path))
    highs.readModel(str(path))
    highs.run()
    assert -highs.getObjectiveValue() == approx(best_cargo(1e4), rel=1e-3)
    assert written in path.read_text()


def test_column_names_are_distinct_and_follow_the_entries():
    X, twin = cp.Variable((2, 2), name="x"), cp.Variable(name="x")
    names = column_names([(X, np.array([0, 1, -1, 2])), (twin, np.array([4]))], 5)
    assert names == ["x(0)(0)", "x(1)(0)", "x(1)(1)", "auxiliary(3)", f"x_{twin.id}"]


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize("two_solves", [False, True])
def test_the_players_problems_report_the_game(early, two_solves):
    x, y = cp.Variable(bounds=[1, 4]), cp.Variable(bounds=[2, 7])
    game = dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, y)))
    before = (game.x_prob, game.y_prob) if early else None
    game.solve(two_solves=two_solves)
    first, second = before or (game.x_prob, game.y_prob)
    assert (first.status, second.status) == (cp.OPTIMAL, cp.OPTIMAL)
    assert [first.value, first.objective.value, second.value] == approx([7, 7, -7], rel=1e-6)
    assert first.solver_stats.solver_name == cp.CLARABEL


def test_with_parameters_a_robust_constraint_keeps_its_id_and_its_rows():
    """That is how cvxpylayers finds its dual."""
    x, u, room = cp.Variable(3), dsp.LocalVariable(), cp.Parameter(value=2.0)
    robust = dsp.for_all((1 + u) * x <= room + np.array([0, np.inf, 2]), [cp.abs(u) <= 1])
    plain = dsp.to_dcp(cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [robust]))
    plain.solve(solver=cp.CLARABEL)
    (own,) = [c for c in plain.constraints if c.id == robust.id]
    assert own.dual_value == approx([2, 0, 1], abs=1e-5)


def selection(unit, integer):
    """The cheapest three of eight items in the worst of four scenarios, and their cost."""
    costs = np.random.default_rng(0).integers(10, 100, (4, 8)).astype(float)
    x, u = cp.Variable(8, boolean=integer, bounds=None if integer else [0, 1]), dsp.LocalVariable(8)
    right = cp.Problem(cp.Minimize(cp.max(costs @ x)), [cp.sum(x) == 3]).solve(solver=cp.HIGHS)
    worst = dsp.saddle_max(u @ x, dsp.sets.convex_hull(u, unit * costs))
    return cp.Problem(cp.Minimize(worst), [cp.sum(x) == 3]), unit * right


@pytest.mark.parametrize("unit", [1e-10, 1e-7, 1e10])
@pytest.mark.parametrize("integer", [False, True])
def test_units_that_show_only_in_the_rows(integer, unit):
    problem, right = selection(unit, integer)
    assert problem.solve(solver=cp.HIGHS) == approx(right, rel=1e-4, abs=0)


def test_data_that_an_option_keeps_too_small_for_the_solver_is_not_optimal():
    with pytest.warns(UserWarning, match="inaccurate"):
        cargo(1e-10).solve(solver=cp.HIGHS, mip_abs_gap=1e-12)


def test_a_relaxation_that_was_asked_for_is_not_rounded():
    right = cargo(by_hand=True).solve(solver=cp.HIGHS, solve_relaxation=True)
    assert cargo().solve(solver=cp.HIGHS, solve_relaxation=True) == approx(right)


@pytest.mark.parametrize(
    ("point", "is_optimal"), [([1, 2], True), ([1, 2.01], False), ([0.7, 2.1], False)]
)
def test_duals_prove_only_the_optimal_point(point, is_optimal):
    """The least x + 3 y with x >= 1 and y >= 2. The last point costs as much, and is infeasible."""
    costs, rows = np.array([1.0, 3]), lay_out([(Nonnegative(), 2)])
    form = Form(sp.csc_array(np.eye(2)), -np.array([1.0, 2]), costs, 0, None, rows, np.arange(0))
    assert is_certified(form, np.array(point, float), costs) == is_optimal
