"""Extrema go wherever a convex or concave expression goes."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.suppfunc import SuppFunc
from pytest import approx

import dsp
from tests.dsp.models import GAME, V, dual_value_at, norm_of, pinned, saddle_point, simplex

# Each model is solved with N as an extremum that equals the 2-norm, and with N as cp.norm2.
MODELS = {
    "square": lambda N, x: (cp.square(cp.pos(N(x))) - V @ x, []),
    "exp": lambda N, x: (cp.exp(N(x)) - V @ x, []),
    "maximum": lambda N, x: (cp.maximum(N(x - V), 2 * N(x)), []),
    "log_sum_exp": lambda N, x: (cp.log_sum_exp(cp.hstack([N(x - V), x[0], N(x)])), []),
    "concave outside": lambda N, x: (-cp.log(2 - N(x)) + V @ x, []),
    "minimum": lambda N, x: (-cp.minimum(-N(x - V), x[1]), []),
    "inv_pos": lambda N, x: (cp.inv_pos(2 - N(x)) + V @ x, []),
    "geo_mean": lambda N, x: (-cp.geo_mean(cp.hstack([6 - N(x - V), 2 - N(x)])), []),
    "sum_largest": lambda N, x: (
        cp.sum_largest(cp.hstack([N(x - k * V) for k in range(3)]), 2),
        [],
    ),
    "used twice": lambda N, x: ((G := N(x)) + 2 * G + V @ x, [G <= 2, cp.exp(G) <= 5]),
    "broadcast": lambda N, x: (cp.sum(x), [N(x - 1) <= x + 1]),
    "matrix": lambda N, x: (V @ x, [N(x) * GAME <= 1 + GAME.T]),
    "both sides": lambda N, x: (x[0], [N(x) <= 7 - N(x - V)]),
    "NonNeg": lambda N, x: (V @ x, [cp.NonNeg(2 - N(x))]),
    "zero factor": lambda N, x: (0 * N(x) + cp.sum_squares(x - V), []),
    "cumsum": lambda N, x: (V @ x, [cp.cumsum(cp.hstack([N(x), N(x - 1)])) <= [2, 3]]),
    "diag": lambda N, x: (cp.trace(cp.diag(cp.hstack([N(x), 2 * N(x - V)]))), []),
    "quadratic": lambda N, x: (cp.quad_form(x, GAME @ GAME.T) + N(x - V), []),
    "huber": lambda N, x: (cp.huber(cp.pos(N(x - V))) + cp.sum_squares(x), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_extremum_stands_for_the_function_that_it_equals(name):
    results = []
    for norm in (cp.norm2, norm_of):
        objective, constraints = MODELS[name](norm, cp.Variable(2))
        problem = cp.Problem(cp.Minimize(objective), constraints)
        results.append((problem.solve(solver=cp.CLARABEL), float(objective.value)))
    assert results[1] == approx(results[0], abs=1e-5, rel=1e-5)


def test_the_default_solver_sees_the_cones_of_the_dual():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - V) / 2 + norm_of(x)))
    assert problem.solve() == approx(4.5, abs=1e-4)


def test_saddle_min_in_a_maximization():
    y, u = cp.Variable(2), dsp.LocalVariable(2)
    H = dsp.saddle_min(dsp.inner(u, GAME @ y), simplex(u))
    assert cp.Problem(cp.Maximize(cp.sqrt(H)), simplex(y)).solve() == approx(
        np.sqrt(5 / 3), abs=1e-5
    )


def test_an_extremum_in_each_players_constraints():
    x, y = cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.inner(x, y), [norm_of(x - V) <= 1, norm_of(y) <= 2])
    assert problem.solve() == approx(8, abs=1e-5)
    assert x.value == approx(0.8 * V, abs=1e-3) and y.value == approx(0.4 * V, abs=1e-3)


def test_for_all_in_each_players_constraints():
    x, y, u = cp.Variable(2), cp.Variable(2), dsp.LocalVariable(2)
    ball = [cp.norm2(u) <= 1]
    constraints = [dsp.for_all(u @ (x - V) <= 1, ball), dsp.for_all(u @ y <= 2, ball)]
    assert saddle_point(dsp.inner(x, y), constraints).solve() == approx(8, abs=1e-5)
    assert [c.dual_value for c in constraints] == approx([2, 4], abs=1e-3)


def test_extrema_in_the_payoff_of_a_game():
    x, y = cp.Variable(2), cp.Variable(2)
    f = dsp.inner(x, y) + norm_of(x) - cp.square(cp.pos(norm_of(y))) / 2
    assert saddle_point(f, [x == V]).solve() == approx(17.5, abs=1e-4)
    assert y.value == approx(V, abs=1e-2)


def test_an_extremum_in_the_set_of_an_extremum():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u), [norm_of(u, p=1) <= 2])
    assert dual_value_at(G, x, V) == approx(14, abs=1e-5)
    assert u.value == approx([2, -2], abs=1e-4)


def test_a_minimum_inside_a_maximum():
    x, u, v = cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2)
    penalty = dsp.saddle_min(dsp.inner(v, u), [cp.norm_inf(v) <= 1])
    G = dsp.saddle_max(dsp.inner(x, u) + penalty, [cp.abs(u) <= 1])
    assert dual_value_at(G, x, V) == approx(5, abs=1e-5)
    assert u.value == approx([1, -1], abs=1e-4) and v.value == approx([-1, 1], abs=1e-4)


def test_a_maximum_inside_a_maximum():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(dsp.inner(x, u) + norm_of(x), [cp.abs(u) <= 1])
    assert dual_value_at(G, x, V) == approx(12, abs=1e-5) == G.value


def test_three_levels():
    x, u, v = cp.Variable(2), dsp.LocalVariable(2), dsp.LocalVariable(2)
    polar = dsp.saddle_max(dsp.inner(u, v), [norm_of(v, p=1) <= 1])
    G = dsp.saddle_max(dsp.inner(x, u), [polar <= 1])
    assert dual_value_at(G, x, V) == approx(4, abs=1e-5)


@pytest.mark.parametrize(
    "f, point, value",
    [
        (lambda u: cp.sum_squares(u) / 2, V, 12.5),
        (lambda u: cp.quad_form(u, np.diag([1.0, 4.0])), V, 13 / 4),
        (lambda u: cp.sum_squares(u - 1) + 3, V, 25 / 4 - 1 - 3),
        (lambda u: cp.norm1(u), V / 5, 0),
        (lambda u: cp.norm1(u), V, np.inf),
        (lambda u: -cp.sum(cp.entr(u)), V, np.exp(V - 1).sum()),
        (lambda u: -cp.sum(cp.log(u)), [-1, -2], -2 - np.log(2)),
        (lambda u: cp.log_sum_exp(u), [0.5, 0.5], -np.log(2)),
        (lambda u: V @ u + 1, V, -1),
        (lambda u: cp.square(cp.pos(norm_of(u))) / 2, V, 12.5),
    ],
)
def test_conjugate(f, point, value):
    star = dsp.conjugate(f(dsp.LocalVariable(2)))
    (y,) = star.variables()
    assert star.is_convex() and y.shape == (2,) and not isinstance(y, dsp.LocalVariable)
    assert dual_value_at(star, y, point) == approx(value, abs=1e-5)
    y.value = np.array(point)
    assert star.value == approx(value, abs=1e-5)


def test_conjugate_of_several_variables_and_of_a_matrix():
    t, X = dsp.LocalVariable(), dsp.LocalVariable((2, 2), PSD=True)
    star = dsp.conjugate(cp.square(t) - cp.log_det(X))
    s, Y = star.variables()
    assert (s.shape, Y.shape) == ((), (2, 2))
    problem = cp.Problem(cp.Minimize(star), [s == 4, -np.diag([1, 3]) == Y])
    assert problem.solve(solver=cp.CLARABEL) == approx(4 - np.log(3) - 2, abs=1e-5)


def test_conjugate_needs_a_convex_function_of_local_variables():
    assert not dsp.conjugate(cp.log(dsp.LocalVariable())).is_dsp()
    with pytest.raises(dsp.DSPError, match="plain"):
        dsp.conjugate(cp.square(cp.Variable(name="plain")))


@pytest.mark.parametrize("solver", [cp.CLARABEL, cp.SCS])
def test_problem_data_round_trip(solver):
    x = cp.Variable(2)
    robust = norm_of(x) <= 2
    problem = cp.Problem(cp.Minimize(V @ x + 1), [robust])
    data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    assert data["dims"].soc and x.value is None
    problem.unpack_results(chain.solve_via_data(problem, data), chain, inverse)
    assert (problem.status, problem.value) == (cp.OPTIMAL, approx(-9, abs=1e-3))
    assert x.value == approx(-0.4 * V, abs=1e-3) and robust.dual_value == approx(5, abs=1e-3)


def test_to_dcp_gives_a_plain_problem_over_the_same_variables():
    x = cp.Variable(2)
    plain = dsp.to_dcp(pinned(norm_of(x), x, V))
    assert type(plain) is cp.Problem and plain.is_dcp()
    assert all(atom.__module__.startswith("cvxpy") for atom in plain.atoms())
    assert plain.solve() == approx(5, abs=1e-5) and x.value == approx(V, abs=1e-5)


def test_an_extremum_serves_in_several_problems_and_their_sum():
    x = cp.Variable(2)
    G = norm_of(x)
    first, second = pinned(G, x, V), cp.Problem(cp.Minimize(G), [x >= 1])
    assert [first.solve(), second.solve(), first.solve()] == approx([5, 2**0.5, 5], abs=1e-5)
    assert (first + 2 * cp.Problem(cp.Minimize(G))).solve() == approx(15, abs=1e-5)


def test_a_problem_can_be_inspected():
    x = cp.Variable(2, name="x")
    problem = pinned(norm_of(x), x, V)
    assert "saddle_max(inner(x, u)" in str(problem) and repr(problem)
    assert [v.name() for v in problem.variables()] == ["x"] == list(problem.var_dict)
    assert problem.size_metrics.num_scalar_variables == 2
    assert problem.is_dcp() and not problem.is_mixed_integer() and not problem.is_qp()
    assert not problem.is_dgp() and problem.atoms() and problem.constants()


def test_a_sum_of_many_extrema_built_in_a_loop():
    x, total = cp.Variable(2), 0
    for k in range(60):
        total = total + norm_of(x, radius=k, p=[1, 2, "inf"][k % 3])
    expected = sum(k * [4, 5, 7][k % 3] for k in range(60))
    assert dual_value_at(total, x, V) == approx(expected, rel=1e-6)


def test_an_indicator_as_the_set():
    x, u = cp.Variable(2), dsp.LocalVariable(2)
    G = dsp.saddle_max(x @ u - cp.transforms.indicator([cp.norm2(u) <= 1]))
    assert dual_value_at(G, x, V) == approx(5, abs=1e-5)


def test_an_extremum_in_an_indicator():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(V @ x + cp.transforms.indicator([norm_of(x) <= 2])))
    assert problem.solve(solver=cp.CLARABEL) == approx(-10, abs=1e-5)


def test_a_support_function_in_the_set():
    x, z, u = cp.Variable(2), cp.Variable(2), dsp.LocalVariable(2)
    support = SuppFunc(z, [cp.norm2(z) <= 1])
    assert dual_value_at(dsp.saddle_max(x @ u, [support(u) <= 1]), x, V) == approx(5, abs=1e-5)


def test_a_long_recursion_that_cvxpy_itself_can_compile():
    x, u, z = cp.Variable(2), dsp.LocalVariable(2), cp.Variable(2)

    def simulate(state):
        for _ in range(100):
            state = np.eye(2) @ state + 0.01
        return state

    direct = cp.Problem(cp.Maximize(V @ simulate(z)), [cp.norm2(z) <= 1])
    G = dsp.saddle_max(x @ simulate(u), [cp.norm2(u) <= 1])
    assert direct.solve(solver=cp.CLARABEL) == approx(4, abs=1e-5)
    assert dual_value_at(G, x, V) == approx(4, abs=1e-5)
