"""Robust plans of every conic class, each beside its counterpart as one writes it in CVXPY."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import dsp

ROWS, SIZE = 3, 4


def _box(use, x, radius):
    u = dsp.LocalVariable(SIZE)
    return use @ cp.multiply(1 + u, x), [cp.abs(u) <= radius], use @ (x - radius * cp.abs(x)), []


def _budget(use, x, radius):
    u = dsp.LocalVariable(SIZE)
    lost = cp.hstack([cp.sum_largest(cp.abs(cp.multiply(row, x)), 2) for row in use])
    budget = [cp.abs(u) <= radius, cp.norm1(u) <= 2 * radius]
    return use @ cp.multiply(1 + u, x), budget, use @ x - radius * lost, []


def _ball(use, x, radius):
    u = dsp.LocalVariable(SIZE)
    lost = cp.hstack([cp.norm2(cp.multiply(row, x)) for row in use])
    return use @ cp.multiply(1 + u, x), [cp.norm2(u) <= radius], use @ x - radius * lost, []


def _spectral_ball(use, x, radius):
    U = dsp.LocalVariable((2, 2))
    lost = [cp.normNuc(cp.reshape(cp.multiply(row, x), (2, 2), order="F")) for row in use]
    made = use @ cp.multiply(1 + cp.vec(U, order="F"), x)
    return made, [cp.sigma_max(U) <= radius], use @ x - radius * cp.hstack(lost), []


def _kl_ball(use, x, radius):
    w, dual = dsp.LocalVariable(SIZE), []
    level, price = cp.Variable(ROWS), cp.Variable(ROWS, nonneg=True)
    for i, row in enumerate(SIZE * use):
        s = cp.Variable(SIZE)
        cone = cp.ExpCone(level[i] - cp.multiply(row, x), price[i] * np.ones(SIZE), s)
        dual += [cone, cp.mean(s) <= price[i]]
    made = SIZE * use @ cp.multiply(w, x)
    return made, dsp.sets.kl_ball(w, radius), level - radius * price, dual


# What each gives: the output, its set, the least output by hand, and the constraints of that.
KINDS = {
    "linear": _box,
    "budget": _budget,
    "quadratic": _box,
    "second-order": _ball,
    "semidefinite": _spectral_ball,
    "exponential": _kl_ball,
    "integer linear": _budget,
    "integer quadratic": _box,
    "integer second-order": _ball,
}
VARIANTS = ["plain", "parameters", "bounds", "penalty", "infeasible", "unbounded"]


class Plan(NamedTuple):
    problem: cp.Problem
    x: cp.Variable
    priced: list[cp.Constraint]  # those that both sides have
    demand: Any


def plan(kind, variant, by_hand, seed=0, penalty=1e6, amount=1.0, money=1.0):
    """Meet three demands with four activities of uncertain yield, at the least cost.

    `amount` and `money` are the units of the activities and of the cost.
    """
    rng = np.random.default_rng(seed)
    use, price = rng.uniform(0.2, 2, (ROWS, SIZE)), money / amount * rng.uniform(1, 5, SIZE)
    demand, radius, most = amount * rng.uniform(50, 100, ROWS), 0.1, amount * rng.uniform(60, 90)
    if variant == "parameters":
        demand, radius = cp.Parameter(ROWS, value=demand), cp.Parameter(nonneg=True, value=radius)
    if variant == "bounds":
        x, limits = cp.Variable(SIZE, bounds=[amount, most], name="x"), []
    else:
        x = cp.Variable(SIZE, nonneg=True, name="x")
        limits = [] if variant == "unbounded" else [x <= most]
    if variant == "infeasible":
        limits.append(cp.sum(x) <= 10 * amount)

    cost, short, others = price @ x, 0, []
    if variant == "penalty":
        short = cp.Variable(ROWS, nonneg=True)
        cost += penalty * money / amount * cp.sum(short)
    if variant == "unbounded":
        cost -= 2 * price[0] * x[0]
    if "quadratic" in kind:
        cost += 0.01 * money / amount**2 * cp.sum_squares(x[1:])
    if "integer" in kind:
        runs = cp.Variable(SIZE - 1, boolean=True)
        cost, others = cost + 30 * money * cp.sum(runs), [x[1:] <= 100 * amount * runs]

    made, uncertainty, least, dual = KINDS[kind](use, x, radius)
    if by_hand:
        met, others = least + short >= demand, others + dual
    else:
        met = dsp.for_all(made + short >= demand, uncertainty)
    problem = cp.Problem(cp.Minimize(cost), [met, *limits, *others])
    return Plan(problem, x, [met, *limits], demand)
