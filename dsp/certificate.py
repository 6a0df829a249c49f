"""Checking a claimed saddle point, to a tolerance that follows the scale of the payoff."""

from typing import Any

import cvxpy as cp
import numpy as np

from dsp.game import Game
from rules import adapter
from rules.atom import SaddleAtom
from rules.casting import MAXIMIZER, MINIMIZER
from rules.data import violation
from rules.errors import DSPError
from rules.evaluation import best_response
from rules.extremum import Extremum
from rules.feasibility import Point
from rules.trees import dense, evaluate


def magnitude(payoff: cp.Expression, point: Point) -> float:
    """The size of the payoff near a point if nothing in it cancelled.

    The value alone is no guide: that of a fair game is zero whatever the stakes.
    """

    def size(node: cp.Expression) -> Any:
        if isinstance(node, cp.Variable):
            return np.abs(dense(point.get(node.id, np.zeros(node.shape)))) + 1 / node.size
        if not node.args and not isinstance(node, Extremum):
            return abs(adapter.stored_value(node))
        if isinstance(node, adapter.AffAtom) or (
            isinstance(node, SaddleAtom) and node.is_bilinear()
        ):
            return abs(node.numeric([size(arg) for arg in node.args]))
        if not isinstance(node, adapter.Atom) or isinstance(node, Extremum | cp.perspective):
            return np.ones(node.shape)
        near = np.abs(evaluate(node, point)) + 1 / node.size if point else np.inf
        try:
            apart = np.abs(node.numeric([size(arg) for arg in node.args]))
        except (ValueError, np.linalg.LinAlgError):
            apart = np.inf
        found = np.fmin(
            near,
            np.where(apart > 0, np.maximum(apart, near - 1 / node.size if point else 0), np.inf),
        )
        return np.where(np.isfinite(found), found, 1.0)

    with np.errstate(all="ignore"):
        total = float(np.sum(size(payoff)))
    return total if 0 < total < np.inf else 1.0


def tolerance(eps: float, value: float, size: float) -> float:
    return eps * max(abs(value), min(size, 1.0), 1e-3 * size)


def is_feasible(game: Game, point: Point, eps: float) -> bool:
    constraints = [c for listed in game.constraints.values() for c in listed]
    return all(violation(constraint, point) <= eps for constraint in constraints)


def payoff_at(game: Game, point: Point) -> float:
    with np.errstate(all="ignore"):
        return float(np.sum(evaluate(game.payoff, point)))


def bounds_at(game: Game, point: Point) -> tuple[float, float]:
    """What each player's point guarantees: the payoffs at the two best responses to them."""
    try:
        losses = [best_response(game.opposition(p), point) for p in (MAXIMIZER, MINIMIZER)]
    except (DSPError, cp.SolverError):
        return -np.inf, np.inf
    if not all(loss.is_accurate for loss in losses):
        return -np.inf, np.inf
    return -float(np.sum(losses[0].value)), float(np.sum(losses[1].value))
