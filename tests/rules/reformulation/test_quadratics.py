"""Quadratics, surfaces, signed factors and their means: closed forms, and the near misses."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import LocalVariable, for_all, probability, saddle_max, saddle_min, sets
from dsp import expectation as E


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints)).solve(solver=cp.CLARABEL)


def near(value):
    return approx(value, rel=1e-5, abs=1e-5)


def test_a_quadratic_that_stays_above_one_on_a_disc():
    A, z, radius = cp.Variable((2, 2), symmetric=True), LocalVariable(2), cp.Parameter(value=0.5)
    above = for_all(z @ A @ z >= 1, [cp.norm2(z - np.array([2, 0])) <= radius])
    problem = cp.Problem(cp.Minimize(cp.lambda_max(A)), [above])
    for radius.value in (0.5, 1):
        assert problem.solve(solver=cp.CLARABEL) == near((2 - radius.value) ** -2)


def test_the_least_eigenvalue_is_a_minimum_over_the_sphere():
    u, M = LocalVariable(3), np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
    lowest = saddle_min(cp.quad_form(u, M), [cp.sum_squares(u) == 1])
    assert lowest.value == near(np.linalg.eigvalsh(M)[0]) and np.linalg.norm(u.value) == near(1)
    assert "sum_squares" in str(lowest) and "== 1" in str(lowest)


def test_a_worst_point_lies_on_the_surface():
    u = LocalVariable(3)
    rows = for_all(cp.hstack([-cp.abs(u[0] - 1), u[1]]) <= 0, [cp.norm2(u) == 2])
    assert rows.violation() == near([0, 2])
    assert np.linalg.norm(rows.worst_case(u), axis=1) == near([2, 2])
    assert rows.worst_case(u)[0, 0] == near(1)


def test_the_two_points_of_a_sphere_of_one_entry():
    u = LocalVariable()
    assert saddle_max(u - cp.square(u), [cp.abs(u) == 2]).value == near(-2)


def test_signed_factors():
    k, z, u = cp.Variable(nonneg=True), LocalVariable(2), LocalVariable()
    assert least(k, for_all(3 * z[0] + z[1] - 1 <= k * cp.norm1(z), sets.box(z, -1, 1))) == near(2)
    assert least(saddle_max(-k * cp.square(u), sets.box(u, 1, 2)), k <= 3) == near(-3)
    assert least(saddle_max(k * cp.norm2(z - 1), [cp.norm2(z) <= 1]), k == 2) == near(2 + 8**0.5)


def test_means():
    z, u, x, v = LocalVariable(), LocalVariable(), cp.Variable(), LocalVariable(2)
    known = [z >= 0, z <= 5, E(z) <= 2, cp.abs(u) <= 1]
    assert least(saddle_max((E(z) + u + 1) * x, known), x == 2) == near(8)
    assert least(saddle_max(E(cp.square(x - z)), sets.moments(z, 3, 1))) == near(1)
    assert saddle_max(E(cp.square(z - E(z))), [z >= 0, z <= 2]).value == near(1)
    seen, y = np.array([[1.0, 0], [-1, 2], [0, 1]]), cp.Variable(2)
    worst = saddle_max(E(cp.sum_squares(v - y)), sets.wasserstein(v, seen, 0.5, p=2))
    assert least(worst) == near(((4 / 3) ** 0.5 + 0.5) ** 2)
    ball = sets.wasserstein(cp.hstack([z, u]), [[1.0, 2], [2, 1]], 0.1, p=2)
    price = cp.Parameter(nonneg=True, value=2)
    lasso = saddle_max(price * E(cp.square(u - z * x)), ball)
    assert least(lasso, x == 1) == near(2 * (1 + 0.1 * 2**0.5) ** 2)


def test_chances():
    stock, need = cp.Variable(), LocalVariable()
    rare = for_all(probability(need >= stock) <= 0.1, sets.moments(need, 50, 4))
    assert least(stock, rare) == near(56)
    known = [need >= 0, need <= 100, E(need) == 2]
    assert least(stock, for_all(probability(need <= stock) >= 0.9, known)) == near(20)


MISSES = [
    ("quadratic of any signs", lambda x, u: (x[0] * u[0] * u[1] <= 1, sets.box(u, -1, 1))),
    ("", lambda x, u: (x[0] * u[0] * u[1] * u[1] <= 1, [cp.norm2(u) <= 1])),
    ("", lambda x, u: (x[0] * x[1] * u[0] * u[1] <= 1, [cp.norm2(u) <= 1])),
    ("must be convex in", lambda x, u: (-cp.norm1(u - 0.1) <= x[0], [cp.norm2(u) == 1])),
    ("not convex", lambda x, u: (u @ x <= 1, [cp.norm2(u) == 1, u[0] <= 0.5])),
    ("must be convex in", lambda x, u: (-cp.sum_squares(u) <= x[0], [cp.norm1(u) == 1])),
    ("nonneg=True", lambda x, u: (x[0] * cp.norm1(u) <= 1, sets.box(u, -1, 1))),
    ("inside another", lambda x, u: (E(cp.square(u[0] - E(u[0]))) >= x[0], sets.box(u, 0, 1))),
    ("inside another", lambda x, u: (E(cp.square(u[0] - E(u[1]))) <= x[0], sets.box(u, 0, 1))),
    ("", lambda x, u: (E(cp.sum_squares(u - x)) <= 9, [*sets.moments(u, 1, np.eye(2)), u >= 0])),
    ("several rows", lambda x, u: (probability(u >= x) <= 0.1, sets.moments(u, 0, np.eye(2)))),
    ("below 1", lambda x, u: (probability(u[0] >= x[0]) <= 1, sets.moments(u, 0, np.eye(2)))),
    ("exact=False", lambda x, u: (probability(u <= x) >= 0.9, [u >= 0, E(u) == 1])),
    ("exact=False", lambda x, u: (probability(cp.abs(u[0]) <= x[0]) >= 0.9, [E(cp.abs(u)) <= 1])),
]


@pytest.mark.parametrize("words, model", MISSES)
def test_a_near_miss_is_refused(words, model):
    with pytest.raises(dsp.DSPError, match=words or "for_all cannot take"):
        for_all(*model(cp.Variable(2), LocalVariable(2)))


@pytest.mark.parametrize(("middle", "radius"), [(123456.7, 1), (1234567.8, 1e4), (0, 1e6)])
def test_large_coordinates_cost_no_digits(middle, radius):
    x, u = cp.Variable(), dsp.LocalVariable(2)
    product = x * (u[0] - middle) * (u[1] - middle) / radius**2 + 1e4 * (x - 2)
    worst = dsp.saddle_max(product, [cp.norm2(u - middle) <= radius])
    assert cp.Problem(cp.Minimize(worst), [x == 2]).solve() == pytest.approx(1, rel=1e-4)


def test_a_quotient_by_the_uncertainty_is_no_surface():
    x, u = cp.Variable(), dsp.LocalVariable(name="u")
    with pytest.raises(dsp.DSPError):
        cp.Problem(cp.Minimize(dsp.saddle_max(x * u, [cp.quad_over_lin(1, u) == 1]))).solve()
