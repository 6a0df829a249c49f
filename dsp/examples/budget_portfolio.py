"""The portfolio of Bertsimas and Sim: 150 stocks, of which only a few disappoint at once."""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

STOCKS, GAMMA = 150, 5


def run() -> Table:
    rank = np.arange(1, STOCKS + 1)
    mean = 1.15 + 0.05 * rank / STOCKS
    spread = 0.05 / 450 * np.sqrt(2 * rank * STOCKS * (STOCKS + 1))

    weights = cp.Variable(STOCKS, nonneg=True, name="weights")
    surprise = dsp.LocalVariable(STOCKS, name="surprise")
    returns = mean + cp.multiply(spread, surprise)
    worst_return = dsp.saddle_min(returns @ weights, sets.budget(surprise, GAMMA))

    nominal = cp.Problem(cp.Maximize(mean @ weights), [cp.sum(weights) == 1])
    robust = cp.Problem(cp.Maximize(worst_return), [cp.sum(weights) == 1])

    table = Table("Bertsimas-Sim portfolio with a budget of uncertainty", decimals=5)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        figures = {"mean return": mean @ weights.value, "worst-case return": worst_return.value}
        table.add(name, problem, figures)
        table.draw(name, "weight of each stock", weights.value)
    return table
