"""A Parameter may stand wherever a constant may, and a re-solve is never stale."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, V, ids, norm_of, pinned, rule_calls, saddle_point, simplex

S = np.array([[2.0, 0.5], [0.5, 1.0]])
SCALAR = ({"nonneg": True}, [1.0, 2.5, 0.3])
VECTOR = ({"shape": 2, "nonneg": True}, [np.array([1.0, 2.0]), np.array([3.0, 0.5])])
MATRIX = ({"shape": (2, 2)}, [GAME, -GAME.T + 4])
DEFINITE = ({"shape": (2, 2), "PSD": True}, [S, np.diag([1.0, 4.0])])
WIDE = ({"nonneg": True}, [2.0, 3.0])


def ball(u):
    return [cp.norm2(u) <= 1]


# The Parameter p with its values, and the payoff and set as functions of x, u and p.
DPP = {
    "radius": (SCALAR, lambda x, u, p: (x @ u, [cp.norm2(u) <= p])),
    "centre": (VECTOR, lambda x, u, p: (x @ u, [cp.norm1(u - p) <= 1])),
    "box": (VECTOR, lambda x, u, p: (x @ u, [u <= p, u >= -2 * p])),
    "budget": (SCALAR, lambda x, u, p: (x @ u, [cp.abs(u) <= 1, cp.norm1(u) <= p])),
    "left side": (MATRIX, lambda x, u, p: (x @ u, [cp.abs(p @ u) <= 1])),
    "weighted atom": (SCALAR, lambda x, u, p: (x @ u, [p * cp.norm2(u) <= 1])),
    "weighted entries": (VECTOR, lambda x, u, p: (x @ u, [p @ cp.abs(u) <= 1])),
    "equality": (VECTOR, lambda x, u, p: (x @ u, [p @ u == 0.5, *ball(u)])),
    "squares": (SCALAR, lambda x, u, p: (x @ u, [cp.sum_squares(u) <= p])),
    "entropy": (VECTOR, lambda x, u, p: (x @ u, [cp.sum(cp.kl_div(u, p)) <= 0.2])),
    "semidefinite": (DEFINITE, lambda x, u, p: (x @ u, [cp.diag(u) << p, u >= -1])),
    "payoff matrix": (MATRIX, lambda x, u, p: (x @ (p @ u), ball(u))),
    "offset": (VECTOR, lambda x, u, p: (x @ (u + p), ball(u))),
    "linear term": (VECTOR, lambda x, u, p: (x @ u + p @ u + cp.sum(p), ball(u))),
    "factor": (SCALAR, lambda x, u, p: (p * (x @ u), ball(u))),
    "penalty": (SCALAR, lambda x, u, p: (x @ u - p * cp.sum_squares(u), [])),
    "regularizer": (SCALAR, lambda x, u, p: (x @ u + p * cp.norm1(x), ball(u))),
}
OTHERS = {
    "squared radius": (SCALAR, lambda x, u, p: (x @ u, [cp.norm2(u) <= p**2])),
    "root": (SCALAR, lambda x, u, p: (x @ u, [cp.norm2(u) <= cp.sqrt(p)])),
    "divisor": (SCALAR, lambda x, u, p: (x @ u / p, [cp.norm2(u / p) <= 2])),
    "two places": (SCALAR, lambda x, u, p: (p * (x @ u), [cp.norm2(u - p) <= p])),
    "product": (MATRIX, lambda x, u, p: ((p @ x) @ (p @ p @ u), ball(u))),
    "quad_form": (DEFINITE, lambda x, u, p: (x @ u, [cp.quad_form(u, p) <= 1])),
    "quad_over_lin": (SCALAR, lambda x, u, p: (x @ u - cp.quad_over_lin(u, p), [])),
    "huber": (SCALAR, lambda x, u, p: (x @ u, [cp.sum(cp.huber(u, p)) <= 3])),
    "maximum": (VECTOR, lambda x, u, p: (x @ u, [cp.sum(cp.maximum(cp.abs(u), p)) <= 5])),
    "rel_entr": (VECTOR, lambda x, u, p: (x @ u, [cp.sum(cp.rel_entr(u, p)) <= 0.2])),
    "entries": (VECTOR, lambda x, u, p: (x @ u, [cp.abs(u) <= p[0] * p[1] + cp.max(p)])),
    "dotsort": (VECTOR, lambda x, u, p: (x @ u, [cp.dotsort(u, p) <= 1, u >= -3])),
    "exponent": (
        WIDE,
        lambda x, u, p: (x @ u, [cp.PowCone3D(2, 3, cp.sum(u), 0.3), u <= p, u >= -p]),
    ),
    "zero": (({"nonneg": True}, [1.0, 0.0, 2.0]), lambda x, u, p: (x @ u, [cp.norm2(u) <= p])),
}


def directly(build, value):
    u = cp.Variable(2)
    payoff, constraints = build(cp.Constant(V), u, cp.Constant(value))
    return cp.Problem(cp.Maximize(payoff), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("name", DPP | OTHERS)
def test_each_solve_uses_the_current_values(name):
    (attributes, values), build = (DPP | OTHERS)[name]
    x, u, p = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(**attributes)
    G = dsp.saddle_max(*build(x, u, p))
    problem = pinned(G, x, V)
    assert ids(problem.parameters()) == {p.id}
    for p.value in values:
        expected = directly(build, p.value)
        assert problem.solve(solver=cp.CLARABEL) == approx(expected, abs=1e-5, rel=1e-5)
        assert G.value == approx(expected, abs=1e-5, rel=1e-5)


@pytest.mark.parametrize("name", DPP)
def test_a_dpp_re_solve_runs_no_rule(name):
    (attributes, values), build = DPP[name]
    x, u, p = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(**attributes)
    problem = pinned(dsp.saddle_max(*build(x, u, p)), x, V)
    assert dsp.to_dcp(problem).is_dpp() and problem.is_dpp()
    p.value = values[0]
    program = problem.get_problem_data(cp.CLARABEL)[0]["param_prob"]
    problem.solve(solver=cp.CLARABEL, enforce_dpp=True)
    with rule_calls() as rules:
        for p.value in values:
            problem.solve(solver=cp.CLARABEL)
    assert rules.call_count == 0
    assert problem.get_problem_data(cp.CLARABEL)[0]["param_prob"] is program


def test_a_re_solve_of_a_game_runs_no_rule():
    C, x, y = cp.Parameter((2, 2), value=GAME), cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.inner(x, C @ y), simplex(x) + simplex(y))
    problem.solve()
    C.value = np.diag([1.0, 3.0])
    with rule_calls() as rules:
        assert problem.solve() == approx(0.75, abs=1e-6)
    assert rules.call_count == 0 and ids(problem.parameters()) == {C.id}
    assert y.value == approx([0.75, 0.25], abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize(
    "build, formula",
    [
        (lambda x, y, p: dsp.weighted_pnorm(x, y, p), lambda p: np.linalg.norm(V, p)),
        (lambda x, y, p: dsp.weighted_norm2(p * x, p * y), lambda p: 5 * p**1.5),
        (lambda x, y, p: p * dsp.weighted_norm2(x, y), lambda p: 5 * p),
        (lambda x, y, p: dsp.saddle_inner(p * cp.square(x), p + y), lambda p: 25 * p * (p + 1)),
        (lambda x, y, p: dsp.saddle_quad_form(x, p * cp.diag(y)), lambda p: 25 * p),
        (
            lambda x, y, p: dsp.weighted_log_sum_exp(x / p, y),
            lambda p: np.logaddexp(*V / p),
        ),
        (
            lambda x, y, p: dsp.quasidef_quad_form(x, y, p * np.eye(2), -np.eye(2), p * np.eye(2)),
            lambda p: 25 * p - 2 - 2 * p,
        ),
    ],
)
def test_parameters_in_atoms(build, formula):
    x, y, p = cp.Variable(2), cp.Variable(2), cp.Parameter(nonneg=True)
    problem = saddle_point(build(x, y, p), [x == V, y == 1])
    for p.value in (2.0, 3.0):
        assert problem.solve() == approx(formula(p.value), rel=1e-5)


infinite_values = pytest.mark.skipif(
    cp.__version__.startswith("1.7."), reason="CVXPY 1.7 refuses an infinite Parameter value"
)


@infinite_values
def test_a_bound_may_become_infinite_and_finite_again():
    x, u, upper = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(2)
    G = dsp.saddle_max(dsp.inner(x, u), [u <= upper, cp.norm_inf(u) <= 2])
    problem = pinned(G, x, V)
    for upper.value, value in [([1, 1], 11), ([np.inf, 0], 14), ([0, np.inf], 8), ([-1, 1], 5)]:
        assert problem.solve(solver=cp.CLARABEL) == approx(value, abs=1e-5) == G.value


@infinite_values
@pytest.mark.parametrize("atom", [cp.norm2, cp.norm1, cp.sum_squares, cp.abs, cp.exp])
def test_an_infinite_radius(atom):
    x, u, radius = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter(value=np.inf)
    G = dsp.saddle_max(dsp.inner(x, u), [atom(u) <= radius, u <= 1, u >= -1])
    assert pinned(G, x, V).solve(solver=cp.CLARABEL) == approx(7, abs=1e-5)


def bounded(kind, upper):
    try:
        variable = cp.Variable(2, bounds=[0, upper])
        cp.Problem(cp.Maximize(cp.sum(variable))).solve(solver=cp.CLARABEL)
    except (ValueError, TypeError):
        pytest.skip(f"CVXPY {cp.__version__} takes numbers only as bounds")
    return kind(2, bounds=[0, upper])


def test_a_parameter_in_the_bounds_of_a_local_variable():
    upper = cp.Parameter(value=1.0)
    x, u = cp.Variable(2), bounded(dsp.LocalVariable, upper)
    problem = pinned(dsp.saddle_max(dsp.inner(x, u)), x, V)
    assert ids(problem.parameters()) == {upper.id}
    for upper.value in (1.0, 2.0):
        assert problem.solve(solver=cp.CLARABEL) == approx(3 * upper.value, abs=1e-5)
        assert u.value == approx([upper.value, 0], abs=1e-4)


def test_a_parameter_in_the_bounds_of_both_players():
    upper = cp.Parameter(value=1.0)
    x, y = bounded(cp.Variable, upper), bounded(cp.Variable, upper)
    problem = saddle_point(dsp.inner(x - 5, -y), [])
    for upper.value in (1.0, 2.0):
        assert problem.solve() == approx(2 * upper.value * (5 - upper.value), abs=1e-5)
        assert y.value == approx([upper.value] * 2, abs=1e-4)


def test_a_callback_parameter():
    x, base = cp.Variable(2), cp.Parameter(nonneg=True)
    problem = pinned(norm_of(x, cp.CallbackParam(lambda: base.value**2, nonneg=True)), x, V)
    for base.value in (1.0, 2.0):
        assert problem.solve(solver=cp.CLARABEL) == approx(5 * base.value**2, abs=1e-5)


def test_a_value_changed_in_place_is_seen():
    x, u, p = cp.Variable(2), dsp.LocalVariable(2), cp.Parameter((2, 2), PSD=True, value=np.eye(2))
    G = dsp.saddle_max(dsp.inner(x, u), [cp.quad_form(u, p) <= 1])
    problem = pinned(G, x, V)
    assert problem.solve(solver=cp.CLARABEL) == approx(5, abs=1e-5) == G.value
    p.value[:] *= 4
    assert problem.solve(solver=cp.CLARABEL) == approx(2.5, abs=1e-5) == G.value


def test_a_parameter_without_a_value_is_named():
    x, y, radius = cp.Variable(2), cp.Variable(2), cp.Parameter(name="radius")
    convex = pinned(norm_of(x, radius), x, V)
    for problem in (convex, saddle_point(dsp.inner(x, y), [x == V, cp.norm2(y) <= radius])):
        radius.value = None
        assert problem.is_dsp()
        with pytest.raises(cp.error.ParameterError, match="radius"):
            problem.solve()
        radius.value = 2
        assert problem.solve() == approx(10, abs=1e-5)


def test_a_value_outside_an_atoms_domain_is_refused_at_each_solve():
    x, weights = cp.Variable(2), cp.Parameter(2, name="weights", value=np.ones(2))
    problem = pinned(dsp.weighted_norm2(x, weights), x, V)
    assert problem.solve() == approx(5, abs=1e-5)
    weights.value = np.array([1, -1])
    with pytest.raises(dsp.DSPError, match="weights"):
        problem.solve()


@pytest.mark.filterwarnings("ignore:.*not DPP")
def test_a_negative_parameter_as_a_factor():
    x, y, p = cp.Variable(2), cp.Variable(2), cp.Parameter(nonpos=True)
    problem = saddle_point(p * dsp.weighted_norm2(x, y), [x == V, y <= 4])
    for p.value in (-1.0, -3.0):
        assert problem.solve() == approx(10 * p.value, rel=1e-5)
