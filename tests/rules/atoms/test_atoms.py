"""The saddle atoms against their formulas, and against CVXPY with one argument held fixed."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import sqrtm

import dsp
from tests.dsp.models import dual_value_at, ids, saddle_point


class Case(NamedTuple):
    build: Callable
    formula: Callable  # of flat arrays, except that a matrix atom's Y is square
    matrix: bool = False


def quasidef(x, y):
    n = int(np.prod(np.shape(x) if not isinstance(x, cp.Expression) else x.shape))
    return dsp.quasidef_quad_form(x, y, 2 * np.eye(n), -0.1 * np.eye(n), 1 + np.tri(n))


ATOMS = {
    "inner": Case(dsp.inner, np.dot),
    "saddle_inner": Case(dsp.saddle_inner, np.dot),
    "weighted_norm2": Case(dsp.weighted_norm2, lambda x, y: np.sqrt(y @ x**2)),
    "weighted_log_sum_exp": Case(dsp.weighted_log_sum_exp, lambda x, y: np.log(y @ np.exp(x))),
    "weighted_geo_mean": Case(dsp.weighted_geo_mean, lambda x, y: np.prod(y**x)),
    "weighted_pnorm": Case(
        lambda x, y: dsp.weighted_pnorm(x, y, 3), lambda x, y: (y @ np.abs(x) ** 3) ** (1 / 3)
    ),
    "quasidef_quad_form": Case(
        quasidef, lambda x, y: 2 * x @ x - 0.1 * y @ y + 2 * x @ (1 + np.tri(len(x))) @ y
    ),
    "saddle_quad_form": Case(dsp.saddle_quad_form, lambda x, Y: x @ Y @ x, True),
    "quad_norm": Case(dsp.quad_norm, lambda x, Y: np.sqrt(x @ Y @ x), True),
    "sqrtm_quad_form": Case(dsp.sqrtm_quad_form, lambda x, Y: x @ sqrtm(Y).real @ x, True),
}
SHAPED = [
    (name, shape)
    for name, case in ATOMS.items()
    for shape in [(), (3,), (3, 1) if case.matrix or name == "quasidef_quad_form" else (2, 3)]
]


def sample(name, shape, seed=0):
    """A point (x, y) inside every atom's domain, and the atom's value there."""
    rng, size = np.random.default_rng(seed), int(np.prod(shape))
    x, y = rng.uniform(0.3, 0.9, shape) / size, rng.uniform(1.2, 2, shape)
    if ATOMS[name].matrix:
        root = rng.normal(size=(size, size))
        y = root @ root.T + np.eye(size)
        return np.array(x), y, ATOMS[name].formula(np.ravel(x), y)
    return np.array(x), np.array(y), ATOMS[name].formula(np.ravel(x), np.ravel(y))


@pytest.mark.parametrize("name, shape", SHAPED)
def test_value_name_and_roles(name, shape):
    a, b, value = sample(name, shape)
    x, y = cp.Variable(a.shape, name="left"), cp.Variable(b.shape, name="right")
    f = ATOMS[name].build(x, y)
    assert isinstance(f, cp.Expression) and f.shape == () and f.value is None
    assert f.name().startswith(f"{name}(left, right") and repr(f)
    assert f.is_dsp() and not f.is_dcp()
    assert (ids(f.convex_variables()), ids(f.concave_variables())) == ({x.id}, {y.id})
    assert (ids((-f).convex_variables()), ids((-f).concave_variables())) == ({y.id}, {x.id})
    x.value, y.value = a, b
    assert f.value == approx(value)
    assert ATOMS[name].build(a, b).value == approx(value)


@pytest.mark.parametrize("factor", [2.0, -0.5])
@pytest.mark.parametrize("local", ["x", "y"])
@pytest.mark.parametrize("name, shape", SHAPED)
def test_either_player_scaled_and_precomposed(name, shape, local, factor):
    a, b, value = sample(name, shape)
    x = (dsp.LocalVariable if local == "x" else cp.Variable)(a.shape)
    y = (dsp.LocalVariable if local == "y" else cp.Variable)(b.shape)
    f = factor * ATOMS[name].build(2 * x - a, 3 * b - 2 * y)
    extremum = dsp.saddle_max if (local == "y") == (factor > 0) else dsp.saddle_min
    held, outer, point = (x == a, y, b) if local == "x" else (y == b, x, a)
    assert dual_value_at(extremum(f, [held]), outer, point) == approx(factor * value, rel=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, lambda a: cp.Parameter(a.shape, value=a)])
@pytest.mark.parametrize("name", ATOMS)
def test_a_constant_argument_leaves_a_dcp_function(name, kind):
    a, b, value = sample(name, (3,))
    x, y = cp.Variable(a.shape), cp.Variable(b.shape)
    convex, concave = ATOMS[name].build(x, kind(b)), ATOMS[name].build(kind(a), y)
    assert convex.is_convex() and concave.is_concave()
    for objective, held in [(cp.Minimize(convex), x == a), (cp.Maximize(concave), y == b)]:
        assert cp.Problem(objective, [held]).solve(solver=cp.CLARABEL) == approx(value, rel=1e-5)
    t = cp.Variable()
    problem = cp.Problem(cp.Minimize(t), [ATOMS[name].build(kind(a), kind(b)) <= t])
    assert problem.solve(solver=cp.CLARABEL) == approx(value, rel=1e-5)


@pytest.mark.parametrize("name", ATOMS)
def test_saddle_point_at_a_corner(name):
    """Each atom grows with y, and along the ray through x, at the sample."""
    a, b, value = sample(name, (3,))
    s, y = cp.Variable(), cp.Variable(b.shape, symmetric=ATOMS[name].matrix)
    sets = [s >= 1, s <= 1.05, *([y << b] if ATOMS[name].matrix else [y <= b, y >= 1])]
    problem = saddle_point(ATOMS[name].build(s * a, y), sets)
    assert problem.solve() == approx(value, rel=1e-5)
    assert problem.status == cp.OPTIMAL and s.value == approx(1, abs=1e-4)
    assert problem.objective.value == approx(value, rel=1e-4)


@pytest.mark.parametrize("name", [name for name, case in ATOMS.items() if not case.matrix])
def test_declared_sign_and_monotonicity_are_sound(name):
    rng, case = np.random.default_rng(0), ATOMS[name]
    signs = [({}, -1, 1), ({"nonneg": True}, 0, 1), ({"nonpos": True}, -1, 0)]
    for first, second in [(p, q) for p in signs for q in signs]:
        f = case.build(cp.Variable(2, **first[0]), cp.Variable(2, **second[0]))
        for _ in range(20):
            ends = [
                np.sort(rng.uniform(*s[1:], (2, 2)) * k, 0) for s, k in [(first, 0.5), (second, 3)]
            ]
            if name.startswith("weighted") and ends[1].min() < 0:
                continue
            if name == "weighted_geo_mean" and ends[0].min() < 0:
                continue
            (x, larger_x), (y, larger_y) = ends
            value = case.formula(x, y)
            assert value >= 0 or not f.is_nonneg()
            assert value <= 0 or not f.is_nonpos()
            for place, moved in enumerate([case.formula(larger_x, y), case.formula(x, larger_y)]):
                assert moved >= value or not f.is_incr(place)
                assert moved <= value or not f.is_decr(place)


@pytest.mark.parametrize(
    "name", ["saddle_inner", "weighted_norm2", "weighted_log_sum_exp", "weighted_pnorm"]
)
def test_monotone_precomposition(name):
    a, b = np.array([0.5, -1.5]), np.array([4.0, 2.0])
    x, y = cp.Variable(2), cp.Variable(2)
    problem = saddle_point(ATOMS[name].build(cp.square(x), cp.log(y)), [x == a, y <= b])
    assert problem.solve() == approx(ATOMS[name].formula(a**2, np.log(b)), rel=1e-5)
    assert y.value == approx(b, abs=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: dsp.inner(cp.square(x), y),
        lambda x, y: dsp.saddle_inner(cp.sqrt(x), y),
        lambda x, y: dsp.saddle_inner(x, cp.sqrt(y)),
        lambda x, y: dsp.saddle_inner(cp.square(x), cp.square(y)),
        lambda x, y: dsp.weighted_norm2(cp.square(x) - 1, y),
        lambda x, y: dsp.weighted_log_sum_exp(cp.log(x), y),
        lambda x, y: dsp.weighted_geo_mean(cp.square(x), y),
        lambda x, y: dsp.saddle_quad_form(cp.abs(x), cp.diag(y)),
        lambda x, y: quasidef(cp.abs(x), y),
    ],
)
def test_compositions_that_the_paper_does_not_allow(build):
    assert not build(cp.Variable(2), cp.Variable(2)).is_dsp()


def test_the_domain_of_the_weights_is_attached():
    """Without y >= 0 the maximizer would put a negative weight on the smaller entry."""
    x, y = cp.Variable(2), cp.Variable(2)
    problem = saddle_point(dsp.saddle_inner(cp.square(x), y), [x == [1, 2], cp.sum(y) == 1])
    assert problem.solve() == approx(4, abs=1e-5)
    assert y.value == approx([0, 1], abs=1e-4)


@pytest.mark.parametrize("name", [name for name, case in ATOMS.items() if case.matrix])
@pytest.mark.parametrize("point", [[1.0, 0.0], [0.0, 0.0]])
def test_the_matrix_is_kept_semidefinite(name, point):
    """The reward for the off-diagonal entry stops at 1, where Y becomes singular."""
    x, Y = cp.Variable(2), dsp.LocalVariable((2, 2), symmetric=True)
    f = 1e-3 * ATOMS[name].build(x, Y) + Y[0, 1]
    G = dsp.saddle_max(f, [cp.diag(Y) == 1, Y[0, 1] <= 5])
    assert dual_value_at(G, x, point) == approx(1, abs=2e-3)
    assert Y.value == approx(np.ones((2, 2)), abs=1e-3)


@pytest.mark.parametrize("p", [1, 1.5, 2, 7])
def test_weighted_pnorm_for_each_p(p):
    x, y, a = cp.Variable(2), dsp.LocalVariable(2), np.array([3.0, -4.0])
    G = dsp.saddle_max(dsp.weighted_pnorm(x, y, p), [y <= 1])
    assert dual_value_at(G, x, a) == approx(np.linalg.norm(a, p), rel=1e-5)


@pytest.mark.parametrize(
    "build",
    [
        lambda x, y: dsp.weighted_pnorm(x, y, 0.5),
        lambda x, y: dsp.weighted_norm2(x, [1, -1]),
        lambda x, y: dsp.weighted_geo_mean([0.7, 0.7], y),
        lambda x, y: dsp.saddle_inner(cp.square(x), [1, -1]),
        lambda x, y: dsp.saddle_quad_form(x, np.diag([1, -1])),
        lambda x, y: dsp.quasidef_quad_form(x, y, np.eye(2), np.eye(2), np.eye(2)),
    ],
)
def test_data_outside_the_domain_is_refused(build):
    with pytest.raises(dsp.DSPError):
        build(cp.Variable(2), cp.Variable(2))
