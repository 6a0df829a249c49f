"""The cones of common atoms, written down directly. CVXPY finds the same sets, more slowly."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import adapter
from rules.base.trees import has_affine_arguments
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, read
from rules.terms.cones import EXPONENTIAL, OneNorm, SecondOrder
from rules.terms.points import along, second_order, zipped
from rules.terms.regions import Conic, Member, Sublevel, nonnegative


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
def sum_squares_sublevel(term: Sublevel, atom: adapter.quad_over_lin) -> Term | None:
    """sum_squares(e) <= c  ->  norm2(e) <= sqrt(c) for a number c, which solvers scale better"""
    vector, divisor = atom.args
    if (
        atom.size != 1
        or not has_affine_arguments(atom)
        or not divisor.is_constant()
        or divisor.parameters()
    ):
        return None
    root = _root(term.bound * float(np.sum(divisor.value)))
    return None if root is None or divisor.value <= 0 else Conic(second_order(root, read(vector)))


@rule(shortcut=True)
def square_sublevel(term: Sublevel, atom: adapter.Power) -> Term | None:
    """e^2 <= c  ->  |e| <= sqrt(c) for a number c, and (t + 1, t - 1, 2e) in the cone for any t"""
    if adapter.exponent(atom) != 2 or not has_affine_arguments(atom):
        return None
    value, t = read(atom.args[0]), term.bound
    if (root := _root(t)) is not None:
        return _between(value, root)
    one = Affine.constant(np.ones(t.size))
    return Conic(Member(SecondOrder(3), zipped(t.size, t + one, t - one, 2.0 * value)))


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
