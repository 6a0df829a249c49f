"""Expectations and probabilities, as a modeller writes them."""

from typing import Any

import cvxpy as cp

from dsp.model.variables import LocalVariable
from rules.base import adapter
from rules.base.data import as_expression
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import nodes
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Expectation, Probability


def expectation(f: Any) -> cp.Expression:
    """The mean of `f`, of any shape, over the local variables in it.

    It stands in the function of `saddle_max`, `saddle_min` or `for_all`, or in a set, where it
    bounds a moment.
    """
    f = f if isinstance(f, cp.Expression) else as_expression(f, "expectation")
    return Expectation(f) if any(map(_may_be_random, nodes([f]))) else f


def _may_be_random(node: Any) -> bool:
    """An extremum gives up a variable that it ranges over only for want of a set."""
    if isinstance(node, Extremum):
        return bool(node.unclaimed or node.tentative)
    return isinstance(node, LocalVariable | Chosen)


def probability(constraint: cp.Constraint) -> cp.Expression:
    """That all of an inequality holds, for `for_all(probability(c) >= level, the_set)`."""
    if not isinstance(constraint, adapter.Inequality | cp.NonNeg):
        raise DataError(
            f"probability takes one constraint made with <= or >=, not {describe(constraint)}."
        )
    return Probability(-constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr)
