"""The cones of common atoms, written down directly. CVXPY finds the same sets, more slowly."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rewrite import Term, rule
from rules.base import adapter
from rules.base.data import square_root
from rules.base.trees import dense, has_affine_arguments
from rules.language.atom import flat
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, read
from rules.terms.cones import EXPONENTIAL, OneNorm, PNorm
from rules.terms.points import along, rotated, second_order, zipped
from rules.terms.regions import Conic, Level, Member, Sublevel, Superlevel, nonnegative

# CVXPY factors a sparse matrix of a higher order than this, and keeps it sparse.
_LARGEST_DENSE = 500


def _vectors(atom: cp.Expression) -> Affine:
    """The argument of a reduction, one vector for each entry of the result."""
    return along(read(atom.args[0]), atom.args[0].shape, atom.axis)


def _between(value: Affine, bound: Affine) -> Term:
    return Conic(nonnegative(Affine.concat([bound - value, bound + value])))


@rule(shortcut=True)
def abs_sublevel(term: Sublevel, atom: cp.abs) -> Term | None:
    """|e| <= t  ->  -t <= e <= t"""
    return _between(read(atom.args[0]), term.bound) if has_affine_arguments(atom) else None


@rule(shortcut=True)
def norm_inf_sublevel(term: Sublevel, atom: cp.norm_inf) -> Term | None:
    """norm_inf(e) <= t  ->  -t <= e_i <= t"""
    if not has_affine_arguments(atom):
        return None
    repeated = np.arange(atom.size).repeat(atom.args[0].size // atom.size)
    return _between(_vectors(atom), term.bound.take(repeated))


@rule(shortcut=True)
def norm1_sublevel(term: Sublevel, atom: cp.norm1) -> Term | None:
    """norm1(e) <= t  ->  (t, e) in the cone of the 1-norm"""
    if not has_affine_arguments(atom):
        return None
    cone = OneNorm(1 + atom.args[0].size // atom.size)
    return Conic(Member(cone, zipped(atom.size, term.bound, _vectors(atom))))


@rule(shortcut=True)
def norm2_sublevel(term: Sublevel, atom: adapter.Pnorm) -> Term | None:
    """norm2(e) <= t  ->  (t, e) in the second-order cone"""
    if atom.p != 2 or not has_affine_arguments(atom):
        return None
    return Conic(second_order(term.bound, _vectors(atom)))


@rule(shortcut=True)
def pnorm_sublevel(term: Sublevel, atom: adapter.Pnorm) -> Term | None:
    """pnorm(e, p) <= t  ->  (t, e) in the cone of the p-norm, for a rational p that CVXPY keeps"""
    p = Fraction(atom.p).limit_denominator(1024)
    if p <= 1 or p == 2 or p != atom.p or atom.size > 1 or not has_affine_arguments(atom):
        return None
    point = Affine.concat([term.bound, read(atom.args[0])])
    return Conic(Member(PNorm(point.size, p), point))


@rule(shortcut=True)
def sum_squares_sublevel(term: Sublevel, atom: adapter.quad_over_lin) -> Term | None:
    """sum_squares(e) / y <= t  ->  (t, y / 2, e) in the rotated cone

    For numbers t and y it is norm2(e) <= sqrt(t y).
    """
    if atom.size != 1 or not has_affine_arguments(atom):
        return None
    return _squares_below(read(atom.args[0]), term.bound, read(atom.args[1]))


@rule(shortcut=True)
def quad_form_sublevel(term: Sublevel, atom: adapter.QuadForm) -> Term | None:
    """e'Pe <= t  ->  sum_squares(F'e) <= t, for numbers P = FF'"""
    return _factored(term, atom, 1.0)


@rule(shortcut=True)
def quad_form_superlevel(term: Superlevel, atom: adapter.QuadForm) -> Term | None:
    """e'Pe >= t  ->  sum_squares(F'e) <= -t, for numbers P = -FF'"""
    return _factored(term, atom, -1.0)


def _factored(term: Level, atom: cp.Expression, sign: float) -> Term | None:
    vector, matrix = atom.args
    if matrix.parameters() or not matrix.is_constant() or not has_affine_arguments(atom):
        return None
    value = matrix.value
    if sp.issparse(value) and vector.size > _LARGEST_DENSE:
        return None
    root, _ = square_root(sign * dense(value).reshape(vector.size, -1))
    if not root.any():
        return Conic(nonnegative(term.bound * sign))
    entries = read(root.T @ flat(vector))
    return _squares_below(entries, term.bound * sign, Affine.constant(np.ones(1)))


def _squares_below(vector: Affine, bound: Affine, divisor: Affine) -> Term:
    root, other = _root(bound), _root(divisor)
    if root is not None and other is not None:
        return Conic(second_order(root * other.offset, vector))
    return Conic(rotated(bound, divisor * 0.5, vector))


@rule(shortcut=True)
def square_sublevel(term: Sublevel, atom: adapter.Power) -> Term | None:
    """e^2 <= c  ->  |e| <= sqrt(c) for a number c, and (t, 1/2, e) in the rotated cone for any t"""
    if adapter.exponent(atom) != 2 or not has_affine_arguments(atom):
        return None
    value, t = read(atom.args[0]), term.bound
    if (root := _root(t)) is not None:
        return _between(value, root)
    return Conic(rotated(t, Affine.constant(np.full(t.size, 0.5)), value))


def _root(bound: Affine) -> Affine | None:
    if not bound.numbers.all() or (bound.offset < 0).any():
        return None
    return Affine.constant(np.sqrt(bound.offset))


@rule(shortcut=True)
def maximum_sublevel(term: Sublevel, atom: cp.maximum) -> Term:
    """maximum(e, f) <= t  ->  e <= t and f <= t"""
    reader = Reader()
    gaps = [term.bound - reader.broadcast(arg, atom.shape) for arg in atom.args]
    return Conic(nonnegative(Affine.concat(gaps)))


@rule(shortcut=True)
def exp_sublevel(term: Sublevel, atom: cp.exp) -> Term | None:
    """exp(e) <= t  ->  (e, 1, t) in the exponential cone"""
    if not has_affine_arguments(atom):
        return None
    one = Affine.constant(np.ones(atom.size))
    return Conic(Member(EXPONENTIAL, zipped(atom.size, read(atom.args[0]), one, term.bound)))


@rule(shortcut=True)
def rel_entr_sublevel(term: Sublevel, atom: cp.rel_entr) -> Term | None:
    """rel_entr(e, f) <= t  ->  (-t, e, f) in the exponential cone"""
    if not has_affine_arguments(atom):
        return None
    reader = Reader()
    e, f = (reader.broadcast(arg, atom.shape) for arg in atom.args)
    return Conic(Member(EXPONENTIAL, zipped(atom.size, -term.bound, e, f)))
