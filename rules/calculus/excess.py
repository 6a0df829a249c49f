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


@rule
def cone_excess(term: Excess, constraint: cp.SOC) -> Term:
    """SOC(t, X)  ->  |X_i|_2 - t_i"""
    t, vectors = constraint.args
    sizes = cp.norm2(vectors, axis=constraint.axis) if vectors.ndim > 1 else cp.norm2(flat(vectors))
    return Verbatim(cp.reshape(sizes, t.shape, order="F") - t)


@rule
def matrix_excess(term: Excess, constraint: cp.PSD) -> Term | None:
    """M >> 0  ->  lambda_max(-(M + M') / 2)"""
    matrix = constraint.expr
    return Verbatim(cp.lambda_max(-(matrix + matrix.T) / 2)) if matrix.ndim == 2 else None
