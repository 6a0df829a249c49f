"""Models with Parameters, each beside a hand-written DPP problem, for timing re-solves."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from bench.workloads import Models
from bench.workloads.games import matrix_game
from bench.workloads.portfolios import budgeted, stocks


@dataclass(frozen=True)
class Parametric:
    models: Models
    update: Callable[[int], None]  # gives the Parameters the values that belong to a seed


def game(n: int = 30) -> Parametric:
    """A saddle point problem whose payoff matrix changes."""
    C = cp.Parameter((n, n))

    def update(seed: int) -> None:
        C.value = np.random.default_rng(seed).normal(size=(n, n))

    return Parametric(matrix_game(C), update)


def portfolio(n: int = 500) -> Parametric:
    """An extremum with one Parameter in its function and one in its set."""
    nominal, spread = stocks(n)
    mean, budget = cp.Parameter(n), cp.Parameter(nonneg=True)

    def update(seed: int) -> None:
        rng = np.random.default_rng(seed)
        mean.value = nominal * rng.uniform(0.9, 1.1, n)
        budget.value = np.sqrt(n) * rng.uniform(0.5, 1.5)

    return Parametric(budgeted(mean, spread, budget), update)


PARAMETRIC: dict[str, Callable[[], Parametric]] = {"game": game, "portfolio": portfolio}
