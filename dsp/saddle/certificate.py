"""Checking the saddle point that one solve claims.

The back end's dual residual shows that the maximizer is a saddle strategy. What is checked here is
that it was read back right: it is feasible, and the payoff there is the value.
"""

import cvxpy as cp
import numpy as np

from dsp.saddle.game import Game
from rules.backend.route import Result
from rules.base import adapter
from rules.base.data import holds, violation
from rules.base.errors import EmptySetError
from rules.base.trees import dense, evaluate
from rules.language.casting import MAXIMIZER, MINIMIZER
from rules.numeric.evaluation import Response, probe_values
from rules.numeric.feasibility import Point
from rules.sparse.symbols import Probe


def is_within(gap: float, eps: float, *results: Result) -> bool:
    """Whether two bounds on the value are close enough."""
    size = max(max(abs(result.value), result.size) for result in results)
    return bool(np.isfinite(gap) and gap <= eps * size)


def certify(game: Game, result: Result, eps: float) -> tuple[Point, float] | None:
    """Both players' points and the gap, from the minimizer's problem alone, if they hold."""
    is_checked = result.status == cp.OPTIMAL and result.residual <= eps  # some duals are rough
    point = _read(game, result, eps) if is_checked else None
    if point is None:
        return None
    with np.errstate(all="ignore"):
        gap = abs(result.value - float(np.sum(evaluate(game.payoff, point))))
    holds = is_within(gap, eps, result) and is_feasible(game, MAXIMIZER, point, eps)
    return (point, gap) if holds else None


def _read(game: Game, result: Result, eps: float) -> Point | None:
    found = probe_values(game.side(MINIMIZER).backend().program, result)
    if found is None:
        return None
    probes = [(Probe(p.size, p.rows * 0, p.targets), values) for p, values in found]
    response = Response(game.opposition(MINIMIZER), 0.0, probes)
    point = {v.id: dense(adapter.stored_value(v)) for v in game.variables[MINIMIZER]}
    for variable in game.variables[MAXIMIZER]:
        try:
            value = response.point(variable).reshape(variable.shape, order="F")
        except EmptySetError:
            return None
        point[variable.id] = kept = dense(adapter.project(variable, value))
        if kept is not value and np.abs(kept - value).max() > eps * max(1, np.abs(value).max()):
            return None
    return point


def is_feasible(game: Game, player: int, point: Point, eps: float) -> bool:
    return all(violation(c, point) <= eps or holds(c, point, eps) for c in game.constraints[player])
