"""A model that is convex in the uncertainty has one answer, however it is written."""

import itertools
import os

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp

CASES = int(os.environ.get("DSP_PROPERTY_CASES", 120))


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def helper(shape=()):
    return dsp.LocalVariable(shape)


def box(random, z):
    spelling = pick(
        random,
        lambda: [cp.abs(z) <= 1],
        lambda: [z >= -1, 2 * z <= 2],
        lambda: [cp.norm_inf(z) <= 1],
        lambda: [cp.square(z) <= 1],
        lambda: [cp.max(z) <= 1, cp.min(z) >= -1],
        lambda: [cp.abs(z) <= (s := helper(z.size)), s <= 1],
    )
    return spelling(), np.array([*itertools.product([-1.0, 1], repeat=z.size)])


def budget(random, z):
    spelling = pick(
        random,
        lambda: dsp.sets.budget(z, 1.5),
        lambda: [cp.abs(z) <= 1, cp.sum(cp.abs(z)) <= 1.5],
        lambda: [-(s := helper(z.size)) <= z, z <= s, s <= 1, cp.sum(s) <= 1.5],
    )
    grid = np.array([*itertools.product([-1, -0.5, 0, 0.5, 1], repeat=z.size)])
    return spelling(), grid[np.abs(grid).sum(axis=1) <= 1.5]


def simplex(random, z):
    corners = np.vstack([np.eye(z.size), np.zeros(z.size)])
    spelling = pick(
        random,
        lambda: [z >= 0, cp.sum(z) <= 1],
        lambda: [z >= 0, cp.norm1(z) <= 1],
        lambda: [z >= 0, (s := helper()) >= 0, cp.sum(z) + s == 1],
        lambda: dsp.sets.convex_hull(z, corners),
    )
    return spelling(), corners


def ball(random, z):
    spelling = pick(
        random,
        lambda: [cp.norm2(z) <= 1],
        lambda: [cp.sum_squares(2 * z) <= 4],
        lambda: [sum(z[k] ** 2 for k in range(z.size)) <= 1],
        lambda: [cp.quad_form(z, np.eye(z.size)) <= 1],
        lambda: [cp.SOC(cp.Constant(3), 3 * z)],
        lambda: [cp.norm2(z) <= (t := helper()), t <= 1],
        lambda: [cp.square(z) <= (s := helper(z.size)), cp.sum(s) <= 1],
        lambda: dsp.sets.ellipsoid(z, factor=np.eye(z.size)),
    )
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 800), np.linspace(0, np.pi, 401))
    sphere = [np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)]
    return spelling(), np.reshape(sphere, (3, -1)).T[:, : z.size]


# Each in CVXPY, and in NumPy for vectors on the lines of a matrix.
FUNCTIONS = {
    "norm": (cp.norm2, lambda e: np.linalg.norm(e, axis=-1)),
    "squares": (cp.sum_squares, lambda e: (e**2).sum(axis=-1)),
    "largest": (cp.max, lambda e: e.max(axis=-1)),
    "1-norm": (cp.norm1, lambda e: np.abs(e).sum(axis=-1)),
    "soft": (cp.log_sum_exp, lambda e: np.log(np.exp(e).sum(axis=-1))),
}


def disguised(random, kind):
    """A local variable, the z that it stands for, z from its value, a set, and points of z."""
    shift = pick(random, 0, 0, 3, -50) * np.ones(3)
    unit = pick(random, 1, 1, 1e-4, 1e3, -1) * pick(random, np.ones(3), np.array([1, 10, 0.1]))
    form, attributes = pick(random, "plain", "longer", "symmetric", "defined"), {}
    if form == "symmetric":
        u, places = dsp.LocalVariable((2, 2), symmetric=True), [0, 2, 3]
    else:
        if form == "plain" and pick(random, True, False):
            attributes = {"bounds": [*np.sort([unit * (shift - 1), unit * (shift + 1)], axis=0)]}
        u, places = dsp.LocalVariable(3 + (form == "longer"), **attributes), [0, 1, 2]
    z = cp.multiply(1 / unit, cp.vec(u, order="F")[places]) - shift
    stated = helper(3) if form == "defined" else z
    the_set, points = kind(random, stated)
    the_set += [stated == z] * (form == "defined") + [cp.abs(u[-1]) <= 1] * (form == "longer")
    the_set += pick(random, [], [], the_set[-1:], [z <= 7], [cp.norm2(z) <= 4], [cp.sum(z) >= -9])
    return u, z, lambda value: value.ravel("F")[places] / unit - shift, the_set, points


@pytest.mark.parametrize("seed", range(CASES))
def test_a_disguise_changes_nothing(seed):
    random = np.random.default_rng(seed)
    kind = pick(random, box, budget, simplex, ball)
    atom, formula = FUNCTIONS[pick(random, *list(FUNCTIONS)[: 4 if kind is ball else 5])]
    u, z, z_of, the_set, points = disguised(random, kind)
    A, at, x = random.normal(size=(3, 3)), random.normal(size=3), cp.Variable(3)
    right = formula(at + points @ A.T).max()
    factor, near = pick(random, 1, 1, 2.5, 1e-3), approx(right, rel=2e-4, abs=2e-4)
    f, t = factor * atom(x + A @ z), cp.Variable()

    style = pick(random, "row", "mirrored", "beside", "extremum")
    if style == "extremum":
        worst = pick(
            random, lambda: dsp.saddle_max(f, the_set), lambda: -dsp.saddle_min(-f, the_set)
        )()
        assert cp.Problem(cp.Minimize(worst), [x == at]).solve() / factor == near
        assert worst.value / factor == near and formula(at + A @ z_of(u.value)) == near
        return
    rows = cp.hstack([f - t, cp.exp(x[0]) - 99, cp.norm2(x + z[0])]) <= np.array([0, 0, np.inf])
    robust = dsp.for_all({"row": f <= t, "mirrored": -f >= -t, "beside": rows}[style], the_set)
    assert cp.Problem(cp.Minimize(t), [robust, x == at]).solve() / factor == near
    t.value = factor * -10.0
    assert np.max(robust.violation()) / factor - 10 == near
    point = robust.worst_case(u)[0] if style == "beside" else robust.worst_case(u)
    assert formula(at + A @ z_of(point)) == near
