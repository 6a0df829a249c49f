"""A constraint that must hold for all values, as a function that must be nowhere positive."""

from functools import partial

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import adapter
from rules.base.errors import DataError
from rules.base.text import describe
from rules.language.atom import flat
from rules.language.randomness import Probability, TailRisk
from rules.language.requirements import Requirement
from rules.terms.functions import Excess, Verbatim


@rule
def chance_excess(term: Excess, constraint: adapter.Inequality) -> Term | None:
    """probability(g <= 0) >= a  ->  the tail risk of g at the level a

    For one row g, probability(g <= 0) <= a is read as probability(g >= 0) >= 1 - a.
    """
    level, probability = constraint.args
    if isinstance(level, Probability) and probability.is_constant():
        if level.args[0].size > 1:
            raise DataError(
                f"{describe(constraint)} bounds the chance that several rows all hold, which has "
                "no convex counterpart. To keep each of them rare, bound each by itself."
            )
        level, probability = 1 - probability, Probability(-level.args[0])
    if not isinstance(probability, Probability) or level.size > 1 or not level.is_constant():
        return None
    check = partial(_check_level, level, describe(constraint), level is constraint.args[0])
    risk = TailRisk(probability.args[0], cp.sum(level))
    if level.parameters():
        Requirement([level], check).put_on([risk])
        return Verbatim(risk)
    check()
    return Verbatim(cp.max(probability.args[0]) if np.sum(level.value) == 1 else risk)


def _check_level(level: cp.Expression, constraint: str, is_floor: bool) -> None:
    if not 0 < (value := np.sum(level.value)) <= 1:
        allowed = "above 0 and at most 1" if is_floor else "at least 0 and below 1"
        given = value if is_floor else 1 - value
        raise DataError(f"the level in {constraint} must be {allowed}, not {given:g}.")


@rule
def inequality_excess(term: Excess, constraint: adapter.Inequality | cp.NonPos | cp.NonNeg) -> Term:
    """f <= g  ->  f - g"""
    return Verbatim(-constraint.expr if isinstance(constraint, cp.NonNeg) else constraint.expr)


@rule
def split_equality(term: Excess, constraint: adapter.Equality | cp.Zero) -> Term:
    """f == g  ->  (f - g, g - f); for complex sides, the larger of the two parts of each"""
    entries = flat(constraint.expr)
    if entries.is_complex():
        parts = cp.real(entries), cp.imag(entries)
        return Verbatim(cp.hstack([cp.maximum(*parts), -cp.minimum(*parts)]))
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
    if matrix.ndim != 2:
        return None
    return Verbatim(cp.lambda_max(-(matrix + (matrix.H if matrix.is_complex() else matrix.T)) / 2))
