"""A zero-sum game: we pick a row, the opponent picks a column, and we pay that entry."""

import cvxpy as cp
import numpy as np

import dsp
from dsp import sets
from dsp.examples.table import Table

PAYMENTS = np.array([[1, 2], [3, 1]])


def run() -> Table:
    rows, columns = PAYMENTS.shape
    ours, theirs = cp.Variable(rows), cp.Variable(columns)
    mixed = sets.simplex(ours)

    # The nominal player expects the opponent to choose at random.
    average = ours @ PAYMENTS.mean(axis=1)
    nominal = cp.Problem(cp.Minimize(average), mixed)

    objective = dsp.MinimizeMaximize(dsp.inner(ours, PAYMENTS @ theirs))
    robust = dsp.SaddlePointProblem(objective, mixed + sets.simplex(theirs))

    table = Table("Matrix game", decimals=4)
    for name, problem in [("nominal", nominal), ("robust", robust)]:
        problem.solve()
        figures = {
            "payment to a random opponent": average.value,
            "payment to the best opponent": max(ours.value @ PAYMENTS),
        }
        table.add(name, problem, figures)
        table.draw(name, "probability of each row", ours.value)
    return table
