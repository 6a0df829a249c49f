"""A constraint that must hold for all values, as a function that must be nowhere positive."""

import cvxpy as cp

from rewrite import Term, rule
from rules.base import adapter
from rules.language.atom import flat
from rules.terms.functions import Excess, Verbatim


@rule
def inequality_excess(term: Excess, constraint: adapter.Inequality | cp.NonPos | cp.NonNeg) -> Term:
    """f <= g  ->  f - g"""
    return Verbatim(-constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr)


@rule
def split_equality(term: Excess, constraint: adapter.Equality | cp.Zero) -> Term:
    """f == g  ->  (f - g, g - f)"""
    entries = flat(constraint.expr)
    return Verbatim(cp.hstack([entries, -entries]))
