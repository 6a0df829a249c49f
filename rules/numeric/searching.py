"""Looking for the worst point of a function that is convex in the uncertainty, by local ascent."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base.trees import by_variable, dense, evaluate
from rules.language.atom import flat
from rules.language.extremum import Extremum
from rules.sparse.indices import Floats

_STEPS = 20


def search(
    fixed: Extremum, starts: int, respond: Callable[[Extremum], Any]
) -> tuple[Floats, Floats]:
    """For each entry, the largest value found and its point, with the variables end to end.

    `fixed` holds no decision. Each step goes to the point of the set that is best for the gradient.
    """
    variables, sign = fixed.local_variables, 1 if fixed.maximizes else -1
    vector = cp.hstack([*map(flat, variables)])

    def value(point: Floats) -> Floats:
        known = by_variable(variables, point)
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                sign * dense(evaluate(fixed.payoff, known)).ravel("F"), nan=-np.inf
            )

    def farthest(directions: Floats) -> Floats:
        response = respond(fixed.over(directions @ vector))
        return np.nan_to_num(np.hstack([response.point(variable) for variable in variables]))

    points = farthest(np.random.default_rng(0).normal(size=(starts, vector.size)))
    steps = 1e-6 * np.diag(np.maximum(np.ptp(points, axis=0), 1e-6 * np.abs(points).max()) + 1e-300)
    rows = np.arange(fixed.size).repeat(starts)
    points = np.tile(points, (fixed.size, 1))
    best = np.array([value(point)[row] for point, row in zip(points, rows, strict=True)])
    for _ in range(_STEPS):
        pairs = zip(points, rows, best, strict=True)
        slopes = np.array([[value(p + step)[row] - at for step in steps] for p, row, at in pairs])
        moved = farthest(np.nan_to_num(slopes / steps.diagonal(), posinf=0, neginf=0))
        found = np.array([value(point)[row] for point, row in zip(moved, rows, strict=True)])
        better = found > best + 1e-9 * np.abs(best)
        if not better.any():
            break
        points[better], best[better] = moved[better], found[better]
    winners = best.reshape(fixed.size, starts).argmax(axis=1) + np.arange(fixed.size) * starts
    return sign * best[winners], points[winners]
