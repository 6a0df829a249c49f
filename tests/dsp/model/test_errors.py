"""Errors name the user's variables and a remedy, and leave the model as it was."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from tests.dsp.models import V, pinned, saddle_point

NAN = np.array([1.0, np.nan])


def minimize(f, *constraints):
    return cp.Problem(cp.Minimize(f), list(constraints))


def worst(x, u, *constraints):
    return dsp.saddle_max(dsp.inner(x, u), list(constraints) or [cp.abs(u) <= 1])


def game(x, y, *constraints):
    return saddle_point(dsp.inner(x, y), constraints)


# Models of x = price, y = demand and the local u = shock, with the words that the error must hold.
BROKEN = {
    "both roles": (
        lambda x, y, u: saddle_point(dsp.inner(x, y) - cp.norm2(x)),
        "price both minimized maximized",
    ),
    "listed against its role": (
        lambda x, y, u: saddle_point(dsp.inner(x, y), [], [y]),
        "demand cvx_vars",
    ),
    "open role": (lambda x, y, u: saddle_point(cp.norm2(x) + y[0]), "demand cvx_vars ccv_vars"),
    "tie": (lambda x, y, u: game(x, y, x + y <= 1), "price demand minimized maximized"),
    "nonconvex constraint": (lambda x, y, u: game(x, y, cp.norm2(y) >= 1), "demand convex"),
    "curvature": (
        lambda x, y, u: saddle_point(dsp.weighted_log_sum_exp(cp.log(x), y)),
        "log(price) concave",
    ),
    "sign": (lambda x, y, u: saddle_point(dsp.saddle_inner(x, cp.sqrt(y))), "price nonneg"),
    "product": (lambda x, y, u: saddle_point(x @ y), "inner(price, demand)"),
    "factor": (
        lambda x, y, u: saddle_point(cp.Parameter(value=1) * dsp.weighted_norm2(x, y)),
        "sign nonneg=True price",
    ),
    "bare atom": (lambda x, y, u: minimize(dsp.inner(x, y)), "inner(price, saddle_max"),
    "atom in a constraint": (lambda x, y, u: game(x, y, dsp.inner(x, y) <= 1), "price demand"),
    "wrong sense": (lambda x, y, u: cp.Problem(cp.Maximize(worst(x, u))), "price convex"),
    "wrong side": (lambda x, y, u: minimize(0, worst(x, u) >= 1), "price convex"),
    "equality": (lambda x, y, u: minimize(0, worst(x, u) == 1), "price affine"),
    "ordinary maximizer": (
        lambda x, y, u: minimize(dsp.saddle_max(dsp.weighted_norm2(x, y), [])),
        "demand LocalVariable",
    ),
    "convex in the local": (
        lambda x, y, u: minimize(dsp.saddle_max(cp.log_sum_exp(x + u), [cp.norm2(u) <= 1])),
        "shock concave",
    ),
    "convex in a free local": (
        lambda x, y, u: minimize(dsp.saddle_max(cp.norm2(u) + x[0], [])),
        "shock concave",
    ),
    "nonconvex set": (lambda x, y, u: minimize(worst(x, u, cp.norm2(u) >= 1)), "shock convex"),
    "cube of a local": (
        lambda x, y, u: minimize(dsp.saddle_max(cp.multiply(u, u) @ (u + x), [cp.abs(u) <= 1])),
        "shock",
    ),
    "local outside": (lambda x, y, u: minimize(worst(x, u) + u[0]), "shock outside"),
    "local alone": (lambda x, y, u: minimize(cp.norm2(u)), "shock outside"),
    "local in a game": (lambda x, y, u: game(x, u, cp.abs(u) <= 1), "shock cp.Variable"),
    "integer": (lambda x, y, u: game(x, cp.Variable(2, "lots", integer=True)), "lots integer"),
    "partly boolean": (
        lambda x, y, u: game(cp.Variable(2, "pick", boolean=[(0,)]), y),
        "pick boolean",
    ),
    "finite set in a game": (
        lambda x, y, u: game(x, y, cp.FiniteSet(x, [-1, 1]), cp.abs(y) <= 1),
        "price",
    ),
}


def variables():
    x, y = cp.Variable(2, name="price", value=V), cp.Variable(2, name="demand")
    return x, y, dsp.LocalVariable(2, name="shock")


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_model(name):
    (build, words), (x, y, u) = BROKEN[name], variables()
    problem = build(x, y, u)
    assert not problem.is_dsp()
    for attempt in (problem.solve, problem.solve, lambda: dsp.to_dcp(problem)):
        with pytest.raises(dsp.DSPError) as caught:
            attempt()
        assert [word for word in words.split() if word not in str(caught.value)] == []
    if isinstance(problem, cp.Problem):
        assert isinstance(caught.value, cp.DCPError)
    assert x.value == approx(V) and y.value is None and problem.status is None


def test_an_ordinary_variable_in_the_set_is_refused_at_once():
    x, y, u = variables()
    with pytest.raises(dsp.LocalVariableError, match="demand"):
        worst(x, u, u <= y)
    with pytest.raises(dsp.LocalVariableError, match="demand"):
        dsp.for_all(u @ x <= 1, [u <= y])
    assert pinned(worst(x, u), x, V).solve() == approx(7, abs=1e-5)


def test_a_local_variable_serves_one_extremum_of_a_problem():
    x, y, u = variables()
    first, fresh = worst(x, u), dsp.LocalVariable(2)
    with pytest.raises(dsp.LocalVariableError, match="shock"):
        pinned(first + worst(y, fresh + u, cp.abs(u) <= 2, fresh <= 1), x, V).solve()
    assert pinned(first + worst(x, fresh), x, V).solve() == approx(14, abs=1e-5)
    assert issubclass(dsp.LocalVariableError, dsp.DSPError)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda x: dsp.inner(x, cp.Variable(3)), r"price.*2.*3"),
        (lambda x: dsp.inner(cp.Variable((2, 3)), cp.Variable((3, 2))), r"2, 3.*3, 2"),
        (lambda x: dsp.weighted_norm2(x, np.ones(3)), r"price.*2.*3"),
        (lambda x: dsp.saddle_quad_form(x, cp.Variable((3, 3))), r"price.*2.*3"),
        (lambda x: dsp.quasidef_quad_form(x, x, np.eye(2), -np.eye(2), np.eye(3)), r"S.*2, 2"),
        (lambda x: dsp.saddle_max(x, []), r"scalar.*price"),
        (lambda x: dsp.MinimizeMaximize(x), r"scalar.*price"),
        (lambda x: dsp.inner(x, "ones"), "ones"),
        (lambda x: dsp.inner(x, [1j, 1]), "complex"),
        (lambda x: dsp.saddle_max(x[0], [x]), "constraints.*price"),
        (lambda x: dsp.SaddlePointProblem(cp.Minimize(x[0])), "MinimizeMaximize"),
        (lambda x: saddle_point(x[0], [], [x[0]]), "price"),
        (lambda x: dsp.for_all(x, []), "constraints.*price"),
        (lambda x: dsp.for_all(cp.ExpCone(x, x, x), []), "<="),
    ],
)
def test_bad_arguments(build, words):
    with pytest.raises(ValueError, match=words) as caught:
        build(variables()[0])
    assert isinstance(caught.value, dsp.DSPError)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y, u: minimize(dsp.inner(x, NAN)),
        lambda x, y, u: minimize(worst(x, u + NAN, cp.abs(u) <= 1)),
        lambda x, y, u: minimize(worst(x, u, NAN @ u <= 1)),
        lambda x, y, u: minimize(worst(x, u, cp.norm2(u - NAN) <= 1)),
        lambda x, y, u: minimize(worst(x, u, cp.log_sum_exp(u + NAN) <= 1)),
        lambda x, y, u: minimize(np.nan * worst(x, u)),
        lambda x, y, u: minimize(0, worst(x, u) <= np.nan),
        lambda x, y, u: minimize(0, dsp.for_all(u + x <= NAN, [u <= 1])),
        lambda x, y, u: saddle_point(dsp.inner(x, sp.diags_array(NAN) @ y)),
        lambda x, y, u: game(x, y, y <= NAN),
        lambda x, y, u: game(x, y, x <= NAN, cp.abs(y) <= 1),
    ],
)
def test_nan_in_data(build):
    with pytest.raises(ValueError, match="NaN"):
        build(*variables()).solve()


def test_an_infinite_coefficient():
    x, _, u = variables()
    with pytest.raises(ValueError, match=r"(?i)inf"):
        minimize(worst(x, cp.multiply([1, np.inf], u), cp.abs(u) <= 1), x == V).solve()
