"""The coefficients of decision rules, and local variables that serve more than one problem."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E


def test_a_matrix_rule_on_two_variables():
    U, v = LocalVariable((2, 2)), LocalVariable()
    rule, base = dsp.adaptive((2, 3), [U, v], name="ship"), np.arange(6.0).reshape(2, 3)
    slopes = np.arange(30.0).reshape(2, 3, 5)
    seen = [U[0, 0], U[0, 1], U[1, 0], U[1, 1], v]
    wanted = base + sum(slopes[..., k] * seen[k] for k in range(5))
    met = for_all(rule == wanted, sets.box(U, 0, 1) + sets.box(v, 0, 1))
    cp.Problem(cp.Minimize(0), [met]).solve()
    assert rule.base.value == approx(base, abs=1e-5) and rule.slopes.value == approx(
        slopes, abs=1e-5
    )
    assert str(met).startswith("for_all(ship ==")


@pytest.mark.parametrize(
    "the_set",
    [
        lambda u: sets.box(u, [-1, -np.sin(np.pi)], [1, np.sin(np.pi)]),
        lambda u: sets.box(u, [-1, 0.3], [1, 0.1 + 0.2]),
        lambda u: sets.budget(u, 1, center=[0, 5], deviation=[1, 0]),
        lambda u: sets.ellipsoid(u, factor=np.diag([1, np.sin(np.pi)])),
        lambda u: [cp.abs(u[0]) <= 1, u[1] == 3],
        lambda u: sets.box(u, [-1, 0.8 * np.sin(np.pi)], [1, 1.2 * np.sin(np.pi)]),
        lambda u: sets.budget(u, 2, center=[0, 6.3], deviation=[1, 2e-13]),
        lambda u: sets.convex_hull(u, [[-1, 0.3], [1, 0.1 + 0.2], [0, 0.3]]),
        lambda u: sets.mixture([sets.box(u, [k - 1, 2], [k, 2]) for k in (0, 1)]),
    ],
)
def test_no_slope_on_what_cannot_move(the_set):
    u = LocalVariable(2)
    buy, own = dsp.adaptive((), u), the_set(u)
    met = for_all(buy >= 3 - u[0], own)
    assert cp.Problem(cp.Minimize(saddle_max(buy + u[0], own)), [met]).solve() == approx(3)
    assert buy.slopes.value == approx([-1, 0], abs=1e-5) and buy.slopes.value[1] == 0
    assert met.dual_value == approx(1, 1e-5)


def test_an_entry_that_two_sets_fix_differently_keeps_its_slope():
    u = LocalVariable()
    rule = dsp.adaptive((), u)
    cp.Problem(cp.Minimize(0), [for_all(rule == 2 * u, [u == k]) for k in (1, 3)]).solve()
    assert rule.slopes.value == approx([2], 1e-5)


def test_a_scenario_tree():
    z = LocalVariable()
    cases = sets.mixture([[z == 1], [z == 8], [z == 3]])
    y = dsp.adaptive((), z, mask=False, per=cases, groups=np.array([[0, 1], [1, 1], [0, 1]]))
    cp.Problem(cp.Minimize(saddle_max(E(y), cases)), [for_all(y >= z, cases)]).solve()
    assert y.base.value == approx([3, 8, 3], 1e-5) and y.at(0, component=2).value == approx(3, 1e-5)
    assert y.slopes.shape == (3, 1)
    for options in ({"per": cases, "groups": [0, 1]}, {"groups": [0]}, {"per": cases, "groups": 3}):
        with pytest.raises(dsp.DSPError, match="groups"):
            dsp.adaptive((), z, **options)


def test_a_local_variable_has_the_value_of_the_problem_last_solved():
    x, u = cp.Variable(), LocalVariable(name="u")
    low, high = (saddle_max(sign * u + x, sets.box(u, -1, 2)) for sign in (-1, 1))
    first, second = (cp.Problem(cp.Minimize(each), [x == 0]) for each in (low, high))
    for problem, point in [(first, -1), (second, 2), (first, -1)]:
        problem.solve()
        saddle_max(u, sets.box(u, 7, 8))
        assert u.value == approx(point, 1e-6)
    assert high.worst_case(u) == approx(2) and not (low + high).is_dsp()
    with pytest.raises(dsp.LocalVariableError, match="u belongs to"):
        cp.Problem(cp.Minimize(low), [high <= 5]).solve()


def test_a_game_claims_its_local_variables_too():
    x, y, u = cp.Variable(), cp.Variable(), LocalVariable()
    cp.Problem(cp.Minimize(saddle_max(u + x, sets.box(u, 5, 6))), [x == 0]).solve()
    rows = [saddle_max(u - x, sets.box(u, 0, 1)) <= 0, y == 1]
    dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, y)), rows).solve()
    assert u.value == approx(1, 1e-6)


def in_a_stage(y, u):
    short = cp.Variable(nonneg=True)
    return dsp.recourse(cp.Minimize(short), [short >= u - y], [short]) <= 0


@pytest.mark.parametrize(
    "row",
    [
        in_a_stage,
        lambda y, u: y.at(u) >= u,
        lambda y, u: y.base + y.slopes[0] * u >= u,
        lambda y, u: cp.hstack([y.at(8), y.at(12)]) >= np.array([8, 12]),
    ],
)
def test_a_nominal_objective_takes_no_slope_that_a_constraint_needs(row):
    u = LocalVariable()
    y = dsp.adaptive((), u)
    rows = [for_all(row(y, u), sets.box(u, 8, 12))]
    assert cp.Problem(cp.Minimize(saddle_max(y, [u == 10])), rows).solve() == approx(10)


def test_a_rule_at_a_point_has_the_slopes_that_the_point_needs():
    u, swing = LocalVariable(2), np.array([1, np.sin(np.pi)])
    y = dsp.adaptive((), u)
    met = for_all(y >= 3 - cp.sum(u), sets.box(u, -swing, swing))
    assert cp.Problem(cp.Minimize(y.at([0.5, 0]) + y.base), [met]).solve() == approx(5.5)
    assert y.slopes.value[1] == 0
    met = for_all(y >= cp.sum(u), sets.box(u, [0, 1], 1))
    assert cp.Problem(cp.Minimize(y.at([1, 1])), [met, y.base <= 0]).solve() == approx(2)


def test_a_huge_bound_fixes_no_other_entry():
    u = LocalVariable(2)
    y = dsp.adaptive((), u, mask=[1, 0])
    cp.Problem(cp.Minimize(0), [for_all(y == u[0], sets.box(u, 0, [1, 1e20]))]).solve()
    assert y.slopes.value == approx([1, 0])


def test_groups_that_have_no_order_of_their_own():
    z = LocalVariable()
    cases = sets.mixture([[z == 1], [z == 8]])
    for groups in ({0: "a", 1: "a"}, {"a", "b"}, pd.DataFrame([[0, 1], [0, 1]])):
        with pytest.raises(dsp.DSPError, match="Pass a list"):
            dsp.adaptive((), z, per=cases, groups=groups)


def test_a_solve_ends_the_values_from_before_it():
    x, u = cp.Variable(), LocalVariable()
    row = for_all(u <= x, sets.box(u, 0, 7))
    first = cp.Problem(cp.Minimize(saddle_max(u + x, sets.box(u, 0, 1))), [row])
    first.solve()
    u.value = 0.3
    first.solve()
    assert u.value == approx(1, 1e-6)
    u.value = 0.3
    cp.Problem(cp.Minimize(x), [row]).solve()
    assert u.value is None


def test_a_nanofarad_beside_a_large_resistance_still_moves():
    u, error, typical = dsp.LocalVariable(2), cp.Variable(), np.array([4.7e5, 1e-9])
    y, box = dsp.adaptive((), u), dsp.sets.box(u, 0.95 * typical, 1.05 * typical)
    rows = dsp.for_all([y - 1e9 * u[1] <= error, 1e9 * u[1] - y <= error], box)
    assert cp.Problem(cp.Minimize(error), rows).solve() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    "mask",
    [
        pd.DataFrame([[np.nan, np.nan], [1, np.nan]]),
        [[None, None], [1, None]],
        np.ma.masked_equal(np.tri(2, k=-1), 0),
        lambda i, j: j < i,
        {"u": 1},
        cp.Constant(np.eye(2)),
    ],
)
def test_a_blank_in_a_mask_does_not_let_a_rule_see(mask):
    with pytest.raises(dsp.DSPError, match="True or False in every place"):
        dsp.adaptive(2, LocalVariable(2), mask=mask)


def test_a_point_or_a_mask_with_labels_in_another_order():
    u, most = LocalVariable(2), pd.Series({"wind": 7.0, "sun": 2.0})
    sets.box(u, 0, most)
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.adaptive((), u).at(most.sort_index())
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.adaptive((), u).at(most.sort_index().to_frame())
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.adaptive((), u, mask=most.sort_index() > 3)


def test_a_plain_problem_claims_the_local_variables_when_it_is_solved():
    x, u = cp.Variable(), LocalVariable()
    narrow, wide = (
        cp.Problem(cp.Minimize(saddle_max(u * x, sets.box(u, -r, r))), [x >= 1]) for r in (1, 2)
    )
    narrow.solve()
    wide.solve()
    plain = dsp.to_dcp(narrow)
    assert u.value == approx(2, 1e-6)
    plain.solve()
    assert u.value == approx(1, 1e-6)


def test_two_extrema_of_a_game_may_not_share_a_variable():
    x, y, u = cp.Variable(2), cp.Variable(2), LocalVariable(2)
    first, second = (saddle_max(u @ x, sets.box(u, 0, most)) for most in (1, 2))
    objective = dsp.MinimizeMaximize(dsp.inner(x, y) + first)
    game = dsp.SaddlePointProblem(objective, [x >= 1, second <= 50, *sets.simplex(y)])
    assert not game.is_dsp()
    with pytest.raises(dsp.LocalVariableError, match="belongs to"):
        game.solve()


def test_the_worst_point_of_an_entry_in_small_units():
    units, u = np.array([1e2, 1e-4, 10, 1e3]), LocalVariable(4)
    the_set = sets.budget(u, 1, center=[0, 1, 1, -2] * units, deviation=[2, 2, 1, 1] * units)
    misses = np.array([[2, -2, 0, -2], [1, 1, 2, 2]]) @ (u / units) - np.array([-2, 1])
    worst = saddle_max(cp.sum_squares(misses), the_set)
    assert worst.worst_case(u) / units == approx([0, -1, 1, -2], abs=1e-5)


def test_labels_are_compared_if_the_rule_comes_first_or_the_scenarios_are_a_list():
    u, most = LocalVariable(2), pd.Series({"wind": 7.0, "sun": 2.0})
    rule = dsp.adaptive((), u, mask=most.sort_index() > 3)
    with pytest.raises(dsp.DSPError, match="another order"):
        sets.box(u, 0, most)
    sets.box(u, 0, most.sort_index())
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.simulate(rule, {u: [most.sort_index(), most]})


def test_the_labels_of_a_mask_on_two_variables():
    u, v, most = LocalVariable(2), LocalVariable(), pd.Series({"mon": 1.0, "tue": 10, "price": 2})
    sets.box(cp.hstack([u, v]), 0, most)
    assert dsp.adaptive((), [u, v], mask=most < 2).slopes.shape == (3,)
    for order in (["tue", "mon", "price"], ["price", "mon", "tue"]):
        with pytest.raises(dsp.DSPError, match="another order"):
            dsp.adaptive((), [u, v], mask=most[order] < 2)


def test_a_missing_label_of_a_group():
    u = LocalVariable()
    cases = sets.mixture([[u == 0], [u == 1]])
    with pytest.raises(dsp.DSPError, match="a label for each"):
        dsp.adaptive((), u, per=cases, groups=pd.Series([1, None], dtype="Int64"))


def test_histories_that_are_padded_with_nan_share_a_rule():
    need = LocalVariable()
    cases = sets.mixture([[need == k] for k in (1, 3, 8)])
    paths = np.array([[1, np.nan], [1, np.nan], [2, 1]])
    y = dsp.adaptive((), need, mask=False, per=cases, groups=paths)
    cost = cp.Minimize(saddle_max(dsp.expectation(y), cases))
    assert cp.Problem(cost, [for_all(y >= need, cases)]).solve() == approx(14 / 3)


def test_groups_in_another_order_than_the_samples():
    need, table = LocalVariable(), pd.DataFrame({"need": [1.0, 8, 3, 9], "season": list("abab")})
    near = sets.wasserstein(need, table.need, 0)
    assert dsp.adaptive((), need, per=near, groups=table.season).base.shape == (4,)
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.adaptive((), need, per=near, groups=table.season.sort_values())


def test_indices_are_no_mask():
    with pytest.warns(UserWarning, match="not as indices"):
        dsp.adaptive((), LocalVariable(3), mask=[0, 1, 2])


def test_a_rule_for_each_component_is_refused_by_name_in_a_second_stage():
    u, rush = LocalVariable(), cp.Variable()
    early = dsp.adaptive((), u, per=sets.mixture([[u == 0], [u == 1]]))
    with pytest.raises(dsp.DSPError, match="Leave per= out"):
        dsp.recourse(cp.Minimize(rush), [rush + early >= u], [rush])
