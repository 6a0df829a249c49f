"""The inventory problem of Ben-Tal, Goryashko, Guslitzer and Nemirovski.

Three factories supply one warehouse for 24 periods, and demand may be 20% off its forecast.
The robust orders are affine decision rules: each one reacts to the demand seen so far.
"""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

PERIODS, FACTORY_COSTS = 24, [1, 1.5, 2]
SEASON = 1 + 0.5 * np.sin(np.pi * np.arange(PERIODS) / 12)
FORECAST = 1000 * SEASON
SOLVER = cp.HIGHS if cp.HIGHS in cp.installed_solvers() else cp.CLARABEL


def cost(orders: list[cp.Expression]) -> cp.Expression:
    return sum(price * SEASON @ order for price, order in zip(FACTORY_COSTS, orders, strict=True))


def limits(orders: list[cp.Expression], demand: cp.Expression | np.ndarray) -> list[cp.Constraint]:
    stock = 500 + cp.cumsum(sum(orders) - demand)
    rows = [stock >= 500, stock <= 2000]
    for order in orders:
        rows += [order >= 0, order <= 567, cp.sum(order) <= 13600]
    return rows


def run() -> Table:
    plan = [cp.Variable(PERIODS) for _ in FACTORY_COSTS]
    nominal = cp.Problem(cp.Minimize(cost(plan)), limits(plan, FORECAST))

    demand = dsp.LocalVariable(PERIODS, name="demand")
    demands = sets.box(demand, 0.8 * FORECAST, 1.2 * FORECAST)
    past = np.tri(PERIODS, k=-1)
    policy = [dsp.adaptive(PERIODS, demand, mask=past) for _ in FACTORY_COSTS]
    worst_cost = cp.Variable(name="worst_cost")
    rows = [cost(policy) <= worst_cost, *limits(policy, demand)]
    robust = cp.Problem(cp.Minimize(worst_cost), dsp.for_all(rows, demands))

    table = Table("Inventory with affine decision rules", decimals=2)
    for name, problem, orders in [("nominal", nominal, plan), ("robust", robust, policy)]:
        problem.solve(solver=SOLVER)
        minimum_stock = dsp.for_all(limits(orders, demand)[0], demands)
        figures = {
            "worst-case cost": problem.value,
            "worst shortfall from the minimum stock": np.max(minimum_stock.violation()),
        }
        table.add(name, problem, figures)
        made = sum((order if orders is plan else order.at(FORECAST)).value for order in orders)
        table.draw(name, "production in each period, at the forecast", made)
    return table
