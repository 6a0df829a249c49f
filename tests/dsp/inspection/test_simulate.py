import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E

RANDOM = np.random.default_rng(0)
SEEN, X = RANDOM.uniform(1, 2, (7, 2, 3)), RANDOM.uniform(1, 2, (3, 2))

FUNCTIONS = {
    "affine": lambda U, x: U @ x + cp.cumsum(U, axis=1)[:, :2],
    "product of two": lambda U, x: U @ U.T,
    "entrywise": lambda U, x: cp.maximum(cp.log(U), x.T[0] - 1) + cp.huber(U, 1.5) / U,
    "norms": lambda U, x: cp.norm(U - x.T, 2, axis=1) + cp.norm1(U) + cp.pnorm(U, 3),
    "reductions": lambda U, x: cp.max(U, axis=0) - cp.min(U) + cp.log_sum_exp(U, axis=0),
    "squares": lambda U, x: cp.sum_squares(U @ x) + cp.quad_form(U[0], np.eye(3)),
    "one by one": lambda U, x: cp.sigma_max(U) + cp.sum_largest(U, 2),
    "complex": lambda U, x: cp.abs(U[0] * 1j + x[:, 0]),
    "certain": lambda U, x: x,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_scenario_has_cvxpys_value(name):
    U, x = LocalVariable((2, 3)), cp.Variable((3, 2), value=X)
    right = [FUNCTIONS[name](cp.Constant(each), cp.Constant(X)).value for each in SEEN]
    assert dsp.simulate(FUNCTIONS[name](U, x), {U: SEEN}) == approx(np.array(right))
    assert U.value is None


def test_violations():
    u, x, p = LocalVariable(3), cp.Variable(3, value=X[:, 0]), cp.Parameter(value=2)
    seen, box = SEEN[:, 0], sets.box(u, 1, 2)
    over = np.maximum(seen * X[:, 0] - 2, 0)
    assert dsp.simulate(for_all(cp.multiply(u, x) <= p, box), {u: seen}) == approx(over)
    assert dsp.simulate(cp.multiply(u, x) <= p, {u: seen.tolist()}) == approx(over)
    assert dsp.simulate(for_all(u == x, box), {u: seen}) == approx(np.abs(seen - X[:, 0]))
    lacking = np.maximum((X[:, 0] - seen).max(axis=1), 0)
    assert dsp.simulate(for_all(cp.diag(u - x) >> 0, box), {u: seen}) == approx(lacking)
    chance = for_all(dsp.probability(u @ x <= 7) >= 0.9, sets.moments(u, 1, np.eye(3)))
    assert dsp.simulate(chance, {u: seen}) == approx(np.maximum(seen @ X[:, 0] - 7, 0))


def test_a_worst_case_over_the_given_variable_is_its_function():
    u, v, x = LocalVariable(), LocalVariable(), cp.Variable(value=2.0)
    both = saddle_max(E(u * x), sets.moments(u, 0, 1)) + saddle_max(v * x, sets.box(v, 0, 3))
    assert dsp.simulate(both, {u: [1, 2]}) == approx([8, 10])


def test_the_rules_of_components():
    z = LocalVariable()
    cases = sets.mixture([[z >= 0, z <= 1], [z >= -1, z <= 0]])
    size = dsp.adaptive((), z, per=cases)
    cp.Problem(cp.Minimize(saddle_max(E(size), cases)), [for_all(size == z, cases)]).solve()
    assert size.slopes.value == approx(np.ones((2, 1)), abs=1e-5)
    assert dsp.simulate(size, {z: [1, -2, 3]}, component=[0, 1, 0]) == approx([1, -2, 3], abs=1e-4)
    for component in (None, 2, [0, 1]):
        with pytest.raises(dsp.DSPError, match="component"):
            dsp.simulate(size, {z: [1, 2, 3]}, component=component)


def test_bad_input():
    u, v, x = LocalVariable(2, name="u"), LocalVariable(name="v"), cp.Variable(name="x")
    table = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 4]})
    row = for_all(u <= 1, sets.box(u, 0, table.max()))
    for subject, scenarios, words in [
        (u, {u: np.ones((2, 5))}, r"shape \(2,\) in each row"),
        (u, {u: [[1, np.nan]]}, "scenario 0 of u holds NaN"),
        (u, {u: table.assign(b="high")}, "numbers"),
        (u, table, "dict"),
        (u + v, {u: table}, "scenarios for v"),
        (u + v, {u: table, v: [1]}, "2 of u, 1 of v"),
        (u + x, {u: table}, "x has no value"),
        (u, {x: [1]}, "LocalVariable"),
        ([row], {u: table}, "one for_all"),
        (row, {u: table[["b", "a"]]}, "another order"),
    ]:
        with pytest.raises(dsp.DSPError, match=words):
            dsp.simulate(subject, scenarios)


