"""Stay close to the market's bond portfolio, but keep a floor under its value if yields move."""

import cvxpy as cp
import numpy as np

import dsp
from dsp.examples.table import Table

BUDGET, FLOOR = 100, 90


def run(flows: np.ndarray, prices: np.ndarray, market: np.ndarray, yields: np.ndarray) -> Table:
    """flows[i, t] is what bond i pays in period t + 1, and `market` holds shares of value."""
    bonds, periods = flows.shape
    holdings = cp.Variable(bonds, nonneg=True, name="holdings")
    shock = dsp.LocalVariable(periods, name="shock")

    discounts = cp.exp(cp.multiply(-np.arange(1, periods + 1), yields + shock))
    shocks = [
        cp.norm_inf(shock) <= 0.02,
        cp.norm1(shock) <= 0.9,
        cp.sum_squares(cp.diff(shock)) <= 1e-6,
    ]
    worst_value = dsp.saddle_min(dsp.saddle_inner(discounts, flows.T @ holdings), shocks)

    turnover = cp.norm1(cp.multiply(prices, holdings) - BUDGET * market) / 2
    invested = prices @ holdings == BUDGET
    nominal = cp.Problem(cp.Minimize(turnover), [invested])
    robust = cp.Problem(cp.Minimize(turnover), [invested, worst_value >= FLOOR])

    table = Table(f"Bond portfolio with a worst-case value of at least {FLOOR}", decimals=2)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        figures = {"turnover": turnover.value, "worst-case value": worst_value.value}
        table.add(name, problem, figures)
        table.draw(name, "holdings of each bond", holdings.value)
    return table
