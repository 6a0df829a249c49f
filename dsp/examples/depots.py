"""Stock some depots, see the demand, and then ship: by a fixed plan, by a rule, or at best.

Each way has a least cost that it can promise when two of six customers may order more.
"""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

_RANDOM = np.random.default_rng(7)
DEPOTS, CUSTOMERS = _RANDOM.random((4, 1, 2)), _RANDOM.random((6, 2))
FREIGHT, PRICE = 100 * ((DEPOTS - CUSTOMERS) ** 2).sum(axis=2), 10
USUAL, EXTRA = np.full(6, 10), 15


def freight(ship: cp.Expression) -> cp.Expression:
    return cp.sum(cp.multiply(FREIGHT, ship))


def limits(ship: cp.Expression, stock: cp.Variable, surge: cp.Expression) -> list[cp.Constraint]:
    demand = USUAL + EXTRA * surge
    return [ship >= 0, cp.sum(ship, axis=1) <= stock, cp.sum(ship, axis=0) >= demand]


def run() -> Table:
    stock, surge = cp.Variable(4, name="stock"), dsp.LocalVariable(6, name="surge")
    surges, now = [*sets.box(surge, 0, 1), cp.sum(surge) <= 2], PRICE * cp.sum(stock)

    problems = {}
    plans = {"fixed plan": cp.Variable((4, 6)), "affine rule": dsp.adaptive((4, 6), surge)}
    for name, ship in plans.items():
        cost = cp.Minimize(now + dsp.saddle_max(freight(ship), surges))
        problems[name] = cp.Problem(cost, dsp.for_all(limits(ship, stock, surge), surges))

    ship = cp.Variable((4, 6), name="ship")
    later = dsp.recourse(cp.Minimize(freight(ship)), limits(ship, stock, surge), [ship])
    problems["exact recourse"] = cp.Problem(cp.Minimize(now + dsp.saddle_max(later, surges)))

    table = Table("Depots, with three ways to ship", decimals=1)
    for name, problem in problems.items():
        problem.solve()
        table.add(name, problem, {"worst-case cost": problem.value, "stock": stock.value.sum()})
        table.draw(name, "stock at each depot", stock.value)
    return table