def test_a_complex_equality_and_a_mean_inside_another():
    c, z = LocalVariable(complex=True), LocalVariable()
    assert dsp.simulate(c == 0, {c: [3 + 4j]}) == approx([5])
    with pytest.raises(dsp.DSPError, match="inside another mean"):
        dsp.simulate(E(cp.square(z - E(z))), {z: [0, 3]})


def test_a_worst_mean_over_another_variable_stays_whole():
    z, y = dsp.LocalVariable(), dsp.LocalVariable()
    mean = dsp.saddle_max(dsp.expectation(y), dsp.sets.mixture([[y == 0], [y == 10]], [0.9, 0.1]))
    assert dsp.simulate(z + mean, {z: [0, 1, 5]}) == pytest.approx([1, 2, 6], abs=1e-5)


def test_a_constraint_is_violated_where_it_has_no_value():
    z = dsp.LocalVariable()
    assert dsp.simulate(cp.sqrt(z) >= 2, {z: [-1, 1, 9]}).tolist() == [np.inf, 1, 0]


@pytest.mark.parametrize(
    "function, right",
    [
        (lambda v: cp.inv_pos(v), [[0.5, 0.25], [0.5, np.inf]]),
        (lambda v: cp.power(v, 3), [[8, 64], [8, np.inf]]),
        (lambda v: cp.pos(cp.power(v, -2)), [[1 / 4, 1 / 16], [1 / 4, np.inf]]),
        (lambda v: cp.quad_over_lin(v[0], v[1]), [1, np.inf]),
        (lambda v: cp.sum_largest(cp.inv_pos(v), 1), [0.5, np.inf]),
        (lambda v: cp.matrix_frac(np.ones(2), cp.diag(v)), [0.75, np.inf]),
    ],
)
def test_a_constraint_is_violated_outside_a_domain_where_a_formula_has_a_value(function, right):
    u = LocalVariable(2)
    assert dsp.simulate(function(u) <= 0, {u: [[2, 4], [2, -4]]}) == approx(np.array(right))


def test_domains_at_the_decisions_and_at_their_edge():
    u, x = LocalVariable(), cp.Variable(2, value=np.array([1.0, -1]))
    assert dsp.simulate(cp.inv_pos(x) <= u, {u: [0]}).tolist() == [[1, np.inf]]
    assert dsp.simulate(cp.power(u, 3) <= 1, {u: [-1e-9]}) == [0]
    assert dsp.simulate(cp.inv_pos(u) <= 1, {u: [-1e-9]}) == [np.inf]
    assert dsp.simulate(cp.power(u, 3), {u: [-2]}) == [-8]


def test_scenarios_that_play_no_part():
    old, new, x = LocalVariable(name="u"), LocalVariable(name="u"), cp.Variable(value=2.0)
    worst = saddle_max(old * x, sets.box(old, 0, 1))
    with pytest.raises(dsp.DSPError, match="ranges over another `u`"):
        dsp.simulate(worst, {new: [1, 5]})
    assert dsp.simulate(worst, {new: [0, 0], old: [1, 5]}) == approx([2, 10])
    assert dsp.simulate(x <= 1, {new: [1, 5]}) == approx([1, 1])


