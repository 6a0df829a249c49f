"""How far an expression of the local variables reaches over an extremum's set."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import normalize
from rules.base import registry
from rules.base.errors import ValuesNeeded
from rules.base.trees import parameters_of
from rules.language.atom import flat
from rules.language.extremum import Extremum, value_at
from rules.sparse.indices import Floats
from rules.sparse.reader import read
from rules.terms.recognition import Bounds
from rules.terms.regions import Conic

# Relative to the size of the quantity. A solver finds the end of a set to about this.
_TOLERANCE = 1e-7


def conic_set(extremum: Extremum) -> Any:
    """The set as points in cones, by the rules in force."""
    return normalize(Conic(extremum.region()), registry.current())


def extent(expression: cp.Expression, extremum: Extremum) -> tuple[Floats, Floats]:
    """The least and the largest value of each entry, in column-major order. It costs solves."""
    return -_largest(-expression, extremum), _largest(expression, extremum)


def _largest(expression: cp.Expression, extremum: Extremum) -> Floats:
    return np.ravel(value_at(extremum.over(flat(expression)), {}), order="F")


def keeps_sign(expression: cp.Expression, extremum: Extremum) -> bool:
    """Whether an expression is nowhere negative on the set. Plain bounds spare the solve."""
    if expression.is_nonneg():
        return True
    function = read(expression).collected()
    if expression.parameters():
        raise ValuesNeeded(expression.parameters())
    if function.functions:
        return expression.is_convex() and bool((_largest(-expression, extremum) <= 0).all())
    lower = Bounds(conic_set(extremum)).least(function)
    (open_,) = (lower < 0).nonzero()
    if not len(open_):
        return True
    if parameters := parameters_of([*extremum.constraints, *extremum.bounds]):
        raise ValuesNeeded(parameters)
    lower = -_largest(-flat(expression)[open_], extremum)
    if (lower >= 0).all() or np.isinf(lower).any():
        return bool((lower >= 0).all())
    upper = _largest(flat(expression)[open_], extremum)
    size = np.where(np.isfinite(upper) & (upper > 0), upper, np.abs(function.values).max())
    return bool((lower >= -_TOLERANCE * size).all())
