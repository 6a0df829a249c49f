"""Models that look like others, and mean something else."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, probability, saddle_max, sets
from dsp import expectation as E


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(solver=cp.CLARABEL)


def test_a_variance_about_a_mean_that_a_parameter_fixes():
    """On [0, 4] with the mean m, the largest variance is m (4 - m)."""
    z, x, mean = LocalVariable(), cp.Variable(), cp.Parameter()
    worst = saddle_max(E(cp.square(x * z - E(x * z))), [z >= 0, z <= 4, 2 * E(z) == 2 * mean])
    problem = cp.Problem(cp.Minimize(worst), [x == 2])
    for mean.value in (1, 2):
        assert problem.solve(solver=cp.CLARABEL) == approx(4 * mean.value * (4 - mean.value), 1e-5)


def test_an_inner_mean_that_is_only_added_needs_no_value():
    z = LocalVariable()
    assert saddle_max(E(z + 2 * E(z)), [z >= 0, z <= 5, E(z) <= 1]).value == approx(3)


def test_an_inner_mean_that_is_not_fixed_is_refused():
    z = LocalVariable()
    with pytest.raises(dsp.DSPError, match="inside another expectation"):
        least(saddle_max(E(cp.abs(z - E(z))), [z >= 0, z <= 5, E(z) <= 1]))


def test_parameters_meet_the_checks_on_numbers_at_every_solve():
    z, x = LocalVariable(), cp.Variable()
    weights, level = cp.Parameter(2, value=[0.5, 0.5], name="w"), cp.Parameter(value=0.5, name="a")
    regimes = sets.mixture([[z == 1], [z >= 2, z <= 3]], weights)
    sure = for_all(probability(z <= x) >= level, regimes, exact=False)
    problem = pickle.loads(pickle.dumps(cp.Problem(cp.Minimize(x), [sure])))
    weights, level = problem.param_dict["w"], problem.param_dict["a"]
    for weights.value, level.value, right in (([0.5, 0.5], 1, 3), ([1, 0], 1, 1), ([1, 0], 0.5, 1)):
        assert problem.solve(solver=cp.CLARABEL) == approx(right, 1e-5)
    for weights.value, level.value, words in (
        ([0.5, 0.6], 0.5, "sums to 1.1"),
        ([1, 0], 95, "at most 1"),
    ):
        with pytest.raises(dsp.DSPError, match=words):
            problem.solve()


def test_components_that_share_an_unknown_mean():
    """Half of each mean absolute value: the first is m, and the second at most 1 for any m."""
    z, m = LocalVariable(), LocalVariable()
    parts = [[z >= 0, z <= 9, E(z) == m], [cp.abs(z) <= 1, E(z) == m]]
    worst = saddle_max(E(cp.abs(z)), [*sets.mixture(parts), m <= 0.4])
    assert (worst.value, m.value) == (approx(0.7, 1e-5), approx(0.4, 1e-4))


@pytest.mark.parametrize("p", [1, 2, "inf"])
def test_a_radius_of_zero_leaves_the_samples_that_have_weight(p):
    z, x, radius = LocalVariable(), cp.Variable(), cp.Parameter(value=0.0)
    ball = sets.wasserstein(z, [0.0, 1, 7], radius, p=p, weights=[0.5, 0.5, 0])
    assert least(x, for_all(z <= x, ball)) == approx(1, abs=1e-6)


def test_moments_do_not_bound_the_support():
    z, x = LocalVariable(2), cp.Variable()
    assert least(x, for_all(z[0] <= x, sets.moments(z, 0, np.eye(2)))) == np.inf


def test_the_remedy_for_a_probability_in_a_set_works():
    z = LocalVariable()
    with pytest.raises(dsp.DSPError, match=r"sets\.mixture"):
        saddle_max(E(z), [z <= 10, probability(z <= 1) >= 0.9])
    assert saddle_max(E(z), sets.mixture([[z <= 1], [z <= 10]], [0.9, 0.1])).value == approx(1.9)


def test_a_rule_for_each_component_outside_for_all():
    z = LocalVariable()
    rule = dsp.adaptive((), z, mask=False, per=sets.mixture([[z == 0], [z == 1]]))
    with pytest.raises(dsp.DSPError, match="only inside for_all"):
        least(0, rule >= 0)


def test_a_parameter_that_a_set_bounds_is_not_ranged_over():
    x, u = cp.Variable(), cp.Parameter(value=0.0, name="u")
    with pytest.warns(UserWarning, match="does not range over the Parameter u"):
        for_all((1 + u) * x <= 1, [cp.abs(u) <= 0.5])


def test_labels_in_two_orders_are_refused():
    u, samples = LocalVariable(2), pd.DataFrame(np.eye(2), columns=["b", "a"])
    with pytest.raises(dsp.DSPError, match="another order"):
        sets.box(u, pd.Series({"a": 0, "b": 1}), pd.Series({"b": 2, "a": 3}))
    assert sets.wasserstein(u, samples.iloc[::-1], 1)
