"""A refusal starts with its real reason, and its remedy works."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, saddle_max, sets
from dsp import expectation as E

LOGISTIC = np.logaddexp(0, [0, 1]).mean() + 0.1


def variance(z):
    return E(cp.square(z - E(z)))


def ball(z):
    return sets.wasserstein(z, [0.0, 1], 0.1)


def interval(z):
    return [z >= 0.5, z <= 3]


def two_moments(z):
    return [*interval(z), E(cp.abs(z - 1)) <= 0.3, E(cp.square(z)) <= 2]


REASONS = [
    ("A variable multiplies", lambda k, z: k * E(cp.logistic(z)), ball),
    ("The set of z.* is unbounded.", lambda k, z: E(cp.exp(z)), ball),
    ("The variance", lambda k, z: k * variance(z), interval),
    ("The variance", lambda k, z: variance(z) + np.array([1, -1]) * E(z), interval),
    ("With `abs", lambda k, z: -k * (cp.log(z) + cp.abs(z - 1)), interval),
    ("With `abs", lambda k, z: E(cp.square(z)), two_moments),
    ("The Parameter q", lambda k, z: cp.Parameter(name="q", value=1) * k * cp.abs(z), interval),
    (
        "the constraint .* is not convex",
        lambda k, z: E(z),
        lambda z: sets.mixture([[z == 1], [E(cp.square(z)) == 1]]),
    ),
]


@pytest.mark.parametrize("words, function, the_set", REASONS)
def test_the_reason_comes_first(words, function, the_set):
    k, z = cp.Variable(nonneg=True), LocalVariable(name="z")
    with pytest.raises(dsp.DSPError, match=f"^for_all cannot take `.*?`: {words}") as caught:
        for_all(function(k, z) <= cp.Variable(), the_set(z))
    assert not any(wrong in str(caught.value) for wrong in ("4,096", "no known sign", "not fix"))


def test_the_remedies_for_a_variance():
    k, z, t = cp.Variable(nonneg=True), LocalVariable(), cp.Variable(2)
    box = sets.box(z, 0, 2)
    rows = [for_all(k * variance(z) <= t[0], [*box, E(z) == 1])]
    rows += [for_all(variance(z) - E(z) <= t[1], box)]
    cp.Problem(cp.Minimize(cp.sum(t)), [*rows, k == 2]).solve(solver=cp.CLARABEL)
    assert t.value == approx([2, 0.25], 1e-4)


def test_a_lipschitz_loss_beside_a_plain_uncertain_term():
    z, y, x = LocalVariable(), LocalVariable(), cp.Variable()
    worst = saddle_max(E(cp.logistic(z)) + x * y, [*ball(z), cp.abs(y) <= 1])
    assert cp.Problem(cp.Minimize(worst), [x == -2]).solve() == approx(LOGISTIC + 2, 1e-5)
    assert y.value == approx(-1, 1e-5)


@pytest.mark.filterwarnings("error")
def test_an_infinite_mean_of_a_quadratic_is_not_large_and_finite():
    z, y, x, t = LocalVariable(), LocalVariable(), cp.Variable(), cp.Variable()
    known = [E(cp.square(z)) <= 1, E(y) == 0]
    assert saddle_max(E(2 * z * y), known).value == np.inf
    bounded = for_all(E((x - 3) * z * y + cp.square(z)) <= t, known)
    assert cp.Problem(cp.Minimize(t), [bounded]).solve(solver=cp.CLARABEL) == approx(1, 1e-5)
    assert x.value == approx(3)
    assert cp.Problem(cp.Minimize(t), [bounded, x == 2]).solve(solver=cp.CLARABEL) == np.inf
