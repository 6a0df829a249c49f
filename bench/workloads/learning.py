"""Fitting a model to m samples whose weights an adversary chooses.

RSOME takes bilinear terms only, so its models bound the losses by a variable of their own.
"""

from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from bench.workloads.registry import Models, workload


@workload(3000, others=(100, 300, 1000, 10000))
def worst_subset_fit(m: int, n: int = 10) -> Models:
    """Least squares on the worst fifth of the samples."""
    rng = np.random.default_rng(2)
    A = rng.normal(size=(m, n))
    b, k = A @ rng.normal(size=n) + rng.normal(size=m), m // 5

    def saddle(dsp: ModuleType) -> Any:
        theta, w = cp.Variable(n), cp.Variable(m, nonneg=True)
        f = dsp.saddle_inner(cp.square(A @ theta - b), w) + 0.1 * cp.norm1(theta)
        return dsp.SaddlePointProblem(dsp.MinimizeMaximize(f), [cp.sum(w) == k, w <= 1])

    def hand() -> cp.Problem:
        theta = cp.Variable(n)
        loss = cp.sum_largest(cp.square(A @ theta - b), k)
        return cp.Problem(cp.Minimize(loss + 0.1 * cp.norm1(theta)))

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        theta, loss, penalty, w = model.dvar(n), model.dvar(m), model.dvar(), model.rvar(m)
        model.minmax(w @ loss + 0.1 * penalty, w >= 0, w <= 1, w.sum() == k)
        model.st(rso.square(A @ theta - b) <= loss, rso.norm(theta, 1) <= penalty)
        return model

    return Models(saddle, hand, rsome)


@workload(500, others=(100, 200, 1500))
def kl_classifier(m: int, n: int = 10, radius: float = 0.05) -> Models:
    """The hinge loss, under the worst weights in a Kullback-Leibler ball."""
    rng = np.random.default_rng(3)
    A = rng.normal(size=(m, n))
    signed = A * np.sign(A @ rng.normal(size=n) + rng.normal(size=m))[:, None]
    p = np.full(m, 1 / m)

    def saddle(dsp: ModuleType) -> cp.Problem:
        theta, w = cp.Variable(n), dsp.LocalVariable(m, nonneg=True)
        ball = [cp.sum(w) == 1, cp.sum(cp.rel_entr(w, p)) <= radius]
        loss = dsp.saddle_inner(cp.pos(1 - signed @ theta), w)
        return cp.Problem(cp.Minimize(dsp.saddle_max(loss, ball)))

    def hand() -> cp.Problem:
        theta, z, s = cp.Variable(n), cp.Variable(m), cp.Variable(m)
        t, lam = cp.Variable(), cp.Variable(nonneg=True)
        cone = cp.ExpCone(z - t, lam * np.ones(m), s)
        rows = [z >= cp.pos(1 - signed @ theta), cone, p @ s <= lam]
        return cp.Problem(cp.Minimize(t + radius * lam), rows)

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        theta, loss, w = model.dvar(n), model.dvar(m), model.rvar(m)
        model.minmax(w @ loss, w >= 0, w.sum() == 1, rso.kldiv(w, p, radius))
        model.st(loss >= 0, loss >= 1 - signed @ theta)
        return model

    return Models(saddle, hand, rsome)


@workload(2000, others=(200, 20000))
def moving_samples(m: int, n: int = 10, radius: float = 0.2) -> Models:
    """A hinge loss in which each sample moves in a ball of its own."""
    rng = np.random.default_rng(7)
    A = rng.normal(size=(m, n))
    signed = A * np.sign(A @ rng.normal(size=n) + rng.normal(size=m))[:, None]

    def saddle(dsp: ModuleType) -> cp.Problem:
        w, shift = cp.Variable(n), dsp.LocalVariable((m, n))
        loss = cp.mean(cp.pos(1 - (signed + shift) @ w))
        return cp.Problem(cp.Minimize(dsp.saddle_max(loss, [cp.norm(shift, 2, axis=1) <= radius])))

    def hand() -> cp.Problem:
        w = cp.Variable(n)
        return cp.Problem(cp.Minimize(cp.mean(cp.pos(1 - signed @ w + radius * cp.norm2(w)))))

    return Models(saddle, hand)
