"""Sets without interior, written with equalities. Their duals would otherwise not be attained."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.trees import parameters_of
from rules.language.divergence import DivergenceBound
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, blocks
from rules.sparse.systems import complement
from rules.terms.cones import ZERO, Exponential, Rotated
from rules.terms.regions import Condition, Member, Region, nonnegative


@rule
def divergence_of_zero(term: Condition, bound: DivergenceBound) -> Term | None:
    """divergence(w, c) <= 0  ->  w == c"""
    radius = bound.args[1]
    if not isinstance(radius, cp.Constant) and parameters_of([radius]):
        return None
    return Condition(bound.weights == bound.center) if radius.value == 0 else None


@rule
def flat_exponential(term: Member, cone: Exponential) -> Term | None:
    """(x, y, 0) in the exponential cone  ->  y == 0 and x <= 0"""
    (flat_,) = _zero_rows(term)[:, 2].nonzero()
    if not len(flat_):
        return None
    return _on_face(term, flat_, 3 * flat_ + 1, -term.point.take(3 * flat_))


@rule
def flat_rotated(term: Member, cone: Rotated) -> Term | None:
    """(s, 0, w) in the rotated cone  ->  w == 0 and s >= 0"""
    (flat_,) = np.nonzero(_zero_rows(term)[:, :2].any(axis=1))
    if not len(flat_):
        return None
    rows = blocks(flat_, cone.dimension).reshape(len(flat_), -1)
    return _on_face(term, flat_, rows[:, 2:].ravel(), term.point.take(rows[:, :2].ravel()))


def _zero_rows(member: Member) -> Ints:
    return ~member.point.rows_with(member.point.values != 0).reshape(-1, member.set.dimension)


def _on_face(member: Member, points: Ints, zeros: Ints, signed: Affine) -> Region:
    dimension = member.set.dimension
    rest = member.point.take(blocks(complement(points, member.point.size // dimension), dimension))
    face = Member(ZERO, member.point.take(zeros)), nonnegative(signed)
    return Region((Member(member.set, rest), *face))
