"""The scale of a payoff."""

from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.trees import children_first, dense, evaluate
from rules.language.atom import SaddleAtom
from rules.language.extremum import Extremum
from rules.numeric.feasibility import Point


def magnitude(payoff: cp.Expression, point: Point) -> float:
    """The size of the payoff near a point, which may be empty, if nothing in it cancelled.

    The value alone is no guide: that of a fair game is zero whatever the stakes. Variables count
    by their absolute values, with a little added so that a solution at zero has a scale too.
    """
    sizes: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in children_first(payoff, _has_formula):
            if isinstance(node, cp.Variable):
                size = np.abs(point.get(node.id, np.zeros(node.shape))) + 1 / node.size
            elif isinstance(node, adapter.Leaf):
                size = abs(adapter.stored_value(node))
            elif not _has_formula(node):
                size = np.ones(node.shape)
            elif isinstance(node, adapter.AffAtom) or (
                isinstance(node, SaddleAtom) and node.is_bilinear()
            ):
                size = abs(node.numeric([sizes[id(arg)] for arg in node.args]))
            else:
                size = _nonlinear(node, [sizes[id(arg)] for arg in node.args], point)
            sizes[id(node)] = size
        total = float(np.sum(sizes[id(payoff)]))
    return total if 0 < total < np.inf else 1.0


def _has_formula(node: cp.Expression) -> bool:
    return isinstance(node, adapter.Atom) and not isinstance(node, Extremum | cp.perspective)


def _nonlinear(atom: cp.Expression, sizes: list[Any], point: Point) -> Any:
    """The atom at the sizes of its arguments, held to within a little of its size at the point."""
    try:
        size = np.abs(dense(atom.numeric(sizes)))
    except (ValueError, np.linalg.LinAlgError):
        size = np.ones(atom.shape)
    size = np.where(np.isfinite(size), size, 1.0)
    if not point or any(
        not _has_formula(n) and not isinstance(n, adapter.Leaf)
        for n in children_first(atom, _has_formula)
    ):
        return size
    actual = np.nan_to_num(np.abs(dense(evaluate(atom, point))), posinf=0.0)
    return np.clip(size, actual, actual + 1 / atom.size)
