"""Inequalities with an infinite bound."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.terms.cones import Nonnegative
from rules.terms.regions import Member, nonnegative


@rule
def drop_infinite_bounds(term: Member, cone: Nonnegative) -> Term | None:
    """a + inf >= 0  ->  nothing, and a - inf >= 0  ->  -1 >= 0, row by row"""
    point = term.point
    infinite = np.isinf(point.values)
    if not infinite.any() or not point.numbers[infinite].all():
        return None
    offset = point.offset
    never = Affine.constant(-np.ones(int((offset == -np.inf).any())))
    return nonnegative(Affine.concat([point.take(np.isfinite(offset).nonzero()[0]), never]))
