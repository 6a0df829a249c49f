"""One state feedback for a polytope of systems: a pendulum of uncertain length and friction."""

import itertools
from typing import Any

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

LOW, HIGH, RATE = np.array([2.0, 0.0]), np.array([12.0, 1.0]), 1.0
PUSH = np.array([[0.0], [1.0]])


def system(a: Any) -> Any:
    """The matrix A of dx/dt = A x + PUSH u, for a = (gravity / length, friction)."""
    return np.eye(2, k=1) + a[0] * np.eye(2, k=-1) - a[1] * np.diag([0.0, 1])


def run() -> Table:
    # With the gain K = Y Q^-1, the function x'Q^-1 x falls at least at twice the rate.
    Q, Y = cp.Variable((2, 2), symmetric=True, name="Q"), cp.Variable((1, 2), name="Y")

    def decays(a: Any) -> cp.Constraint:
        change = system(a) @ Q + PUSH @ Y + RATE * Q
        return change + change.T << 0

    a, effort = dsp.LocalVariable(2, name="a"), cp.Minimize(cp.norm(Y, "fro"))
    nominal = cp.Problem(effort, [Q >> np.eye(2), decays((LOW + HIGH) / 2)])
    robust = cp.Problem(effort, [Q >> np.eye(2), dsp.for_all(decays(a), sets.box(a, LOW, HIGH))])

    table = Table("A controller for a polytope of systems", decimals=3)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve(solver=cp.CLARABEL)
        gain = Y.value @ np.linalg.inv(Q.value)
        corners = itertools.product(*zip(LOW, HIGH, strict=True))
        rates = [-np.linalg.eigvals(system(c) + PUSH @ gain).real.max() for c in corners]
        table.add(
            name,
            problem,
            {"size of the gain": np.linalg.norm(gain), "slowest decay rate": min(rates)},
        )
        table.draw(name, "decay rate at each corner of the box", rates)
    return table