def test_a_second_stages_variable_has_no_one_value():
    u, x, s = LocalVariable(), cp.Variable(value=3.0), cp.Variable(nonneg=True, name="rush")
    stage, box = dsp.recourse(cp.Minimize(5 * s), [s >= u - x], [s]), sets.box(u, 8, 12)
    u.value = 10
    assert stage.value == approx(35) and dsp.simulate(stage, {u: [1, 9]}) == approx([0, 30])
    for subject in (s, stage + s, s >= u):
        with pytest.raises(dsp.DSPError, match="rush is decided in a second stage"):
            dsp.simulate(subject, {u: [1, 9]})
    cp.Problem(cp.Minimize(s), [for_all(s >= u, box)]).solve()
    assert dsp.simulate(s - u, {u: [1, 9]}) == approx([11, 3])
    cp.Problem(cp.Minimize(saddle_max(stage, box)), [x == 3]).solve()
    with pytest.raises(dsp.DSPError, match="second stage"):
        dsp.simulate(s, {u: [1, 9]})


def test_a_variable_of_an_inner_worst_case_that_stands_outside_it_too():
    u, v, x = LocalVariable(), LocalVariable(name="v"), cp.Variable(value=1.0)
    inner = saddle_max(v * x + u, sets.box(v, 0, 1))
    row = for_all(inner <= 2, sets.box(u, 0, 1))
    assert dsp.simulate(row, {u: [0, 3]}) == approx([0, 2], abs=1e-6)
    with pytest.raises(dsp.DSPError, match="scenarios for v"):
        dsp.simulate(inner + v, {u: [0, 3]})


def test_a_masked_entry_is_missing():
    u, seen = LocalVariable(2), np.ma.masked_equal([[1, 2], [3, -999]] * 9, -999)
    for given in (seen, list(seen)):
        with pytest.raises(dsp.DSPError, match=r"scenario 1 .* masked"):
            dsp.simulate(u, {u: given})
        with pytest.raises(dsp.DSPError, match=r"missing at index \[1, 1\]"):
            sets.fitted(u, given, coverage=0.5, shape="box")
    assert dsp.simulate(u, {u: seen[:1]}).tolist() == [[1, 2]]


def test_a_worst_mean_that_stays_whole_keeps_its_components():
    x, u, v = cp.Variable(), dsp.LocalVariable(), dsp.LocalVariable()
    cases = dsp.sets.mixture([[v == 10], [v == 20]])
    cover = dsp.adaptive((), v, per=cases, mask=False)
    cost = dsp.saddle_max(u * x, [u >= 0, u <= 1]) + dsp.saddle_max(dsp.expectation(cover), cases)
    cp.Problem(cp.Minimize(cost), [dsp.for_all(cover >= v, cases), x >= 1]).solve()
    assert dsp.simulate(cost, {u: [0, 1]}, component=0) == pytest.approx([15, 16], abs=1e-4)
    with pytest.raises(dsp.DSPError, match="play no part"):
        dsp.simulate(cost, {u: [0, 1], dsp.LocalVariable(): [2, 3]})


@pytest.mark.parametrize("attribute, total", [("symmetric", 8), ("diag", 4)])
def test_a_scenario_without_the_declared_structure_is_refused(attribute, total):
    U, seen = dsp.LocalVariable((2, 2), **{attribute: True}), np.array([[1.0, 2], [2, 3]])
    seen = seen if attribute == "symmetric" else np.diag(np.diag(seen))
    assert dsp.simulate(cp.sum(U), {U: [seen]}) == pytest.approx([total])
    with pytest.raises(dsp.DSPError, match="scenario 1 of"):
        dsp.simulate(cp.sum(U), {U: [seen, [[1, 2], [5, 3]]]})


def test_a_back_test_against_the_guarantee_does_not_cancel():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    worst, x.value = dsp.saddle_max(u @ x, dsp.sets.box(u, 0, 1)), np.ones(2)
    with pytest.raises(dsp.DSPError, match=r"its \.value"):
        dsp.simulate(u @ x <= worst, {u: [[3, 3]]})
    assert dsp.simulate(u @ x <= worst.value, {u: [[3, 3]]}) == pytest.approx([4], abs=1e-5)


