"""The support function of each kind of set. For a cone it is the indicator of the polar cone."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base.errors import DisciplineError
from rules.base.text import describe
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints
from rules.sparse.reader import read
from rules.terms.cones import (
    ZERO,
    Box,
    Budget,
    ClosedForm,
    Exponential,
    Nonnegative,
    OneNorm,
    PNorm,
    Power,
    Rotated,
    SecondOrder,
    Semidefinite,
    Zero,
)
from rules.terms.forms import Support
from rules.terms.functions import Lifted, Linear, Payoff, Scale, Use, Weights
from rules.terms.points import zipped
from rules.terms.regions import Member, nonnegative


@rule
def zero_dual(term: Support, cone: Zero) -> Term:
    """support({0}, d)  ->  0"""
    return Linear(Affine.zeros(term.size))


@rule
def nonnegative_dual(term: Support, cone: Nonnegative) -> Term:
    """support(nonnegative cone, d)  ->  0 where -d >= 0"""
    return term.indicator(cone)


@rule
def second_order_dual(term: Support, cone: SecondOrder) -> Term:
    """support(second-order cone, d)  ->  0 where -d is in the second-order cone"""
    return term.indicator(cone)


@rule
def rotated_dual(term: Support, cone: Rotated) -> Term:
    """support(rotated cone, d)  ->  0 where -d is in the rotated cone"""
    return term.indicator(cone)


@rule
def semidefinite_dual(term: Support, cone: Semidefinite) -> Term:
    """support(PSD cone, d)  ->  0 where -d is PSD, with its off-diagonal entries halved

    An entry of the triangle stands for two of the matrix, and so counts twice.
    """
    i, j = np.tril_indices(cone.order)
    return term.indicator(
        cone, term.direction * np.tile(np.where(i == j, -1, -0.5), len(term.rows))
    )


@rule
def exponential_dual(term: Support, cone: Exponential) -> Term:
    """support(exponential cone, (u, v, w))  ->  0 where (v - u, u, -w) is in that cone"""
    count = len(term.rows)
    u, v, w = (term.direction.take(np.arange(k, 3 * count, 3)) for k in range(3))
    return term.indicator(cone, zipped(count, v - u, u, -w))


@rule
def power_dual(term: Support, cone: Power) -> Term:
    """support(power cone of a, (u, w))  ->  0 where -(u / a, w) is in the power cone of a"""
    scales = np.column_stack([1 / cone.exponents, np.ones(len(term.rows))])
    return term.indicator(cone, term.direction * -scales.ravel())


@rule
def one_norm_dual(term: Support, cone: OneNorm) -> Term:
    """support(cone of the 1-norm, (s, d))  ->  0 where |d_i| <= -s"""
    s, d, owners = _head_and_tail(term)
    return Lifted(Linear(Affine.zeros(term.size)), _dominates(-s.take(owners), d, -s))


@rule
def pnorm_dual(term: Support, cone: PNorm) -> Term:
    """support(cone of the p-norm, d)  ->  0 where -d is in that of the q-norm, 1/p + 1/q = 1"""
    return term.indicator(PNorm(cone.dimension, cone.p / (cone.p - 1)))


@rule
def budget_support(term: Support, budget: Budget) -> Term:
    """support(budget set of r, (s, d))  ->  inf <r, p> over p >= 0, s <= 0 and |d_i| <= p_i - s"""
    s, d, owners = _head_and_tail(term)
    p = Affine.fresh(d.size, "p")
    value = (p * budget.radii.ravel()).scatter(term.rows[owners], term.size)
    return Lifted(Linear(value), _dominates(p - s.take(owners), d, p, -s))


def _head_and_tail(term: Support) -> tuple[Affine, Affine, Ints]:
    heads, tails = term.direction.heads_and_tails(term.set.dimension)
    return heads, tails, np.arange(heads.size).repeat(term.set.dimension - 1)


def _dominates(bound: Affine, d: Affine, *nonnegatives: Affine) -> Member:
    """|d| <= bound, with one inequality where the sign of d is known."""
    up, down = d.signs()
    above, below = (up | ~down).nonzero()[0], (~up).nonzero()[0]
    return nonnegative(
        Affine.concat([(bound - d).take(above), (bound + d).take(below), *nonnegatives])
    )


@rule
def box_support(term: Support, box: Box) -> Term:
    """support([l, u], d)  ->  a d + max((l - a) d, (u - a) d), or u d or l d where d has a sign

    Here a is the point of the interval that is nearest to zero, so that nothing cancels.
    """
    d = term.direction.collected()
    up, down = d.signs()
    a = np.where(up, box.upper, np.where(down, box.lower, np.clip(0, box.lower, box.upper)))
    value = (d * a).collected().scatter(term.rows, term.size)
    (open_,) = (~up & ~down & (box.lower < box.upper)).nonzero()
    if not len(open_):
        return Linear(value)
    ends = [(end - a)[open_] for end in (box.lower, box.upper)]
    p, width, d = Affine.fresh(len(open_), "p"), np.maximum(-ends[0], ends[1]), d.take(open_)
    value += (p * width).scatter(term.rows[open_], term.size)
    gaps = [p - (d * (end / width)).collected() for end in ends]
    return Lifted(Linear(value), nonnegative(Affine.concat(gaps)))


@rule
def closed_form_support(term: Support, known: ClosedForm) -> Term:
    """support(a set with a closed form, d)  ->  that closed form at d"""
    directions = [cp.Variable(known.shape, name="d") for _ in term.rows]
    values = [known.support(d) for d in directions]
    if not values[0].is_convex() or values[0].size != 1:
        raise DisciplineError(f"the support function {describe(values[0])} is not a convex scalar.")
    body = Scale(Weights.placing(term.rows, term.size), Payoff(cp.hstack(values), Use()))
    return Lifted(body, Member(ZERO, Affine.concat([*map(read, directions)]) - term.direction))
