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
