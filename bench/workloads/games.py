"""Matrix games: a tiny one that shows fixed costs, and a dense one that shows copying."""

from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from bench.workloads.registry import Models, workload


def game(n: int) -> Models:
    return matrix_game(np.random.default_rng(0).normal(size=(n, n)))


def matrix_game(C: Any) -> Models:
    """The game of a square payoff matrix, which may be a Parameter."""
    n = C.shape[0]

    def saddle(dsp: ModuleType) -> Any:
        x, y = cp.Variable(n), cp.Variable(n)
        simplices = [x >= 0, cp.sum(x) == 1, y >= 0, cp.sum(y) == 1]
        return dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, C @ y)), simplices)

    def hand() -> cp.Problem:
        x, t = cp.Variable(n), cp.Variable()
        return cp.Problem(cp.Minimize(t), [C.T @ x <= t, x >= 0, cp.sum(x) == 1])

    def rsome(rso: ModuleType) -> Any:
        model = rso.ro.Model()
        x, y = model.dvar(n), model.rvar(n)
        model.minmax((x @ C) @ y, y >= 0, y.sum() == 1)
        model.st(x >= 0, x.sum() == 1)
        return model

    return Models(saddle, hand, rsome)


@workload(10, others=(3, 30, 100), degree=2)
def small_game(n: int) -> Models:
    return game(n)


@workload(400, others=(50, 100, 200), degree=2)
def dense_game(n: int) -> Models:
    return game(n)
