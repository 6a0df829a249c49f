"""Each way to write a set has its shape, whose support function is that of the set as written."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import dsp
from dsp import sets
from rules import shapes
from rules.base.trees import Substitution, clone, variables_of
from rules.language.extremum import Extremum
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.reader import read

C, D = np.array([0.5, -1, 2, 0]), np.array([1, 2, 0.5, 3])
M = np.array([[2.0, 1, 0, 0], [0, 1, -1, 0], [1, 0, 3, 1], [0, 0, 1, 2]])


def helper(size=4):
    return dsp.LocalVariable(size)


def square(u):
    return cp.reshape(u, (2, 2), order="F")


SETS = {
    "Point": [
        lambda u: [u == C],
        lambda u: [cp.norm2(u - C) <= 0],
        lambda u: [M @ u == C],
        lambda u: [u >= C, u <= C, cp.norm1(u) <= 9],
    ],
    "Box": [
        lambda u: sets.box(u, C - D, C + 1),
        lambda u: [cp.norm_inf(cp.multiply(D, u - C)) <= 1, cp.sum(u) <= 99, cp.norm2(u) <= 9],
        lambda u: [cp.max(u) <= 1, cp.min(u - C) >= -3],
        lambda u: [cp.square(u) <= D],
        lambda u: [u == C + cp.multiply(D, z := helper()), cp.abs(z) <= 1],
        lambda u: [cp.abs(u) <= (s := helper()), s <= D],
        lambda u: [cp.exp(u) <= 2 + u],
        lambda u: sets.budget(u, 4),
    ],
    "Budget": [
        lambda u: sets.budget(u, 1.5),
        lambda u: sets.budget(u, 2, center=C, deviation=np.array([1, 0, 2, 3])),
        lambda u: [cp.abs(u) <= (s := helper()), s <= 1, D @ s <= 2.5],
        lambda u: [u >= 0, u <= 1, D @ u <= 2.5],
        lambda u: [u >= 0, cp.sum(u) <= 1, u <= 1e4],
        lambda u: [u >= 0.1, cp.norm1(u) <= 2, cp.norm1(2 * u) <= 4],
        lambda u: [sum(cp.abs(u[k] - C[k]) for k in range(4)) <= 1],
    ],
    "Hull": [
        lambda u: sets.simplex(u),
        lambda u: sets.convex_hull(u, np.vstack([M, C, D])),
        lambda u: [cp.norm1(M @ u - C) <= 2],
    ],
    "Polytope": [
        lambda u: [cp.abs(M @ u) <= 1],
        lambda u: [cp.abs(u) <= 1, cp.sum(u) == 1],
        lambda u: [u == M @ (z := helper()), *sets.budget(z, 1.5)],
        lambda u: [cp.norm1(u[:2]) <= 1, *sets.simplex(u[2:])],
        lambda u: [u >= 0, M @ u <= 3, cp.sum(u) <= 2, cp.norm2(u) <= 50, u <= 1e5],
        lambda u: [cp.norm1(u) <= 1, cp.norm1(u - 0.1) <= 1],
    ],
    "Ellipsoid": [
        lambda u: [cp.norm2(u - C) <= 2, cp.norm2(u) <= 5, u <= 9, cp.norm1(u) <= 20],
        lambda u: [u[0] ** 2 + 2 * u[1] ** 2 + cp.sum_squares(u[2:] - 1) <= 3],
        lambda u: [cp.square(cp.norm2(M @ u)) <= 4],
        lambda u: [cp.quad_form(u - C, M @ M.T) <= 1 + D @ u],
        lambda u: [cp.square(u) <= (s := helper()), D @ s <= 1],
        lambda u: [cp.norm2(u) <= (t := helper(())), t <= 2],
        lambda u: [cp.norm2(u) <= 2, cp.sum(u) == 1],
        lambda u: [cp.norm2(cp.hstack([u, helper(), 1])) <= 2],
        lambda u: [cp.norm2(u[1:]) <= 2, u[0] == 3],
        lambda u: sets.ellipsoid(u, 2, factor=M[:, :2], center=C),
        lambda u: sets.ellipsoid(u, factor=np.hstack([M, M.T])),
    ],
    "NormBall": [
        lambda u: [cp.pnorm(cp.multiply(D, u) - C, 3) <= 2],
        lambda u: [cp.pnorm(M @ u, 1.5) <= 2],
        lambda u: [cp.norm1(u - C) <= 2, u <= 9],
    ],
    "MatrixBall": [
        lambda u: [cp.sigma_max(2 * square(u - C)) <= 1],
        lambda u: [cp.sigma_max(square(u).T) <= 1, cp.sigma_max(square(u).T) <= 1, u <= 2],
    ],
}
OTHERS = [
    lambda u: [cp.norm2(u) <= 1, u >= 0],
    lambda u: [cp.norm2(u) <= 1, cp.norm2(u - 0.01) <= 1],
    lambda u: [cp.norm2(u) <= 1.9, cp.abs(u) <= 1],
    lambda u: [cp.norm2(u[:2]) + cp.norm2(u[2:]) <= 1],
    lambda u: [cp.norm2(u[:2]) <= 1, cp.norm2(u[2:]) <= 1],
    lambda u: [cp.norm2(u[:3]) <= 1],
    lambda u: [cp.norm2(u) <= 1, cp.exp(u[0]) <= 1.5],
    lambda u: [cp.square(u) <= (s := helper()), cp.sum(s) <= 1, s >= 0.1],
    lambda u: [cp.sigma_max(square(u)) <= 1, u[0] <= 0.5],
    lambda u: [cp.sigma_max(square(cp.multiply(D, u))) <= 1],
]


def shape_of(entries, the_set):
    source = Extremum.of_set(the_set, variables_of([entries, *the_set]))
    return Uncertainty.of(source).known(np.unique(read(entries).columns)).shape


def by_its_data(shape, direction):
    """The support function from what a rule's author reads."""
    if isinstance(shape, shapes.Point):
        return direction @ shape.center
    if isinstance(shape, shapes.Polytope):
        return (shape.vertices() @ direction).max()
    if isinstance(shape, shapes.NormBall):
        dual = shape.p / (shape.p - 1)
        return direction @ shape.center + np.linalg.norm(direction @ shape.factor, dual)
    matrix = sp.coo_array((direction, (shape.rows, shape.columns))).toarray()
    return direction @ shape.center + shape.radius * np.linalg.norm(matrix, "nuc")


