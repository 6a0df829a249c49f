"""Quadratics, signed factors and mean squares, against NumPy or a linear program on a grid."""

import os

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog, minimize_scalar

import dsp
from dsp import expectation as E
from dsp import sets

CASES = int(os.environ.get("DSP_PROPERTY_CASES", 30))
ANGLES = np.linspace(0, 2 * np.pi, 1500)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
DISC = np.vstack([radius * CIRCLE for radius in np.linspace(0, 1, 150)])
GRID = np.linspace(-3, 4, 701)


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def solved(worst, x, at):
    return cp.Problem(cp.Minimize(worst), [x == at]).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("seed", range(CASES))
def test_over_an_ellipse_or_its_rim(seed):
    random = np.random.default_rng(seed)
    F, center = np.eye(2) + 0.3 * random.normal(size=(2, 2)), random.normal(size=2)
    u, x, at = dsp.LocalVariable(2), cp.Variable(3, nonneg=True), random.uniform(0.2, 2, 3)
    a, is_rim = random.normal(size=2), pick(random, True, False)
    quadratics = [
        lambda u, v, x, m: x[0] * u * v - x[1] * m.square(u) + a[0] * v,
        lambda u, v, x, m: -x[0] * m.square(u - a[0]) - x[1] * v * v + x[2] * u,
        lambda u, v, x, m: m.square(x[0] * u - v + x[1]) - x[2] * u * v,
        lambda u, v, x, m: (a[0] - x[0]) * u * u + x[1] * u,
        lambda u, v, x, m: x[0] * m.abs(u - a[0]) + x[1] * m.maximum(v, a[1] * u),
    ]
    concave = [lambda u, v, x, m: a[0] * u - x[0] * m.exp(v) - x[1] * m.abs(u + v)]
    function = pick(random, *quadratics, *concave * (not is_rim))
    size = cp.norm2(np.linalg.inv(F) @ (u - center))
    worst = dsp.saddle_max(function(u[0], u[1], x, cp), [size == 1 if is_rim else size <= 1])
    right = function(*((CIRCLE if is_rim else DISC) @ F.T + center).T, at, np).max()
    assert solved(worst, x, at) == approx(right, rel=5e-3, abs=5e-3) == worst.value
    assert function(*u.value, at, np) == approx(worst.value, rel=1e-3, abs=1e-3)
    assert size.value <= 1 + 1e-4 and (not is_rim or size.value >= 1 - 1e-4)


def on_the_grid(random, z):
    """A set on [-3, 4], and the largest mean of some values at the points of the grid."""
    seen, radius, mean = np.array([-1.0, 0.5, 2]), random.uniform(0.2, 0.8), random.uniform(-1, 1)
    ones = np.ones((1, len(GRID)))
    moments = [(GRID - mean) ** 2], [radius], [ones[0], GRID], [1, mean]
    moves = [((GRID - seen[:, None]) ** 2).ravel()], [radius**2]
    the_set, rows, count = pick(
        random,
        (sets.moments(z, mean, radius), moments, 1),
        ([E(z) == mean, E(cp.square(z - mean)) <= radius], moments, 1),
        (
            sets.wasserstein(z, seen, radius, p=2),
            (*moves, np.kron(np.eye(3), ones), [1 / 3] * 3),
            3,
        ),
    )
    return [*the_set, z >= -3, z <= 4], lambda values: -linprog(-np.tile(values, count), *rows).fun


@pytest.mark.parametrize("seed", range(CASES))
def test_mean_squares_and_variances(seed):
    random = np.random.default_rng(seed)
    z, x, at = dsp.LocalVariable(), cp.Variable(2), random.uniform(0.3, 1.5, 2)
    the_set, largest = on_the_grid(random, z)
    loss = pick(
        random,
        lambda z, x, m: m.square(x[0] * z - x[1]),
        lambda z, x, m: m.maximum(m.square(z - x[0]), x[1] * z + 1),
        lambda z, x, m: (x[0] - 1) * m.square(z) + x[1] * z,
        None,
    )
    if loss is None:
        worst = dsp.saddle_max(E(cp.square(x[0] * z - E(x[0] * z))), the_set)
        search = minimize_scalar(lambda m: largest((at[0] * GRID - m) ** 2), bounds=(-4, 4))
        right = search.fun
    else:
        worst, right = dsp.saddle_max(E(loss(z, x, cp)), the_set), largest(loss(GRID, at, np))
    assert solved(worst, x, at) == approx(right, rel=1e-3, abs=1e-3) == worst.value


@pytest.mark.parametrize("seed", range(CASES // 3))
def test_labels_that_flip_and_losses_that_split(seed):
    random = np.random.default_rng(seed)
    is_label, radius, at = seed % 2, random.uniform(0.1, 1), random.uniform(0.5, 2, 3)
    axes = [np.linspace(-2, 2, 9)] * 3 if not is_label else [np.linspace(-2, 2, 9)] * 2 + [[0, 1]]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    seen = points[random.integers(len(points), size=3)]
    z, last, x = dsp.LocalVariable(2), dsp.LocalVariable(boolean=bool(is_label)), cp.Variable(3)

    def loss(a, b, c, x, m):
        if is_label:
            return m.maximum(1 - (2 * c - 1) * (x[0] * a + b - x[1]), 0)
        return m.abs(a - x[0]) + 2 * m.maximum(b, x[1]) + m.maximum(x[2] * c, 0)

    ball = sets.wasserstein(cp.hstack([z, last]), seen, radius, norm=1)
    support = [cp.abs(z) <= 2, *[cp.abs(last) <= 2] * (not is_label)]
    far = [np.abs(points - seen[:, None]).sum(axis=2).ravel()]
    masses = np.kron(np.eye(3), np.ones(len(points)))
    right = -linprog(-np.tile(loss(*points.T, at, np), 3), far, [radius], masses, [1 / 3] * 3).fun
    worst = dsp.saddle_max(E(loss(z[0], z[1], last, x, cp)), ball + support)
    assert solved(worst, x, at) == approx(right, 1e-5)
