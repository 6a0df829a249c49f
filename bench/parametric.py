"""Models with Parameters, each beside a hand-written DPP problem, for timing re-solves."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from bench.workloads import Models
from bench.workloads.portfolios import stocks


@dataclass(frozen=True)
class Parametric:
    models: Models
    update: Callable[[int], None]  # gives the Parameters the values that belong to a seed


def game(n: int = 30) -> Parametric:
    """A saddle point problem whose payoff matrix changes."""
    C = cp.Parameter((n, n))

    def saddle(dsp: ModuleType) -> Any:
        x, y = cp.Variable(n), cp.Variable(n)
        simplices = [x >= 0, cp.sum(x) == 1, y >= 0, cp.sum(y) == 1]
        return dsp.SaddlePointProblem(dsp.MinimizeMaximize(dsp.inner(x, C @ y)), simplices)

    def hand() -> cp.Problem:
        x, t = cp.Variable(n), cp.Variable()
        return cp.Problem(cp.Minimize(t), [C.T @ x <= t, x >= 0, cp.sum(x) == 1])

    def update(seed: int) -> None:
        C.value = np.random.default_rng(seed).normal(size=(n, n))

    return Parametric(Models(saddle, hand), update)


def portfolio(n: int = 500) -> Parametric:
    """An extremum with one Parameter in its function and one in its set."""
    nominal, spread = stocks(n)
    mean, budget = cp.Parameter(n), cp.Parameter(nonneg=True)

    def saddle(dsp: ModuleType) -> cp.Problem:
        x, z = cp.Variable(n, nonneg=True), dsp.LocalVariable(n)
        gain = dsp.inner(mean + cp.multiply(spread, z), x)
        worst = dsp.saddle_min(gain, [cp.norm_inf(z) <= 1, cp.norm1(z) <= budget])
        return cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1])

    def hand() -> cp.Problem:
        x, p, q = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True), cp.Variable(nonneg=True)
        worst = mean @ x - cp.sum(p) - budget * q
        return cp.Problem(cp.Maximize(worst), [cp.sum(x) == 1, p + q >= cp.multiply(spread, x)])

    def update(seed: int) -> None:
        rng = np.random.default_rng(seed)
        mean.value = nominal * rng.uniform(0.9, 1.1, n)
        budget.value = np.sqrt(n) * rng.uniform(0.5, 1.5)

    return Parametric(Models(saddle, hand), update)


PARAMETRIC: dict[str, Callable[[], Parametric]] = {"game": game, "portfolio": portfolio}
