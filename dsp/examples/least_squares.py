"""Least squares when the whole matrix may be off by a bounded amount."""

import cvxpy as cp
import numpy as np

import dsp
from dsp.examples.table import Table

DOUBT = 0.3


def run() -> Table:
    rng = np.random.default_rng(0)
    A = np.vander(np.linspace(0, 1, 30), 6)
    b = A @ np.array([0, 0, 2, -3, 1, 1]) + 0.1 * rng.normal(size=30)

    x, error = cp.Variable(6, name="x"), dsp.LocalVariable(A.shape, name="error")
    worst = dsp.saddle_max(cp.norm2((A + error) @ x - b), [cp.sigma_max(error) <= DOUBT])

    nominal = cp.Problem(cp.Minimize(cp.norm2(A @ x - b)))
    robust = cp.Problem(cp.Minimize(worst))

    table = Table("Least squares with an uncertain matrix", decimals=3)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        figures = {"residual": np.linalg.norm(A @ x.value - b), "worst-case residual": worst.value}
        table.add(name, problem, figures)
        table.draw(name, "fitted value at each point", A @ x.value)
    return table
