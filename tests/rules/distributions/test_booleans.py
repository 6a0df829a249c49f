"""Random booleans: their empty sets, their attributes, and the reasons for a refusal."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E
from rules.base.errors import EmptySetError


def least_bound(function, the_set):
    x = cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(x), [for_all(function <= x, the_set)]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    "the_set",
    [
        lambda b: [E(b) == 30],
        lambda b: [E(b) == 0.5, E(cp.square(b - 0.5)) <= 0.1],
        lambda b: sets.wasserstein(b, [-1.0, 1], 0.1),
        lambda b: sets.wasserstein(b, [0.5, 1], 0.1),
    ],
)
def test_moments_that_no_boolean_has(the_set):
    b = LocalVariable(boolean=True)
    with pytest.raises(EmptySetError):
        least_bound(E(b), the_set(b))


def test_moments_that_a_boolean_just_has():
    b = LocalVariable(boolean=True)
    assert least_bound(E(b), [E(b) == 0.5, E(cp.square(b - 0.5)) <= 0.25]) == approx(0.5, 1e-5)
    assert least_bound(E(b), sets.wasserstein(b, [0.5, 1], 0.3)) == approx(1, 1e-5)
    assert least_bound(b, [E(b) == 0.5]) == approx(1, 1e-5)


@pytest.mark.parametrize(
    "bounds, sign, value",
    [
        ([0, np.array([0, 1])], 1, 2.9),
        ([0, np.array([0.5, 1])], 1, 2.9),
        ([np.array([1, 0]), 1], -1, 0.5),
    ],
)
def test_a_boolean_keeps_its_bounds(bounds, sign, value):
    b = LocalVariable(2, boolean=True, bounds=bounds)
    known = [E(b[1]) <= 0.9, E(b[1]) >= 0.5]
    assert least_bound(2 + sign * E(cp.sum(b)), known) == approx(value, 1e-5)


def test_a_mean_square_with_a_boolean():
    """E z^2 + E b^2 + 2 cov(z, b), where the covariance is at most 1 * 0.5."""
    z, b = LocalVariable(), LocalVariable(boolean=True)
    known = [E(b) == 0.5, E(z) == 0, E(cp.square(z)) <= 1]
    assert least_bound(E(cp.square(z + b)), known) == approx(2.5, 1e-5)


def test_bounds_that_leave_a_boolean_one_value():
    b = LocalVariable(boolean=True, bounds=[0.5, 2])
    assert least_bound(E(3 - b), [E(b) <= 1]) == approx(2, 1e-5)
    with pytest.raises(EmptySetError):
        least_bound(E(b), [E(b) <= 0.7])


@pytest.mark.parametrize(
    "words, the_set, relaxed",
    [
        ("in sets.moments", lambda b: sets.moments(b, 0.5, 0.25), 0.5),
        ("positive radius", lambda b: sets.wasserstein(b, [0.0, 1], 0), 0.5),
        ("in a mixture", lambda b: sets.mixture([[E(b) == 0.2], [E(b) == 0.4]]), 0.3),
    ],
)
def test_the_reason_for_a_refusal_and_its_remedy(words, the_set, relaxed):
    b, z = LocalVariable(boolean=True), LocalVariable(bounds=[0, 1])
    with pytest.raises(dsp.DSPError, match=words):
        least_bound(E(b), the_set(b))
    assert saddle_max(E(z), the_set(z)).value == approx(relaxed, 1e-5)
