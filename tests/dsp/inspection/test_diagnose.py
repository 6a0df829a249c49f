"""Each conflict is checked in plain CVXPY, at its own scenarios."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E
from dsp.inspection import trials
from tests.dsp.models import solver_calls

SETS = {
    "box": lambda u: sets.box(u, -1, 1),
    "ball": lambda u: [cp.norm2(u) <= 1],
    "budget": lambda u: sets.budget(u, 1.5, deviation=[1, 0.9, 0.8]),
}


def is_feasible(constraints):
    problem = cp.Problem(cp.Minimize(0), constraints)
    problem.solve(solver=None if problem.is_mixed_integer() else cp.CLARABEL)
    return problem.status == cp.OPTIMAL


def plant(x, u, unit=1):
    """Demand may reach 11 or more, and wear leaves less than that."""
    return [
        x[2] <= 9 * unit,
        x[0] + x[1] >= unit * (10 + u[0] + 0.3 * u[2]),
        cp.hstack([x[2], (1 + 0.1 * u[1]) * (x[0] + x[1])]) <= x[3],
        x[2] >= unit,
        x[3] <= 12 * unit,
    ]


@pytest.mark.parametrize("unit, integer", [(1, False), (1, True), (1e-6, False), (1e7, False)])
@pytest.mark.parametrize("name", SETS)
def test_the_scenarios_conflict_and_no_constraint_is_spare(name, unit, integer):
    if integer and name == "ball" and "SCIP" not in cp.installed_solvers():
        pytest.skip("integers under a second-order cone need SCIP")
    x, u = cp.Variable(4, nonneg=True, integer=integer), LocalVariable(3)
    the_set, rows = SETS[name](u), plant(x, u, unit)
    rows[1:3] = for_all(rows[1:3], the_set)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
    conflict = dsp.diagnose(problem)
    assert [*map(id, conflict.constraints)] == [id(rows[k]) for k in (1, 2, 4)]
    assert (problem.status, x.value, rows[1].dual_value) == (None, None, None)
    assert "constraint 3, entry [1]" in str(conflict)

    points, y, v = conflict.scenarios(u), cp.Variable(4, nonneg=True), cp.Variable(3)
    assert 1 <= len(points) <= 2
    assert all(is_feasible([*SETS[name](v), cp.abs(v - point) <= 1e-5]) for point in points)
    assert not is_feasible([plant(y, point)[k] for point in points for k in (1, 2, 4)])
    for spared in conflict.constraints if unit == 1 else ():
        assert is_feasible([c for c in conflict.constraints if c is not spared])


def test_a_rule_that_cannot_follow_what_it_does_not_see():
    def rows(order, demand):
        return [cp.cumsum(order - demand) >= 0, cp.cumsum(order - demand) <= 1.9]

    demand = LocalVariable(6)
    order = dsp.adaptive(6, demand, mask=np.tri(6, k=-1))
    robust = for_all(rows(order, demand), sets.norm_ball(demand, 1, center=5))
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), robust)).scenarios(demand)
    base, slopes = cp.Variable(6), cp.multiply(np.tri(6, k=-1), cp.Variable((6, 6)))
    assert 2 <= len(points) <= 7 and np.linalg.norm(points - 5, axis=1).max() <= 1 + 1e-5
    assert not is_feasible([row for point in points for row in rows(base + slopes @ point, point)])


def test_far_fewer_solves_than_constraints(monkeypatch, capsys):
    monkeypatch.setattr(trials, "_PATIENCE", 0)
    x, u = cp.Variable(300), LocalVariable()
    rows = [x[k] <= 5 for k in range(300)]
    rows.insert(77, for_all(x[200] >= 4.5 + u, [cp.abs(u) <= 1]))
    with solver_calls() as solves:
        conflict = dsp.diagnose(cp.Problem(cp.Minimize(0), rows))
    assert [*map(id, conflict.constraints)] == [id(rows[77]), id(rows[201])]
    assert solves.call_count <= 35 and "among 301 constraints" in capsys.readouterr().err


def test_the_entries_that_lack_a_bound():
    x, u = cp.Variable(), LocalVariable((2, 2), name="load")
    row = for_all(x >= u[0, 0] - u[0, 1] + u[1, 0], [u[0, 0] <= 1, u[1, 0] >= 0])
    text = str(dsp.diagnose(cp.Problem(cp.Minimize(x), [row])))
    assert "no lower bound on load[0, 1]." in text and "no upper bound on load[1, 0]." in text


def test_an_objective_that_cannot_be_finite():
    x, u = cp.Variable(name="x", bounds=[-5, 5]), LocalVariable(name="u")
    floor = x >= 1
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(saddle_max(u * x, [u >= 0])), [x <= 3, floor]))
    assert [*map(id, conflict.constraints)] == [id(floor)]
    assert all(words in str(conflict) for words in ("finite objective", "bound on u", "x (bounds)"))


def test_an_extremum_in_a_constraint_and_two_sets():
    x, u, v = cp.Variable(), LocalVariable(), LocalVariable()
    rows = [saddle_max(cp.abs(x - u), sets.box(u, 0, 2)) <= 1.5, for_all(x >= v, sets.box(v, 1, 2))]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(0), rows))
    assert len(conflict.scenarios(u)) == len(conflict.scenarios(v))
    assert conflict.scenarios(v).max() - conflict.scenarios(u).min() > 1.5


def test_means_plain_problems_and_games():
    x, z = cp.Variable(), LocalVariable()
    rows = [for_all(E(z) <= x, sets.moments(z, 3, 1)), x <= 2]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(0), rows))
    assert len(conflict.constraints) == 2 and conflict.scenarios(z).shape == (0,)
    assert len(dsp.diagnose(cp.Problem(cp.Minimize(x), [x >= 1, x <= 9, x <= 0])).constraints) == 2
    assert dsp.diagnose(cp.Problem(cp.Minimize(x), [x <= 0])) is None
    y = cp.Variable()
    game = dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, y)), [x == 0, y >= 1, y <= 0])
    assert len(dsp.diagnose(game).constraints) == 2
    with pytest.raises(dsp.DSPError, match="takes a problem"):
        dsp.diagnose(rows)


def test_a_function_that_is_convex_in_the_uncertainty():
    x, u = cp.Variable(3), LocalVariable(3)
    mixing = np.array([[1.0, 1, 0], [1, -1, 0], [0, 1, 1]])
    row = for_all(cp.norm1(x + mixing @ u) <= 2.7, [cp.norm2(u) <= 1], exact=False, pieces=1)
    exact = for_all(cp.norm1(x + mixing @ u) <= 3.2, [cp.norm2(u) <= 1])
    assert dsp.diagnose(cp.Problem(cp.Minimize(0), [exact])) is None
    assert len(dsp.diagnose(cp.Problem(cp.Minimize(0), [row])).constraints) == 1


def test_a_rule_has_no_idle_slope_here_either():
    u = LocalVariable(2)
    y = dsp.adaptive((), u)
    rows = [for_all(y == 1e16 * u[1], sets.box(u, 0, [1, np.sin(np.pi)]))]
    assert not is_feasible(rows)
    assert len(dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).constraints) == 1


def test_complex_decisions():
    w, e = cp.Variable(2, complex=True), LocalVariable(2, complex=True)
    gain = for_all(cp.real((np.array([3, 4j]) + e) @ w) >= 1, [cp.norm2(e) <= 1])
    rows = [cp.imag(w[0]) == 0, gain, cp.norm2(w) <= 0.1]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(0), rows))
    assert [*map(id, conflict.constraints)] == [*map(id, rows[1:])]


def test_a_plain_row_over_a_mixture():
    z, stock = dsp.LocalVariable(), cp.Variable(name="stock")
    enough = dsp.for_all(z <= stock, dsp.sets.mixture([[z == 0], [z == 3]]))
    assert "stock <= 0.1" in str(
        dsp.diagnose(cp.Problem(cp.Minimize(stock), [enough, stock <= 0.1]))
    )


def test_the_domain_of_a_games_objective():
    x, y = cp.Variable(2), cp.Variable(2)
    objective = dsp.MinimizeMaximize(dsp.inner(x, y) + cp.sum(cp.log(y)) - cp.sum(cp.sqrt(x)))
    for rows in ([x <= 1, y <= -1], [y <= 1, x <= -1]):
        conflict = dsp.diagnose(dsp.SaddlePointProblem(objective, rows))
        assert [*map(id, conflict.constraints)] == [id(rows[1])]
        assert str(conflict).count("finite objective") == 1
    assert dsp.diagnose(dsp.SaddlePointProblem(objective, [x <= 1, y <= 1])) is None


@pytest.mark.parametrize("big", [1e7, 1e9])
def test_a_big_m_hides_no_conflict(big):
    z, x, u = cp.Variable(boolean=True), cp.Variable(), LocalVariable()
    for need in (x >= 1, for_all(u <= x, sets.box(u, 0, 1))):
        rows = [need, x <= big * z, 5 * z <= 4]
        assert len(dsp.diagnose(cp.Problem(cp.Minimize(z), rows)).constraints) == 3
        assert dsp.diagnose(cp.Problem(cp.Minimize(z), rows[:2])) is None


@pytest.mark.parametrize("big, need", [(1e7, 0.2), (1e9, 0.02), (1e9, 20)])
@pytest.mark.parametrize("solver", [None, "SCIPY"])
def test_a_switch_that_is_on_hides_no_leak_through_another(big, need, solver):
    z, x, u = cp.Variable(2, boolean=True), cp.Variable(2, nonneg=True), LocalVariable(2)
    rows = [x <= big * z, for_all(u <= x, sets.box(u, need / 2, need)), cp.sum(z) <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum(z)), rows)
    assert len(dsp.diagnose(problem, solver=solver).constraints) == 3
    assert problem.solve(solver) == np.inf


def test_the_attributes_of_a_variable_that_only_the_objective_has():
    x, z = cp.Variable(), cp.Variable(integer=True, bounds=[0.2, 0.8], name="z")
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(x + z), [x >= 0]))
    assert conflict.constraints == [] and "z (integer, bounds)" in str(conflict)


@pytest.mark.parametrize("exact", [True, False])
def test_the_scenario_in_which_a_second_stage_has_no_solution(exact):
    x, u, s = cp.Variable(), LocalVariable(), cp.Variable()
    stage = dsp.recourse(cp.Minimize(s), [s <= x, s >= u], [s])
    rows = [x <= 11, for_all(stage <= 100, sets.box(u, 8, 12), exact=exact)]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(x), rows))
    assert conflict.scenarios(u) == pytest.approx([12]) and "safe" not in str(conflict)


def test_only_a_safe_bound_that_was_used_is_blamed():
    x, u, v = cp.Variable(3), LocalVariable(), LocalVariable(3)
    row = for_all(u <= x[0], sets.mixture([[u == 1], [u == 8]]), exact=False)
    assert "safe" not in str(dsp.diagnose(cp.Problem(cp.Minimize(0), [x <= 5, row])))
    row = for_all(cp.norm1(x + v) <= 2, [cp.norm2(v) <= 1], exact=False, pieces=1)
    assert "safe bound" in str(dsp.diagnose(cp.Problem(cp.Minimize(0), [row])))


def test_a_conflict_through_a_domain_names_no_innocent_entry():
    x = cp.Variable(3)
    roots = cp.sqrt(x) >= np.array([1, 1, -5])
    for upper, named in ([9, 9, -1], "constraint 1:"), ([9, 0.5, 9], "constraint 1, entry [1]:"):
        assert named in str(dsp.diagnose(cp.Problem(cp.Minimize(0), [roots, x <= np.array(upper)])))


def test_values_of_different_variables_make_one_scenario():
    x, u, v = cp.Variable(), dsp.LocalVariable(), dsp.LocalVariable()
    rows = [dsp.for_all(x >= u, [u >= 0, u <= 3]), dsp.for_all(x <= v, [v >= 2, v <= 5])]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(x), rows))
    assert [*conflict.scenarios(u), *conflict.scenarios(v)] == pytest.approx([3, 2], abs=1e-5)


@pytest.mark.parametrize("solver", [None, cp.HIGHS])
def test_a_large_objective_is_no_conflict(solver):
    y = cp.Variable(3)
    cost, floor = cp.Minimize(cp.sum_squares(y) + cp.sum(y)), y >= 1e7
    assert dsp.diagnose(cp.Problem(cost, [floor]), solver=solver) is None
    assert len(dsp.diagnose(cp.Problem(cost, [floor, y <= 1]), solver=solver).constraints) == 2


def test_a_finite_set_is_kept_with_the_default_solver():
    x, u = cp.Variable(), dsp.LocalVariable()
    rows = [cp.FiniteSet(x, [1, 3]), dsp.for_all(x >= u, [u >= 1, u <= 1.5])]
    assert cp.Problem(cp.Minimize(x), rows).solve() == pytest.approx(3)
    assert dsp.diagnose(cp.Problem(cp.Minimize(x), [*rows, x <= 2.5])) is not None


def test_no_finite_scenarios_show_that_a_worst_case_is_infinite():
    x, u = cp.Variable(2, nonneg=True), dsp.LocalVariable(2, name="u")
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(u @ x, [u >= 1])), [cp.sum(x) == 1])
    conflict = dsp.diagnose(problem)
    assert len(conflict.scenarios(u)) == 0 and "no upper bound on u" in str(conflict)


def test_bounds_with_no_integer_between_them_blame_no_constraint():
    x, y = cp.Variable(integer=True, bounds=[0.2, 0.8]), cp.Variable()
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(x + y), [y >= 0, x + y <= 100]))
    assert conflict.constraints == [] and "objective" not in str(conflict)


def test_a_square_in_the_objective_needs_no_solver_for_integers_with_cones():
    x = cp.Variable(2, integer=True)
    assert dsp.diagnose(cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= 1])) is None


def test_a_logarithm_of_a_large_number_is_no_conflict():
    t, u = cp.Variable(), dsp.LocalVariable()
    enough = dsp.for_all(cp.log(t) >= u, [u >= 0, u <= 18])
    assert dsp.diagnose(cp.Problem(cp.Minimize(t), [enough])) is None


def test_a_geometric_or_quasiconvex_program_is_refused_as_such():
    x, y = cp.Variable(pos=True), cp.Variable(pos=True)
    with pytest.raises(dsp.DSPError, match=r"gp=True.*logarithms"):
        dsp.diagnose(cp.Problem(cp.Minimize(x * y), [x * y >= 2, x * y <= 1]))
    with pytest.raises(dsp.DSPError, match=r"cp.Minimize\(0\)"):
        dsp.diagnose(cp.Problem(cp.Minimize(x / y), [x >= 2, x <= 1]))


@pytest.mark.parametrize("big", [1e8, 1e9, 1e12])
def test_a_small_conflict_beside_a_large_budget(big):
    x, u = cp.Variable(2), LocalVariable(2)
    rows = [for_all(u <= x, sets.box(u, 0, [big, 1.1])), x[1] <= 1, cp.sum(x) <= 2 * big]
    problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
    assert dsp.diagnose(problem).constraints == rows[:2]
    with warnings.catch_warnings(action="ignore"):
        problem.solve()
    assert problem.status != cp.OPTIMAL


def test_scenarios_do_not_conflict_by_their_noise_alone():
    x, u = cp.Variable(), LocalVariable(2)
    the_set = sets.budget(u, 1, center=10, deviation=4)
    rows = [for_all(u <= x, the_set), for_all(x <= u[1] + 4, the_set)]
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).scenarios(u)
    assert points.max() > points[:, 1].min() + 4 + 1


def test_a_proof_over_a_set_without_bounds_gives_no_false_scenarios():
    x, u = cp.Variable(2), LocalVariable(2)
    rows = [for_all(u @ x <= 1, [u[0] == 1]), x[1] >= 1]
    assert not len(dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).scenarios(u))


def test_a_failure_in_the_limit_is_not_passed_in_silence():
    x, u = cp.Variable(), LocalVariable()
    with pytest.warns(UserWarning, match="not sure"):
        dsp.diagnose(cp.Problem(cp.Minimize(x), [for_all(cp.sqrt(u) <= x, [u >= 1])]))


def test_close_numbers_are_told_apart_in_the_text():
    x, u = cp.Variable(), LocalVariable(name="u")
    told = str(dsp.diagnose(cp.Problem(cp.Minimize(0), [for_all(x == u, sets.box(u, 49.999, 50))])))
    assert "u >= 49.999" in told and "u = 49.999" in told


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    "row", [lambda u, x: cp.multiply(u, x) <= 10, lambda u, x: cp.pos(u - x) <= 4]
)
def test_an_infinite_entry_is_not_blamed_on_its_neighbour(row, integer):
    x, u = cp.Variable(3, integer=integer), LocalVariable(3, name="u")
    rows = [for_all(row(u, x), sets.box(u, 0, [3, 4, np.inf])), x >= 1]
    told = str(dsp.diagnose(cp.Problem(cp.Minimize(0), rows)))
    assert "constraint 1, entry [2]" in told and "no upper bound on u[2]." in told


def test_a_missing_bound_that_plays_no_part():
    x, u = cp.Variable(2, nonneg=True), LocalVariable(2)
    rows = [for_all(u @ x <= 5, sets.box(u, 0, [np.inf, 6])), x[1] >= 1]
    conflict = dsp.diagnose(cp.Problem(cp.Minimize(0), rows))
    assert "infinite" not in str(conflict) and conflict.scenarios(u)[:, 1] == pytest.approx([6])


def test_large_values_that_can_hold_are_not_taken_for_the_conflict():
    x, y, q, u = cp.Variable(), cp.Variable(), cp.Variable(), LocalVariable()
    rows = [for_all(u <= x, sets.box(u, 0, 18)), cp.exp(x) <= y, q >= 1, q <= 0]
    assert dsp.diagnose(cp.Problem(cp.Minimize(y), rows)).constraints == rows[2:]
    rows = [x >= 1e4, q <= -1]
    assert dsp.diagnose(cp.Problem(cp.Minimize(x**3 - cp.log(q)), rows)).constraints == rows[1:]


def test_the_scenarios_of_a_set_that_is_not_convex_are_its_points():
    x, u = cp.Variable(3), LocalVariable(3, boolean=True)
    rows = [for_all(u @ x >= 1, [cp.sum(u) == 1]), cp.sum(x) <= 1]
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).scenarios(u)
    assert sorted(points.tolist()) == np.eye(3)[::-1].tolist()
    v = LocalVariable(3)
    rows = [for_all(v @ x >= 1, [cp.norm2(v) == 1])]
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).scenarios(v)
    assert len(points) and np.linalg.norm(points, axis=1) == pytest.approx(1, 1e-5)


def test_a_point_counts_for_another_set_only_if_its_small_entries_fit():
    x, u = cp.Variable(2), LocalVariable(2)
    boxes = [sets.box(u, [1e5, 0.01], [2e5, most]) for most in (0.05, 0.2)]
    rows = [*[for_all(u[1] <= x[k], boxes[k]) for k in (0, 1)], cp.sum(x) <= 0.24]
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).scenarios(u)
    assert np.sort(points[:, 1]) == pytest.approx([0.05, 0.2], 1e-4)


def test_a_deadline_in_unix_time():
    start, end, u = cp.Variable(), cp.Variable(), LocalVariable()
    rows = [for_all(start + u <= end, sets.box(u, 50, 60)), start >= 1.7e9, end <= 1.7e9 + 55]
    problem = cp.Problem(cp.Minimize(end), rows)
    assert dsp.diagnose(problem).constraints == rows
    with warnings.catch_warnings(action="ignore"):
        problem.solve()
    assert problem.status != cp.OPTIMAL


def test_a_scenario_far_from_zero_is_printed_inside_its_set():
    x, u = cp.Variable(), LocalVariable(name="u")
    row = for_all(cp.abs(u - x) <= 10, sets.box(u, 1000004, 1000047))
    told = str(dsp.diagnose(cp.Problem(cp.Minimize(0), [row]))).splitlines()
    points = [float(line.split("=")[1]) for line in told if line.startswith("  u = ")]
    assert 1000004 <= min(points) < max(points) - 20 <= 1000027


def test_a_chain_that_grows_conflicts_only_with_its_cap():
    x, growth = cp.Variable(30), LocalVariable()
    for grow, cap in (
        (for_all(growth * x[:-1] <= x[1:], sets.box(growth, 1, 1.05)), 300),
        (x[1:] >= 2 * x[:-1], 1e8),
    ):
        rows = [x[0] >= 100, grow, x[-1] <= cap]
        assert dsp.diagnose(cp.Problem(cp.Minimize(0), rows[:2])) is None
        assert dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).constraints == rows


def test_a_conflict_at_the_vertex_that_makes_a_coefficient_zero():
    x, u = cp.Variable(), LocalVariable(2)
    row = for_all((u[0] - 1) * x >= u[1], sets.convex_hull(u, [[1, 2], [3, 1], [2, 5]]))
    points = dsp.diagnose(cp.Problem(cp.Minimize(0), [row])).scenarios(u)
    assert points == pytest.approx(np.array([[1, 2]]), abs=1e-9)


def test_one_deadline_in_unix_time_is_not_met_halfway():
    end, u = cp.Variable(), LocalVariable()
    rows = [for_all(1.7e9 + u <= end, sets.box(u, 0, 60)), end <= 1.7e9 + 50]
    problem = cp.Problem(cp.Minimize(end), rows)
    with warnings.catch_warnings(action="ignore"):
        assert problem.solve() == np.inf


def test_a_conflict_in_an_entry_a_billion_times_smaller():
    x, u = cp.Variable(3), LocalVariable(3)
    rows = [x >= -1, for_all(u <= x, sets.box(u, 0, [1e3, 2e-6, 3])), x <= [2e3, 1e-6, 4]]
    with warnings.catch_warnings(action="ignore"):
        assert dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).constraints == rows[1:]


def test_equalities_that_contradict_each_other_need_no_third():
    x, y, u = cp.Variable(3), cp.Variable(2), LocalVariable(2)
    rows = [x >= 0, *[np.array([1, 2, 1]) @ x == total for total in (12, 16)]]
    assert dsp.diagnose(cp.Problem(cp.Minimize(cp.sum(x)), rows)).constraints == rows[1:]
    ball = for_all(u @ y <= 30, sets.norm_ball(u, center=2))
    rows = [ball, *[np.array([2, 1]) @ y == total for total in (8, 12)]]
    assert dsp.diagnose(cp.Problem(cp.Minimize(0), rows)).constraints == rows[1:]


def test_attributes_that_conflict_by_themselves_blame_no_constraint():
    make = cp.Variable(3, nonneg=True, bounds=[np.full(3, -3), np.array([9, -1, 9])])
    problem = cp.Problem(cp.Minimize(cp.sum(make)), [make[0] >= 3, cp.sum(make) <= 100])
    assert dsp.diagnose(problem).constraints == []
