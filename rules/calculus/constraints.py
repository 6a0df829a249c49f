"""Reading CVXPY's constraints as points in cones."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.base import adapter
from rules.base.data import fixed_value
from rules.base.errors import DataError
from rules.base.text import describe
from rules.base.trees import variables_of
from rules.language.species import Species, species
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, read
from rules.terms.cones import EXPONENTIAL, ZERO, Power, Rotated, SecondOrder
from rules.terms.functions import Combination, Lifted, Linear, Use
from rules.terms.points import along, second_order, semidefinite, turned, zipped
from rules.terms.regions import (
    EVERYWHERE,
    Clause,
    Condition,
    Member,
    Nonpositive,
    Region,
    intersect,
    nonnegative,
    region_of,
)


@rule
def read_inequality(
    term: Condition, constraint: adapter.Inequality | cp.NonPos | cp.NonNeg
) -> Term:
    """f <= g  ->  g - f in the nonnegative cone"""
    function = (
        -read(constraint.expr) if isinstance(constraint, cp.NonNeg) else _difference(constraint)
    )
    if all(species(symbol.expression) is Species.PLAIN for symbol in function.functions):
        return nonnegative(-function)
    return Nonpositive(Combination(function, Use()))


@rule
def read_equality(term: Condition, constraint: adapter.Equality | cp.Zero) -> Term:
    """f == g  ->  f - g in the zero cone"""
    if constraint.expr.is_complex():
        raise DataError(f"{describe(constraint)} is complex. State its two parts apart.")
    return Member(ZERO, _difference(constraint))


@rule
def read_second_order(term: Condition, constraint: cp.SOC) -> Term:
    """SOC(t, X)  ->  (t_i, X_i) in the second-order cone"""
    t, vectors = constraint.args
    return second_order(read(t), along(read(vectors), vectors.shape, constraint.axis))


@rule
def read_exponential(term: Condition, constraint: cp.ExpCone) -> Term:
    """ExpCone(x, y, z)  ->  (x_i, y_i, z_i) in the exponential cone"""
    return Member(EXPONENTIAL, zipped(constraint.args[0].size, *map(Reader(), constraint.args)))


@rule
def read_power(term: Condition, constraint: cp.PowCone3D) -> Term:
    """PowCone3D(x, y, z, a)  ->  (x_i, y_i, z_i) in the power cone of (a_i, 1 - a_i)"""
    count = constraint.args[0].size
    alpha = np.broadcast_to(fixed_value(constraint.alpha).ravel("F"), count)
    point = zipped(count, *map(Reader(), constraint.args))
    return Member(Power(np.column_stack([alpha, 1 - alpha])), point)


@rule
def read_power_of_many(term: Condition, constraint: cp.PowConeND) -> Term:
    """PowConeND(W, z, a)  ->  (W_i, z_i) in the power cone of a_i"""
    bases, z = constraint.args
    alpha = fixed_value(constraint.alpha)
    exponents = (alpha if constraint.axis == 1 else alpha.T).reshape(z.size, -1)
    point = zipped(z.size, along(read(bases), bases.shape, constraint.axis), read(z))
    return Member(Power(exponents), point)


@rule
def read_semidefinite(term: Condition, constraint: cp.PSD) -> Term:
    """M >> 0  ->  the triangle of (M + M') / 2 in the semidefinite cone"""
    if constraint.expr.is_complex():
        raise DataError(f"{describe(constraint)} is complex. State it for the real embedding.")
    return semidefinite(read(constraint.expr), constraint.expr.shape)


@rule
def read_quadrature(term: Condition, constraint: cp.RelEntrConeQuad | cp.OpRelEntrConeQuad) -> Term:
    """A relative entropy quadrature  ->  the cones that CVXPY defines it by"""
    cones, old = adapter.quadrature(constraint), {v.id for v in constraint.variables()}
    return region_of(cones, [v for v in variables_of(cones) if v.id not in old])


@rule
def bound_linear(term: Nonpositive, function: Linear) -> Term:
    """l <= 0  ->  -l in the nonnegative cone"""
    return nonnegative(-function.function)


@rule
def bound_infimum(term: Nonpositive, function: Lifted) -> Term | None:
    """inf_p f <= 0  ->  f <= 0 for some p"""
    if function.maximizer is not EVERYWHERE:
        return None
    return intersect(Nonpositive(function.body), function.minimizer)


@rule
def flatten_region(term: Region) -> Term | None:
    """(A and B) and (B and C)  ->  A and B and C"""
    clauses: list[Clause] = []
    variables = [term.variables]
    for clause in term.clauses:
        if isinstance(clause, Region):
            clauses += clause.clauses
            variables.append(clause.variables)
        else:
            clauses.append(clause)
    if len(variables) == 1 and len(set(clauses)) == len(clauses):
        return None
    return Region(tuple(dict.fromkeys(clauses)), frozenset().union(*variables))


def _difference(constraint: cp.Constraint) -> Affine:
    """The constraint's expression, read from its two sides where it has two, which is quicker."""
    if len(constraint.args) == 1:
        return read(constraint.expr)
    reader = Reader()
    left, right = (reader.broadcast(side, constraint.expr.shape) for side in constraint.args)
    return left - right


@rule(shortcut=True)
def find_rotated(term: Member, cone: SecondOrder) -> Term | None:
    """(s + t, s - t, w) in the second-order cone  ->  (2 s, t, w) in the rotated cone

    The back end can then give s and t units of their own.
    """
    point, dimension = term.point, cone.dimension
    head = set(point.columns[point.rows == 0].tolist())
    for other in (1, dimension - 1) if dimension > 2 and len(head) > 1 else ():
        if head == set(point.columns[point.rows == other].tolist()):
            apart = turned(point, dimension, other)
            if len(apart.rows) < len(point.collected().rows):
                return Member(Rotated(dimension), apart)
    return None