def test_one_component_cannot_serve_two_mixtures():
    u, v = dsp.LocalVariable(), dsp.LocalVariable()
    y, z = (dsp.adaptive((), w, per=dsp.sets.mixture([[w == 1], [w == 3]])) for w in (u, v))
    with pytest.raises(dsp.DSPError, match="different mixtures"):
        dsp.simulate(y + z, {u: [1], v: [3]}, component=0)


def test_a_function_of_a_mean_has_no_value_in_a_scenario():
    z, x = LocalVariable(), cp.Variable(value=2.0)
    for curved in (E(z**2) - cp.square(E(z)), E(z) * E(z), cp.pos(E(z) - x), x / E(z)):
        with pytest.raises(dsp.DSPError, match="not linear in the expectation"):
            dsp.simulate(curved, {z: [1, 3]})
    assert dsp.simulate(x * E(z**2) / 4 + cp.square(x), {z: [1, 3]}) == approx([4.5, 8.5])


def test_the_variable_that_a_set_adds():
    u = LocalVariable(2, name="u")
    the_set = sets.budget(u, 1, deviation=2)
    with pytest.raises(dsp.DSPError, match=r"saddle_min\(cp.norm_inf\(u - point\)"):
        dsp.simulate(the_set[0], {u: [[2, 2]]})
    assert dsp.saddle_min(cp.norm_inf(u - np.array([2, 2])), the_set).value == approx(1, 1e-6)


@pytest.mark.parametrize("mean", [cp.geo_mean, lambda u: cp.pnorm(u, 0.5) - u[1]])
def test_a_solvers_noise_does_not_leave_the_domain_of_a_mean(mean):
    u = LocalVariable(2)
    assert dsp.simulate(mean(u) >= 1, {u: [[-1e-9, 4], [-1, 4], [4, 4]]}) == approx([1, np.inf, 0])


def test_columns_in_another_order_than_the_variables_set():
    u, days = LocalVariable(2), pd.DataFrame({"sun": [1.0, 2], "wind": [5.0, 7]})
    sets.box(u, days.min(), days.max())
    assert dsp.simulate(u[0], {u: days}) == approx([1, 2])
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.simulate(u[0], {u: days[["wind", "sun"]]})


@pytest.mark.parametrize("noise", [0.0, -1e-11, -2.0])
def test_a_decision_at_or_beyond_a_pole_is_no_safe_plan(noise):
    u, x = LocalVariable(2), cp.Variable(2, value=np.array([2, noise]))
    seen = {u: [[1, 1]]}
    assert dsp.simulate(cp.multiply(u, cp.inv_pos(x)) <= 5, seen).tolist() == [[0, np.inf]]
    assert dsp.simulate(cp.quad_over_lin(1, x[1]) <= u[0], seen) == np.inf
    assert dsp.simulate(cp.matrix_frac(np.ones(2), cp.diag(x)) <= u[0], seen) == np.inf


def test_noise_at_the_apex_of_a_cone_is_no_violation():
    u, x = LocalVariable(), cp.Variable(2, value=np.array([1e-10, -1e-11]))
    assert dsp.simulate(cp.quad_over_lin(x[0], x[1]) <= u, {u: [1]}) == 0


def test_a_perspective_divides_the_decisions_by_the_scenario():
    s, z = LocalVariable(nonneg=True), cp.Variable(value=2.0)
    assert dsp.simulate(cp.perspective(cp.square(z), s), {s: [1, 2, 4]}) == approx([4, 2, 1])


def test_labels_of_a_set_on_a_shifted_variable():
    u, days = LocalVariable(2), pd.DataFrame({"sun": [1.0, 2], "wind": [5.0, 7]})
    row = for_all(u[0] <= 5, sets.box((u - 1) / 2, days.min(), days.max()))
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.simulate(row, {u: days[["wind", "sun"]]})


def test_an_expression_at_a_decision_just_outside_its_domain():
    u, x = LocalVariable(3), cp.Variable(3, value=np.array([0.5, 0.5, -1.7e-10]))
    seen = {u: np.ones((1, 3))}
    assert dsp.simulate(cp.sum(cp.entr(x)) + u @ x, seen) == approx(1 + np.log(2))
    assert dsp.simulate(cp.sum(cp.power(x, 1.5)) + u @ x, seen) == approx(1 + 0.5**0.5)
    x.value = np.array([4.0, 0, -1])
    assert dsp.simulate(cp.sqrt(x) + u, seen)[0] == approx([3, 1, np.nan], nan_ok=True)


