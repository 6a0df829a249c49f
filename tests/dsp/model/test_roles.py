"""Who plays which variable, and what counts as DSP."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from tests.dsp.models import GAME, ids, matrix_game, norm_of, saddle_point, simplex


def roles(subject):
    lists = subject.convex_variables(), subject.concave_variables(), subject.affine_variables()
    return tuple("".join(sorted(v.name() for v in listed)) for listed in lists)


def named(names, shape=2):
    return [cp.Variable(shape, name=name) for name in names]


@pytest.mark.parametrize(
    "build, expected",
    [
        (lambda x, y, z: cp.Constant(1), ("", "", "")),
        (lambda x, y, z: x, ("", "", "x")),
        (lambda x, y, z: cp.norm2(x) + z[0], ("x", "", "z")),
        (lambda x, y, z: -cp.norm2(x), ("", "x", "")),
        (lambda x, y, z: cp.exp(x) + cp.log(y) + z, ("x", "y", "z")),
        (lambda x, y, z: dsp.inner(x + z, y), ("xz", "y", "")),
        (lambda x, y, z: dsp.inner(x, y) / -2, ("y", "x", "")),
        (lambda x, y, z: 1 - (z[0] - dsp.inner(x, y)), ("x", "y", "z")),
        (lambda x, y, z: dsp.inner(x, y) - dsp.inner(y, z), ("xz", "y", "")),
        (lambda x, y, z: dsp.inner(x, y) + x[0] + y[1], ("x", "y", "")),
        (lambda x, y, z: cp.Parameter(nonpos=True) * dsp.inner(x, y), ("y", "x", "")),
        (lambda x, y, z: [1, -1] @ cp.hstack([cp.norm1(x), cp.norm1(y)]), ("x", "y", "")),
        (lambda x, y, z: norm_of(x) - norm_of(y), ("x", "y", "")),
    ],
)
def test_roles_of_an_expression(build, expected):
    f = build(*named("xyz"))
    assert f.is_dsp() and dsp.is_dsp(f)
    assert roles(f) == expected


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: x @ y,
        lambda x, y: dsp.inner(x, x),
        lambda x, y: dsp.inner(x + y, y),
        lambda x, y: dsp.inner(x, y) - cp.norm2(x),
        lambda x, y: dsp.inner(x, y) + cp.norm2(x - y),
        lambda x, y: cp.exp(dsp.inner(x, y)),
        lambda x, y: cp.maximum(dsp.inner(x, y), 0),
        lambda x, y: x[0] * dsp.inner(x, y),
        lambda x, y: cp.sqrt(1 + cp.square(x[0])),
        lambda x, y: cp.Parameter() * dsp.weighted_norm2(x, y),
    ],
)
def test_what_is_not_dsp(build):
    f = build(*named("xy"))
    assert not f.is_dsp() and not dsp.is_dsp(f)
    assert not dsp.MinimizeMaximize(f).is_dsp() and not saddle_point(f).is_dsp()


@pytest.mark.parametrize("other", [None, 1.0, "x", np.ones(2), [cp.Variable()], cp.Variable() >= 0])
def test_is_dsp_is_false_for_anything_else(other):
    assert dsp.is_dsp(other) is False


def test_objectives_and_problems():
    x, y = named("xy")
    G = norm_of(x)
    for subject in (cp.Minimize(G), cp.Maximize(-G), dsp.MinimizeMaximize(dsp.inner(x, y))):
        assert subject.is_dsp() and dsp.is_dsp(subject)
    assert cp.Problem(cp.Minimize(cp.norm2(x))).is_dsp()
    assert cp.Problem(cp.Minimize(0), [G <= 1]).is_dsp()
    assert not cp.Maximize(G).is_dsp() and not cp.Minimize(dsp.inner(x, y)).is_dsp()
    assert not cp.Problem(cp.Minimize(0), [G >= 1]).is_dsp()
    assert not cp.Problem(cp.Minimize(0), [G == 1]).is_dsp()


def test_the_four_extrema_of_the_paper():
    x, y, z = cp.Variable(2, name="x"), cp.Variable(2), cp.Variable(name="z")
    u, v, w, t = (
        dsp.LocalVariable(shape, name=n) for n, shape in zip("uvwt", [2, 2, (), ()], strict=True)
    )
    assert roles(dsp.saddle_max(dsp.inner(x, u) + z, [u <= 1])) == ("xz", "u", "")
    assert roles(dsp.saddle_max(dsp.inner(x, v) + w, [v <= 1, w <= 1])) == ("x", "vw", "")
    with pytest.raises(dsp.LocalVariableError, match="z"):
        dsp.saddle_max(dsp.inner(x, dsp.LocalVariable(2)) + z, [z <= 1])
    broken = dsp.saddle_max(dsp.inner(x, y) + t, [t <= 1])
    assert not broken.is_dsp() and not broken.is_dcp()


def test_roles_travel_along_a_chain_of_constraints():
    x, y, a, b, c = named("xyabc")
    problem = saddle_point(dsp.inner(x, y) + c[0], [c == b, b <= a, a <= y])
    assert roles(problem) == ("x", "abcy", "")
    assert ids(problem.variables()) == ids([x, y, a, b, c])


@pytest.mark.parametrize(
    "keyword, value",
    [("cvx_vars", -1), ("minimization_vars", -1), ("ccv_vars", 2), ("maximization_vars", 2)],
)
def test_a_role_given_by_keyword(keyword, value):
    (x, y), z = named("xy"), cp.Variable()
    constraints = [*simplex(x), *simplex(y), z >= -1, z <= 2]
    problem = saddle_point(dsp.inner(x, GAME @ y) + z, constraints, **{keyword: [z]})
    assert problem.solve() == approx(5 / 3 + value, abs=1e-6)
    assert z.value == approx(value, abs=1e-6)


def test_one_player_alone():
    x = cp.Variable(2)
    assert saddle_point(cp.sum_squares(x), [x >= 1]).solve() == approx(2, abs=1e-5)
    assert saddle_point(-cp.sum_squares(x), [x >= 2]).solve() == approx(-8, abs=1e-5)
    assert x.value == approx([2, 2], abs=1e-4)
    assert saddle_point(cp.Constant(3)).solve() == approx(3)


def test_each_side_is_a_plain_problem():
    problem, x, y = matrix_game()
    assert type(problem.x_prob) is type(problem.y_prob) is cp.Problem
    assert problem.y_prob.solve() == approx(-5 / 3, abs=1e-5)
    assert y.value == approx([1 / 3, 2 / 3], abs=1e-4) and x.value is None
    assert problem.x_prob.solve() == approx(5 / 3, abs=1e-5)
    assert dsp.to_dcp(problem).solve() == approx(5 / 3, abs=1e-5)
