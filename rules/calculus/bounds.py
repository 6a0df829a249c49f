"""Inequalities with an infinite bound."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.indices import present
from rules.sparse.symbols import owner_of
from rules.terms.cones import Nonnegative
from rules.terms.functions import Combination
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


@rule
def empty_infinite_rows(term: Combination) -> Term | None:
    """f + inf  ->  inf, and f - inf  ->  -inf, row by row, so that f restricts nothing"""
    function = term.function
    infinite = np.isinf(function.values)
    if not infinite.any():
        return None
    infinite &= function.numbers
    kept = infinite | ~function.rows_with(infinite)[function.rows]
    if kept.all():
        return None
    rest = function.pick(kept)
    gone = set(present(owner_of(function.columns))) - set(present(owner_of(rest.columns)))
    return term.replace(function=rest.without(gone - {0}))
