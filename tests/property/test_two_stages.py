"""Generated vertices give the value of all the vertices in plain CVXPY."""

import itertools
import os

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.spatial import HalfspaceIntersection

import dsp
from rules.numeric import vertex_search

CASES = int(os.environ.get("DSP_PROPERTY_CASES", 24))


def polytope(random, n):
    """F and f of a set in -1 <= u <= 1 that holds zero, and its spelling."""
    signs, unit = np.array([*itertools.product([-1, 1], repeat=n)]), np.eye(n)
    box, gamma = (np.vstack([unit, -unit]), np.ones(2 * n)), random.choice([1, 1.5, 2])
    F, f = random.normal(size=(2, n)), random.uniform(0.3, 1.2, 2)
    more, spell = [
        ((F[:0], f[:0]), lambda u: []),
        ((signs, np.full(len(signs), gamma)), lambda u: [cp.norm1(u) <= gamma]),
        ((F, f), lambda u: [F @ u <= f]),
    ][random.integers(3)]
    return np.vstack([box[0], more[0]]), np.append(box[1], more[1]), spell


@pytest.mark.parametrize("seed", range(CASES))
def test_generation(seed, monkeypatch):
    random = np.random.default_rng(seed)
    if seed % 2:  # so that the integer program has to find the vertices, and not only to prove
        monkeypatch.setattr(vertex_search.Search, "climb", vertex_search.Search.visit)
        monkeypatch.setattr(vertex_search.Search, "worst_near", lambda s, k, *_: s.visit(k[0]))
    n, money, goods = random.integers(2, 5), *10.0 ** random.integers(-2, 4, 2)
    F, f, spell = polytope(random, n)
    W, M, cost = random.uniform(0, 1, (3, 4)), random.normal(size=(3, n)), random.uniform(1, 4, 4)
    wear, drift = 0.2 * random.normal(size=(4, n)) / n * random.integers(2), random.normal(size=n)
    is_whole, is_equality, sign = *(random.random(2) < 0.3), random.choice([-1, 1])
    x = cp.Variable(4, integer=bool(is_whole), bounds=[0, random.choice([2, 50])])

    def stage(u, money, goods):
        y = cp.Variable(4, nonneg=True)
        need = goods * (3 + M @ u)
        rows = [W @ y >= need, y <= goods * cp.multiply(1 + wear @ u, x)]
        rows += [y[0] - y[1] == goods * u[0]] * bool(is_equality)
        return money * (cost @ y / goods + drift @ u), rows, y

    corners = HalfspaceIntersection(np.c_[F, -f], np.zeros(n), qhull_options="Qx Qt").intersections
    bound, rows = cp.Variable(), []
    for corner in np.unique(corners[np.isfinite(corners).all(axis=1)].round(10), axis=0):
        total, own, _ = stage(corner, 1, 1)
        rows += [*own, total <= bound]
    plain = cp.Problem(cp.Minimize(cp.sum(x) + bound), rows)
    right = money * plain.solve(
        solver=cp.SCIPY, scipy_options={"method": "highs", "mip_rel_gap": 0}
    )

    u = dsp.LocalVariable(n)
    total, own, y = stage(u, money, goods)
    sense, extremum = (cp.Minimize, dsp.saddle_max) if sign > 0 else (cp.Maximize, dsp.saddle_min)
    later = dsp.recourse(sense(sign * total), own, [y])
    worst = extremum(later, [cp.abs(u) <= 1, *spell(u)], pieces=1)
    problem = cp.Problem(sense(sign * money * cp.sum(x) + worst))
    assert sign * problem.solve() == approx(right, 1e-4)
    assert problem.status == plain.status
    if np.isfinite(right):
        assert sign * problem.objective.value == approx(right, 1e-4)
        assert (F @ u.value <= f + 1e-6).all() and later.value == approx(worst.value, 1e-4)
