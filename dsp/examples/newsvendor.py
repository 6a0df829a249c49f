"""A distributionally robust newsvendor, who has ten days of sales and does not trust them.

The true distribution of demand is any within a Wasserstein distance of the observed one.
"""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

OBSERVED = np.array([34, 40, 42, 46, 48, 50, 54, 56, 62, 70])
POSSIBLE = np.arange(0, 101, 2)
LEFTOVER_COST, SHORTAGE_COST = 1, 7
RADIUS = 6  # the mean distance by which demand may move


def costs(order: cp.Expression, demands: np.ndarray) -> cp.Expression:
    return LEFTOVER_COST * cp.pos(order - demands) + SHORTAGE_COST * cp.pos(demands - order)


def run() -> Table:
    order = cp.Variable(nonneg=True, name="order")
    observed_cost = cp.sum(costs(order, OBSERVED)) / len(OBSERVED)

    chances = dsp.LocalVariable(len(POSSIBLE), name="chances")
    distances = np.abs(OBSERVED[:, None] - POSSIBLE)
    nearby = sets.wasserstein_ball(chances, RADIUS, cost=distances)
    worst_cost = dsp.saddle_max(dsp.saddle_inner(costs(order, POSSIBLE), chances), nearby)

    nominal, robust = cp.Problem(cp.Minimize(observed_cost)), cp.Problem(cp.Minimize(worst_cost))

    table = Table("Newsvendor over a Wasserstein ball of distributions", decimals=2)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        figures = {
            "order": order.value,
            "mean cost on the observed days": observed_cost.value,
            "worst-case expected cost": worst_cost.value,
        }
        table.add(name, problem, figures)
        table.draw(name, "cost at each demand", costs(order, np.arange(101)).value)
    return table
