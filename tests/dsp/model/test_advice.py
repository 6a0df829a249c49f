"""Each message that proposes a remedy, beside a model that follows it and solves."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import sets
from tests.dsp.models import V, saddle_point


def minimize(f, *constraints):
    return cp.Problem(cp.Minimize(f), list(constraints))


def ball(u):
    return [cp.norm2(u) <= 1]


def game(f, x, y, *roles):
    return saddle_point(f, [x == V, cp.norm2(y) <= 1], *roles)


def worst(f, the_set, x):
    return minimize(dsp.saddle_max(f, the_set), x == V)


def robust(constraint, x):
    return minimize(5, constraint, x == V)


def local():
    return dsp.LocalVariable(2)


# Models of x, y and the local u: the advice, the slip, and the remedy, whose value is 5.
ADVICE = [
    (r"cp.sum_squares\(u\)", lambda x, y, u: worst(u @ x, [u @ u <= 1], x), lambda x, y, u: worst(u @ x, [cp.sum_squares(u) <= 1], x)),
    (r"cp.square\(u\)", lambda x, y, u: worst(u[0] * x[0], [cp.multiply(u, u) <= 1], x), lambda x, y, u: worst(u[0] * x[0] + 2, [cp.square(u) <= 1], x)),
    (r"cp.quad_form\(x, P\)", lambda x, y, u: worst(u @ x, [u @ (np.eye(2) @ u) <= 1], x), lambda x, y, u: worst(u @ x, [cp.quad_form(u, np.eye(2)) <= 1], x)),
    ("cp.sum_squares", lambda x, y, u: worst(u @ x + x @ x, ball(u), x), lambda x, y, u: worst(u @ x + cp.sum_squares(x) - 25, ball(u), x)),
    (r"dsp.inner\(x, y\) if the maximizer", lambda x, y, u: game(y @ x, x, y), lambda x, y, u: game(dsp.inner(x, y), x, y)),
    ("dsp.saddle_inner", lambda x, y, u: game(cp.abs(x) @ y, x, y), lambda x, y, u: game(dsp.saddle_inner(cp.abs(x), y), x, y)),
    ("inside saddle_max", lambda x, y, u: minimize(dsp.inner(x, y), x == V), lambda x, y, u: worst(dsp.inner(x, u), ball(u), x)),
    ("SaddlePointProblem", lambda x, y, u: cp.Problem(dsp.MinimizeMaximize(dsp.inner(x, y))), lambda x, y, u: game(dsp.inner(x, y), x, y)),
    ("wrong way round", lambda x, y, u: dsp.for_all(ball(u), u @ x <= 5), lambda x, y, u: robust(dsp.for_all(u @ x <= 6, ball(u)), x)),
    ("wrong way round", lambda x, y, u: dsp.for_all(ball(u)[0], [u @ x <= 5]), lambda x, y, u: robust(dsp.for_all(u @ x <= 6, ball(u)), x)),
    ("covariance=", lambda x, y, u: sets.ellipsoid(u, np.eye(2)), lambda x, y, u: worst(u @ x, sets.ellipsoid(u, covariance=np.eye(2)), x)),
    ("as factor", lambda x, y, u: sets.ellipsoid(u, covariance=cp.Parameter((2, 2))), lambda x, y, u: worst(u @ x, sets.ellipsoid(u, factor=cp.Parameter((2, 2), value=np.eye(2))), x)),
    ("make it a dsp.LocalVariable", lambda x, y, u: worst(y @ x, ball(y), x), lambda x, y, u: worst(u @ x, ball(u), x)),
    ("dsp.LocalVariable", lambda x, y, u: worst(dsp.weighted_norm2(x, y), [], x), lambda x, y, u: worst(dsp.weighted_norm2(x, u), sets.box(u, 0, 1), x)),
    ("new LocalVariable", lambda x, y, u: minimize(sum(dsp.saddle_max(u @ x / 2, ball(u)) for _ in "ab"), x == V), lambda x, y, u: minimize(sum(dsp.saddle_max(v @ x / 2, ball(v)) for v in (u, local())), x == V)),
    ("dsp.for_all", lambda x, y, u: robust(u @ x <= 6, x), lambda x, y, u: robust(dsp.for_all(u @ x <= 6, ball(u)), x)),
    ("Sum it", lambda x, y, u: worst(cp.multiply(u, x), ball(u), x), lambda x, y, u: worst(cp.sum(cp.multiply(u, x)), ball(u), x)),
    ("Join lists", lambda x, y, u: worst(u @ x, [ball(u), [u <= 9]], x), lambda x, y, u: worst(u @ x, [*ball(u), u <= 9], x)),
    ("in ccv_vars", lambda x, y, u: game(x[0] + 2 * y[0], x, y, [x]), lambda x, y, u: game(x[0] + 2 * y[0], x, y, [x], [y])),
    ("nonneg=True", lambda x, y, u: game(cp.Parameter(value=1) * cp.norm2(x) + dsp.inner(x - V, y), x, y), lambda x, y, u: game(cp.Parameter(value=1, nonneg=True) * cp.norm2(x) + dsp.inner(x - V, y), x, y)),
    ("Minimize a convex", lambda x, y, u: cp.Problem(cp.Maximize(dsp.saddle_max(u @ x, ball(u)))), lambda x, y, u: cp.Problem(cp.Maximize(dsp.saddle_min(u @ x + 10, ball(u))), [x == V])),
    ("convex <= concave", lambda x, y, u: worst(u @ x, [cp.exp(u) == 1], x), lambda x, y, u: worst(u @ x, ball(u), x)),
    ("convex_hull", lambda x, y, u: worst(u @ x, [cp.FiniteSet(u, [0, 1])], x), lambda x, y, u: worst(u @ x + 2, sets.convex_hull(u, np.eye(2)), x)),
    ("Set its `value`", lambda x, y, u: worst(u @ x, [cp.norm2(u) <= cp.Parameter()], x), lambda x, y, u: worst(u @ x, [cp.norm2(u) <= cp.Parameter(value=1)], x)),
    ("relax the set", lambda x, y, u: worst(u @ x, [*ball(u), u >= 1], x), lambda x, y, u: worst(u @ x, [*ball(u), u >= -1], x)),
    ("Put u in the set", lambda x, y, u: robust(dsp.for_all(u @ x <= 6, ball(local())), x), lambda x, y, u: robust(dsp.for_all(u @ x <= 6, ball(u)), x)),
    ("u <= np.inf", lambda x, y, u: robust(dsp.for_all(u @ (x - V) <= 6), x), lambda x, y, u: robust(dsp.for_all(u @ (x - V) <= 6, [u <= np.inf]), x)),
    ("add the domain", lambda x, y, u: worst(dsp.weighted_norm2(x, u), [u <= 1], x), lambda x, y, u: worst(dsp.weighted_norm2(x, u), [u <= 1, u >= 0], x)),
    ("nominal value inside", lambda x, y, u: worst(dsp.saddle_inner(cp.abs(x), u), ball(u), x), lambda x, y, u: worst(dsp.saddle_inner(cp.abs(x), 1 + u) - 7, ball(u), x)),
]  # fmt: skip


def variables():
    return cp.Variable(2, name="x"), cp.Variable(2, name="y"), dsp.LocalVariable(2, name="u")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("advice, slip, remedy", ADVICE, ids=[case[0] for case in ADVICE])
def test_the_remedy_works(advice, slip, remedy):
    with pytest.raises((dsp.DSPError, UserWarning), match=advice):
        slip(*variables()).solve()
    assert remedy(*variables()).solve() == approx(5, abs=1e-5)


def test_the_remedies_for_options():
    x, y, u = variables()
    problem, saddle = worst(u @ x, ball(u), x), game(dsp.inner(x, y), x, y)
    with pytest.raises(dsp.DSPError, match="Leave it out"):
        problem.solve(gp=True)
    with pytest.raises(dsp.DSPError, match="x_prob"):
        saddle.solve(requires_grad=True)
    assert [problem.solve(), saddle.x_prob.solve(requires_grad=True)] == approx([5, 5], abs=1e-3)


def test_a_second_stage_under_a_wasserstein_set_says_which_are_exact():
    need, extra = dsp.LocalVariable(2), cp.Variable(2, nonneg=True)
    later = dsp.recourse(cp.Minimize(cp.sum(extra)), [extra >= need], [extra])

    def worst(norm):
        near = dsp.sets.wasserstein(need, np.eye(2), 0.5, norm=norm) + dsp.sets.box(need, 0, 9)
        return cp.Problem(cp.Minimize(dsp.saddle_max(dsp.expectation(later), near))).solve()

    with pytest.raises(dsp.DSPError, match="norm=1"):
        worst(2)
    assert worst(1) == pytest.approx(1.5)


def test_a_chance_over_a_wasserstein_set_names_the_set():
    x, z = cp.Variable(), dsp.LocalVariable()
    with pytest.raises(dsp.DSPError, match="Wasserstein") as error:
        dsp.for_all(dsp.probability(z <= x) >= 0.9, dsp.sets.wasserstein(z, [0.0, 1], 0.1))
    assert "stands alone" not in str(error.value)