@pytest.mark.parametrize("size, noise", [(1e5, -1.3e-10), (1e3, -3.6e-7)])
def test_noise_that_a_scenario_multiplies(size, noise):
    u, x = LocalVariable(2), cp.Variable(2, value=np.array([1, noise]))
    row = cp.sum(cp.power(cp.multiply(u, x), 1.5)) / size**1.5 <= 2
    found = dsp.simulate(row, {u: size * np.array([[1, 1], [4, 1], [-1, 1]])})
    assert found == approx([0, 6, np.inf])


@pytest.mark.parametrize("noise", [0, 5e-9])
def test_a_unit_that_is_switched_off_costs_nothing(noise):
    u, x = LocalVariable(), cp.Variable(2, value=np.array([1, noise]))
    on = cp.Variable(2, value=np.array([1.0, 0]))
    row = for_all(sum(cp.quad_over_lin(u * x[k], on[k]) for k in (0, 1)) <= 4, sets.box(u, 1, 2))
    assert dsp.simulate(row, {u: [1, 2, 3]}) == approx([0, 0, 5])
    assert row.violation() == approx(0, abs=1e-6)


def test_a_variable_beside_its_own_mean():
    u = LocalVariable()
    for subject in (u - E(u), u <= E(u) + 1, u * E(u)):
        with pytest.raises(dsp.DSPError, match="inside an expectation and outside"):
            dsp.simulate(subject, {u: [0, 1, 2, 9]})


def test_a_square_matrix_under_an_entrywise_atom_is_not_made_semidefinite():
    u, X = LocalVariable(), cp.Variable((2, 2), value=np.array([[1000, 5], [5, -6e-10]]))
    assert dsp.simulate(u * cp.sqrt(X), {u: [1]})[0, 1] == approx([5**0.5, 0])
    assert dsp.saddle_min(u + cp.sqrt(X)[1, 1], sets.box(u, 0, 1)).value == approx(0, abs=1e-7)


def test_real_decisions_are_not_taken_for_noise():
    u, x = LocalVariable(), cp.Variable(2, value=np.array([2e6, 2.85]))
    assert dsp.simulate(cp.sqrt(x[1] - u) >= 0, {u: [2.7, 2.9]}).tolist() == [0, np.inf]
    x.value = np.array([1e6, -50])
    assert dsp.simulate(cp.sqrt(x) >= u, {u: [0]}).tolist() == [[0, np.inf]]
    small = cp.Variable(value=5e-6)
    assert dsp.simulate(cp.sqrt(1 - u * small) >= 0.5, {u: [1e5, 1e6]}).tolist() == [0, np.inf]


def test_no_limit_inside_an_atom_is_no_violation():
    u, x = LocalVariable(2), cp.Variable(2, value=np.array([2.0, 9]))
    limit = cp.minimum(np.array([3, np.inf]), cp.Constant(np.array([4, np.inf])))
    row = for_all(u + x <= limit, sets.box(u, 0, 1))
    assert dsp.simulate(row, {u: [[1, 1], [2, 2]]}).tolist() == [[0, 0], [1, 0]]
    assert row.violation() == approx([0, 0], abs=1e-7)


def test_labels_in_a_list_of_series_and_on_joined_variables():
    u, price = LocalVariable(2), LocalVariable()
    days = pd.DataFrame({"wind": [1.0, 2], "sun": [10.0, 12], "price": [3.0, 4]})
    first, second = (days.iloc[k, :2] for k in (0, 1))
    with pytest.raises(dsp.DSPError, match="different orders"):
        sets.convex_hull(u, [first, second.sort_index()])
    for make in (
        lambda v: sets.convex_hull(v, [first, second]),
        lambda v: sets.convex_hull(cp.hstack([v, price]), days),
    ):
        v = LocalVariable(2)
        with pytest.raises(dsp.DSPError, match="another order"):
            dsp.simulate(for_all(v[0] <= 2, make(v)), {v: days[["sun", "wind"]]})


