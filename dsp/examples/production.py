"""Plan what to buy and sell before the prices are known."""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

# Two materials, then two products. RECIPE[i, j] is the material i in one unit of product j.
RECIPE = np.array([[1.0, 2.0], [2.0, 0.5]])
FORECAST = np.array([2.0, 3.0, 14.0, 13.0])
LOWEST, HIGHEST = np.array([1.5, 2.8, 13.0, 9.0]), np.array([3.0, 3.2, 15.0, 16.0])


def run() -> Table:
    quantities = cp.Variable(4, name="quantities")  # positive when bought, negative when sold
    bought, made = quantities[:2], -quantities[2:]
    possible = [made >= 0, bought == RECIPE @ made]
    manufacturing = cp.sum_squares(made) / 2

    prices = dsp.LocalVariable(4, name="prices")
    worst_bill = dsp.saddle_max(dsp.inner(quantities, prices), sets.box(prices, LOWEST, HIGHEST))

    cost, worst_cost = manufacturing + FORECAST @ quantities, manufacturing + worst_bill
    nominal = cp.Problem(cp.Minimize(cost), possible)
    robust = cp.Problem(cp.Minimize(worst_cost), possible)

    table = Table("Production with worst-case prices", decimals=3)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve(solver=cp.CLARABEL)
        figures = {"profit at forecast prices": -cost.value, "worst-case profit": -worst_cost.value}
        table.add(name, problem, figures)
        table.draw(name, "quantity bought of each good", quantities.value)
    return table