def check(entries, the_set):
    shape = shape_of(entries, the_set)
    plain = Substitution.of({v.id: clone(v) for v in variables_of([entries, *the_set])})
    for direction in np.random.default_rng(0).normal(size=(5, entries.size)):
        problem = cp.Problem(cp.Maximize(direction @ plain(entries)), [*map(plain, the_set)])
        right = approx(problem.solve(solver=cp.CLARABEL), abs=1e-5)
        assert by_its_data(shape, direction) == right
        closed = shape.support(sp.csr_array(direction[None]))
        assert closed is None or closed[0] == right
    return shape


CASES = [pytest.param(k, make, id=f"{k} {n}") for k in SETS for n, make in enumerate(SETS[k])]


@pytest.mark.parametrize("kind, make", CASES)
def test_a_set_has_its_shape(kind, make):
    u = dsp.LocalVariable(4)
    assert isinstance(check(u, make(u)), getattr(shapes, kind))


@pytest.mark.parametrize("kind, make", CASES)
def test_so_have_some_of_its_entries(kind, make):
    u = dsp.LocalVariable(4)
    check(u[1:], make(u))
    assert isinstance(check(u[2:3], make(u)), shapes.Box | shapes.Point)


@pytest.mark.parametrize("make", OTHERS)
def test_a_near_miss_is_only_convex(make):
    u = dsp.LocalVariable(4)
    assert type(shape_of(u, make(u))) is shapes.Convex


def test_attributes_count():
    u, S = dsp.LocalVariable(4, nonpos=True), dsp.LocalVariable((2, 2), symmetric=True)
    assert type(shape_of(u, [cp.norm2(u) <= 1])) is shapes.Convex
    assert isinstance(check(u, [cp.norm1(u) <= 1]), shapes.Budget)
    shape = check(cp.hstack([S[0, 0], S[0, 1], S[1, 1]]), [cp.norm(S, "fro") <= 1])
    assert isinstance(shape, shapes.Ellipsoid) and not isinstance(shape, shapes.MatrixBall)


@pytest.mark.parametrize(
    "size, gamma, count", [(20, 1, 40), (6, 2, 60), (5, 1.5, 80), (9, 8, 2304)]
)
def test_a_budget_set_lists_each_vertex_once(size, gamma, count):
    u = dsp.LocalVariable(size)
    assert len(shape_of(u, sets.budget(u, gamma)).vertices()) == count


@pytest.mark.parametrize("shift, unit", [(1e9, 1), (0, 1e-9), (0, 1e9), (1e3, 1e-4)])
def test_vertices_in_other_units(shift, unit):
    u = dsp.LocalVariable(2)
    v = (u - shift) / unit
    found = shape_of(u, [v >= 0, v[0] + 2 * v[1] <= 4, 2 * v[0] + v[1] <= 5, v <= 1e15]).vertices()
    assert sorted(np.round((found - shift) / unit, 5).tolist()) == [
        [0, 0],
        [0, 2],
        [2, 1],
        [2.5, 0],
    ]


def test_a_shape_is_found_once_for_a_set():
    u = dsp.LocalVariable(4)
    ball = [cp.norm2(u) <= 1]
    first, second = (Uncertainty.of(Extremum.of_set(ball, [u])) for _ in range(2))
    assert first.known(read(u).columns) is second.known(read(u).columns)
