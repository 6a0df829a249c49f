"""Random sets of distributions with their edge cases, judged by a linear program on a grid."""

import os

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import dsp
from dsp import expectation as E
from dsp import sets

CASES = int(os.environ.get("DSP_PROPERTY_CASES", 80))
GRID = np.linspace(-2, 4, 241)


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def given(random, value):
    return pick(random, value, cp.Parameter(np.shape(value), value=value))


def one_component(random, z):
    """A set, the weights on the grid with their constraints, and the mean if the set fixes it."""
    w, mean, spread = (
        cp.Variable(len(GRID), nonneg=True),
        pick(random, 0.0, 1.5),
        pick(random, 0.5, 1.0),
    )
    ours, grid = [E(z) == given(random, mean)], [cp.sum(w) == 1, w @ GRID == mean]
    if pick(random, True, False):
        ours.append(E(cp.abs(z - pick(random, mean, E(z)))) <= spread)
        grid.append(w @ np.abs(GRID - mean) <= spread)
    return ours, w, grid, mean


def mixture(random, z):
    shares = pick(random, [0.2, 0.3, 0.5], [0.6, 0.4, 0.0], [0.0, 1.0, 0.0])
    ends, w = [(-2, 1), (0, 2), (0.5, 4)], cp.Variable((3, len(GRID)), nonneg=True)
    parts = [[z >= low, z <= high] for low, high in ends]
    outside = np.array([(low - 1e-9 > GRID) | (high + 1e-9 < GRID) for low, high in ends])
    more, grid = [], [cp.sum(w, axis=1) == 1, cp.multiply(outside, w) == 0]
    if pick(random, True, False):
        m, unknown = dsp.LocalVariable(), cp.Variable()
        parts, more = [[*part, E(z) == m] for part in parts], [m >= 0.6, m <= 0.8]
        grid += [w @ GRID == unknown, unknown >= 0.6, unknown <= 0.8]
    return (
        sets.mixture(parts, given(random, np.array(shares))) + more,
        np.array(shares) @ w,
        grid,
        None,
    )


def transport(random, z):
    seen, radius = np.array([-1.0, 0.5, 3]), pick(random, 0.0, 0.25)
    shares, plan = (
        pick(random, [0.3, 0.3, 0.4], [0.5, 0.5, 0]),
        cp.Variable((3, len(GRID)), nonneg=True),
    )
    grid = [
        cp.sum(plan, axis=1) == shares,
        cp.sum(cp.multiply(np.abs(seen[:, None] - GRID), plan)) <= radius,
    ]
    return (
        sets.wasserstein(z, seen, given(random, radius), weights=shares),
        cp.sum(plan, axis=0),
        grid,
        None,
    )


@pytest.mark.parametrize("seed", range(CASES))
def test_a_worst_mean_and_a_sure_bound(seed):
    random, z, x = np.random.default_rng(seed), dsp.LocalVariable(), cp.Variable()
    ours, w, grid, mean = pick(random, one_component, mixture, transport)(random, z)
    ours, kink = [*ours, z >= -2, z <= 4], pick(random, -0.5, 1.0)
    losses = [
        (cp.pos(z - x), np.maximum(GRID - kink, 0)),
        (cp.abs(z - x) - E(z), np.abs(GRID - kink) - GRID),
    ]
    if mean is not None:
        losses.append((cp.abs(x * z - E(x * z)), np.abs(kink * (GRID - mean))))
    loss, values = pick(random, *losses)
    right = cp.Problem(cp.Maximize(w @ values), grid).solve(solver=cp.HIGHS)
    problem = cp.Problem(cp.Minimize(dsp.saddle_max(E(loss), ours)), [x == kink])
    assert problem.solve(solver=cp.CLARABEL) == approx(right, abs=2e-4)

    t = cp.Variable()
    sure = dsp.for_all(dsp.probability(z <= t) >= given(random, 1.0), ours, exact=False)
    top = cp.Problem(cp.Minimize(t), [sure]).solve(solver=cp.CLARABEL)
    beyond, near = (
        cp.Problem(cp.Maximize(w @ (top + step < GRID)), grid).solve(solver=cp.HIGHS)
        for step in (1e-3, -1e-3)
    )
    assert beyond < 1e-7 < near
