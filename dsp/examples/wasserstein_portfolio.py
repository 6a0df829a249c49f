"""A portfolio of low mean loss and CVaR, from few samples, with the radius picked on held-out ones.

The radius is a Parameter, so the rules run once for the whole sweep.
"""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

ASSETS, TAIL, AVERSION = 10, 0.2, 10
RADII = [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]


def returns(days: int, seed: int) -> np.ndarray:
    """One market factor. The later assets earn more and vary more."""
    rng, rank = np.random.default_rng(seed), np.arange(1, ASSETS + 1)
    return rng.normal(0, 0.02, (days, 1)) + rng.normal(0.03 * rank, 0.025 * rank, (days, ASSETS))


def score(weights: np.ndarray, samples: np.ndarray) -> float:
    losses = np.sort(-samples @ weights)
    return float(losses.mean() + AVERSION * losses[-round(TAIL * len(losses)) :].mean())


def run() -> Table:
    train, held_out, future = returns(50, 0), returns(100, 1), returns(20_000, 2)

    weights, level = cp.Variable(ASSETS, nonneg=True, name="weights"), cp.Variable(name="level")
    r, radius = dsp.LocalVariable(ASSETS, name="returns"), cp.Parameter(nonneg=True, name="radius")
    loss = -r @ weights
    risk = loss + AVERSION * (level + cp.pos(loss - level) / TAIL)
    nearby = [*sets.wasserstein(r, train, radius, norm=1), r >= -1]
    worst = dsp.saddle_max(dsp.expectation(risk), nearby)
    problem = cp.Problem(cp.Minimize(worst), [cp.sum(weights) == 1])

    def held_out_score(value: float) -> float:
        radius.value = value
        problem.solve()
        return score(weights.value, held_out)

    table = Table("Portfolio over a Wasserstein ball, with a validated radius", decimals=3)
    for name, radius.value in [("nominal", 0), ("robust", min(RADII, key=held_out_score))]:
        problem.solve()
        figures = {
            "radius": radius.value,
            "promised mean loss + 10 CVaR": problem.value,
            "the same on the held-out days": score(weights.value, held_out),
            "the same in the future": score(weights.value, future),
        }
        table.add(name, problem, figures)
        table.draw(name, "weight of each asset", weights.value)
    return table