def test_a_range_between_two_worst_cases_does_not_cancel():
    u = LocalVariable()
    width = saddle_max(u, sets.box(u, 0, 1)) - dsp.saddle_min(u, sets.box(u, 0, 1))
    with pytest.raises(dsp.DSPError, match="both inside"):
        dsp.simulate(width, {u: [0.5]})
    with pytest.raises(dsp.DSPError, match="negative component"):
        dsp.simulate(u, {u: [0, 1]}, component=[0, -1])


def test_a_rule_without_slopes_is_random_too():
    need = LocalVariable()
    cases = sets.mixture([[need == k] for k in (1, 3, 8)])
    y = dsp.adaptive((), need, mask=False, per=cases)
    worst = saddle_max(E(y), cases)
    cp.Problem(cp.Minimize(worst), [for_all(y >= need, cases)]).solve()
    seen = {need: [1, 3, 8]}
    for subject in (y <= worst, y - E(y), E(y) ** 2):
        with pytest.raises(dsp.DSPError, match=r"and outside it|not linear"):
            dsp.simulate(subject, seen, component=[0, 1, 2])
    assert dsp.simulate(y <= worst.value, seen, component=[0, 1, 2]) == approx([0, 0, 4], abs=1e-6)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2), (2,)])
def test_labels_of_a_column_and_of_a_sum(shape):
    u, v = LocalVariable(shape), LocalVariable(shape)
    days = pd.DataFrame({"sun": [1.0, 2], "wind": [5.0, 7]})
    sets.convex_hull(u + v, days)
    assert dsp.simulate(cp.sum(u), {u: days}) == approx([6, 9])
    with pytest.raises(dsp.DSPError, match="another order"):
        dsp.simulate(u, {u: days[["wind", "sun"]]})


def test_an_entropy_outside_its_domain_is_violated():
    u = LocalVariable(2)
    found = dsp.simulate(cp.sum(cp.entr(u)) <= 1, {u: [[50, -0.5], [0.5, 0.5]]})
    assert found.tolist() == [np.inf, 0]


def test_a_weight_that_is_negative_by_rounding():
    w, x = LocalVariable(3), cp.Variable(3, value=np.array([1.0, 0, 2]))
    seen = {w: [[0.8, 0.2, 1 - 0.8 - 0.2], [1, 1, -1]]}
    for loss in (dsp.saddle_inner(cp.square(x), w), dsp.weighted_norm2(x, w)):
        assert dsp.simulate(loss <= 5, seen).tolist() == [0, np.inf]
    assert dsp.simulate(cp.sum_largest(cp.sqrt(w), 2) <= 5, seen).tolist() == [0, np.inf]


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, lambda t: cp.power(t, 1.5)])
def test_an_expression_at_the_scenario_that_binds(atom):
    u, x = LocalVariable(), cp.Variable(value=2.5 - 4e-16)
    assert dsp.simulate(atom(x - u), {u: [2.5]}) == 0


def test_a_function_of_a_worst_mean():
    u = LocalVariable()
    with pytest.raises(dsp.DSPError, match="not linear in the expectation"):
        dsp.simulate(cp.pos(saddle_max(E(u), sets.moments(u, 0, 1))), {u: [-1, 1]})


def test_a_singular_scenario_does_not_lose_the_others():
    W = LocalVariable((2, 2))
    found = dsp.simulate(cp.matrix_frac(np.ones(2), W) <= 1, {W: [np.eye(2), np.zeros((2, 2))]})
    assert found == approx([1, np.inf])


def test_a_second_stage_does_not_clip_a_negative_price():
    def later(price):
        buy = cp.Variable()
        return dsp.recourse(cp.Minimize(price * buy), [buy >= 2, buy <= 5], buy)

    signed, free = LocalVariable(nonneg=True), LocalVariable()
    with pytest.raises(dsp.DSPError, match="declared sign"):
        dsp.simulate(later(signed), {signed: [40, -20]})
    assert dsp.simulate(later(free), {free: [40, -20]}) == approx([80, -100])
