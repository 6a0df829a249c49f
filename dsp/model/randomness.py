"""Expectations and probabilities, as a modeller writes them."""

from __future__ import annotations

from typing import Any

import cvxpy as cp

from dsp.model.variables import LocalVariable
from rules.base import adapter
from rules.base.data import ExpressionLike, as_expression
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import nodes
from rules.language.extremum import Extremum
from rules.language.randomness import Chosen, Expectation, Probability


def expectation(f: ExpressionLike) -> cp.Expression:
    """The mean of `f`, whose local variables are random with a distribution known only in part.

    In the function of `saddle_max`, `saddle_min` or `for_all`, the mean is taken under the worst
    distribution that the set allows. In the set, a constraint on an expectation bounds a moment,
    and a plain constraint says which values can occur.

    Parameters
    ----------
    f : Expression
        Of any shape. In the function, anything that `for_all` takes; see docs/distributions.md.

    Returns
    -------
    Expression
        Of the shape of `f`. It is `f` itself if `f` has no local variable.

    Examples
    --------
    Demand is from 0 to 40, with a mean of 10. At worst it is 40 a quarter of the time, and a
    stock of 20 is then short by 20.

    >>> demand = dsp.LocalVariable()
    >>> known = [demand >= 0, demand <= 40, dsp.expectation(demand) == 10]
    >>> short = dsp.saddle_max(dsp.expectation(cp.pos(demand - 20)), known)
    >>> print(f"{short.value:.2f}")
    5.00
    """
    f = f if isinstance(f, cp.Expression) else as_expression(f, "expectation")
    return Expectation(f) if any(map(_may_be_random, nodes([f]))) else f


def _may_be_random(node: Any) -> bool:
    """An extremum gives up a variable that it ranges over only for want of a set."""
    if isinstance(node, Extremum):
        return bool(node.unclaimed or node.tentative)
    return isinstance(node, LocalVariable | Chosen)


def probability(constraint: cp.Constraint) -> cp.Expression:
    """The probability that an inequality holds, for a chance constraint.

    ``for_all(probability(constraint) >= level, the_set)`` asks for that level under every
    distribution of the set. It is exact for one row that is affine in the random variables, under
    bounds on their values and moments. Most other cases need ``exact=False`` in the `for_all`,
    and are then safe but may be conservative; see docs/distributions.md.

    Parameters
    ----------
    constraint : Constraint
        Made with ``<=`` or ``>=``. If it has several entries, the event is that all of them hold.

    Returns
    -------
    Expression
        A scalar, to be compared with a level inside `for_all`.

    Examples
    --------
    To be 90% sure, whatever the distribution, takes three standard deviations above the mean.

    >>> stock, need = cp.Variable(), dsp.LocalVariable()
    >>> known = dsp.sets.moments(need, mean=100, covariance=30**2)
    >>> enough = dsp.for_all(dsp.probability(need <= stock) >= 0.9, known)
    >>> print(f"{cp.Problem(cp.Minimize(stock), [enough]).solve():.0f}")
    190
    """
    if not isinstance(constraint, adapter.Inequality | cp.NonNeg):
        raise DataError(
            f"probability takes one constraint made with <= or >=, not {describe(constraint)}."
        )
    return Probability(-constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr)
