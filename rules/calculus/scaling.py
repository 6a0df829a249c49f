"""Moving weights inwards, to the affine functions at the leaves."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.indices import distinct, join
from rules.terms.functions import Lifted, Linear, Pairing, Scale, Sum, Weights
from rules.terms.regions import EVERYWHERE, Attached, Clause, Implied, Region


@rule
def scale_sum(term: Scale, weights: Weights, part: Sum) -> Term:
    """W (f + g)  ->  W f + W g"""
    return Sum(tuple(Scale(weights, each) for each in part.parts))


@rule
def scale_linear(term: Scale, weights: Weights, part: Linear) -> Term:
    """W (A x + b)  ->  (W A) x + W b"""
    return Linear(weights(part.function))


@rule
def scale_pairing(term: Scale, weights: Weights, part: Pairing) -> Term:
    """a <F, G>  ->  <a F, G>, with a on the side that keeps the result DPP"""
    which, entries = join(weights.sources, part.rows, part.size)
    spread = weights.matrix.pick(which, np.arange(len(which)), len(which))
    left, right = part.left, part.right
    if left.factors is None:
        left, right = left.mix(spread, entries), right.take(entries)
    else:
        left, right = left.take(entries), right.mix(spread, entries)
    return Pairing(left, right, weights.matrix.rows[which], weights.matrix.size)


@rule
def scale_lifted(term: Scale, weights: Weights, part: Lifted) -> Term:
    """a inf_p sup_q f  ->  inf_p sup_q a f for a >= 0, and inf_q sup_p a f for a <= 0"""
    minimizer, maximizer = part.minimizer, part.maximizer
    if weights.negative:
        minimizer, maximizer = maximizer, minimizer
    matrix = weights.matrix
    if matrix.size > 1 or matrix.factors is not None or not matrix.values.any():
        minimizer, maximizer = _stated(minimizer), _stated(maximizer)
    if matrix.size > 1 and maximizer is not EVERYWHERE:
        attached = Attached(maximizer, distinct(matrix.rows)[0])
        maximizer = Region((attached,), getattr(maximizer, "variables", frozenset()))
    return Lifted(Scale(weights, part.body), minimizer, maximizer)


def _stated(region: Clause) -> Clause:
    """A lift whose weight may be zero implies nothing."""
    if not isinstance(region, Region) or Implied not in map(type, region.clauses):
        return region
    clauses = tuple(c.clause if isinstance(c, Implied) else c for c in region.clauses)
    return Region(clauses, region.variables)
