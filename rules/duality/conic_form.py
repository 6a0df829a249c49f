"""Bringing the inner player's set to the form: affine points in cones."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.real_parts import holds_complex
from rules.base import adapter
from rules.base.errors import DataError, DisciplineError, ValuesNeeded
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import (
    Substitution,
    clone,
    dense,
    has_affine_arguments,
    nodes,
    parameters_of,
    variables_of,
)
from rules.sparse.affine import Affine, is_among
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, entry_of
from rules.terms.cones import Nonnegative, OneNorm
from rules.terms.points import second_order, semidefinite, zipped
from rules.terms.regions import (
    Attached,
    Conic,
    Declared,
    Implied,
    Member,
    Region,
    Sublevel,
    Superlevel,
    intersect,
    level_set,
    nonnegative,
    region_of,
)


@rule
def conic_region(term: Conic, region: Region) -> Term:
    """conic(A and B)  ->  conic(A) and conic(B)"""
    return Region(tuple(map(Conic, region.clauses)), region.variables)


@rule
def conic_inside(term: Conic, clause: Attached | Implied) -> Term:
    """conic(A for some rows)  ->  conic(A) for those rows"""
    return clause.replace(clause=Conic(clause.clause))


@rule
def conic_attributes(term: Conic, clause: Declared) -> Term:
    """A variable with attributes  ->  its signs, bounds and definiteness as constraints

    Symmetry and patterns of zeros need none, because reading a variable builds them in.
    """
    variable, attributes = clause.variable, clause.variable.attributes
    entries, clauses = read(variable), []
    if attributes["boolean"] is True:  # relaxed, for the rules that look at the set
        clauses.append(nonnegative(Affine.constant(np.ones(variable.size)) - entries))
    if attributes["nonneg"] or attributes["pos"] or attributes["boolean"] is True:
        clauses.append(nonnegative(entries))
    if attributes["nonpos"] or attributes["neg"]:
        clauses.append(nonnegative(-entries))
    if attributes["PSD"] or attributes["NSD"]:
        clauses.append(semidefinite(entries if attributes["PSD"] else -entries, variable.shape))
    for sign, bound in zip((1.0, -1.0), attributes["bounds"] or (), strict=False):
        if bound is not None and not isinstance(bound, cp.Expression):
            ends = np.broadcast_to(dense(bound), variable.shape).astype(float).ravel("F")
            clauses.append(nonnegative((entries - Affine.constant(ends)) * sign))
    return Region(tuple(map(Conic, clauses)))


@rule(shortcut=True)
def direct_bound(term: Conic, member: Member) -> Term | None:
    """a - w f >= 0  ->  f <= a / w where each row bounds one entry of f, with no new variable

    Bounds on weighted sums of absolute values become points in the cone of the 1-norm,
    and a number that bounds a weighted sum of squares gives a second-order cone.
    """
    functions = member.point.functions
    if len(functions) != 1 or not isinstance(member.set, Nonnegative):
        return None
    point, symbol = member.point.collected(), functions[0]
    weights = point.pick(is_among(point.columns, [symbol.serial]))
    if len(weights.rows) != symbol.size or weights.is_parametric:
        return None
    rest, entries = point.without([symbol.serial]), entry_of(weights.columns)
    length = symbol.size // point.size
    if isinstance(symbol.expression, cp.abs) and has_affine_arguments(symbol.expression):
        is_even = (np.bincount(weights.rows, minlength=point.size) == length).all()
        if length > 1 and is_even and len(np.unique(entries)) == symbol.size:
            order = weights.rows.argsort(kind="stable")
            weighted = read(symbol.expression.args[0]).take(entries[order]) * weights.values[order]
            return Member(OneNorm(1 + length), zipped(point.size, rest, weighted))
    if (
        point.size == 1 < symbol.size
        and _is_square(symbol.expression)
        and rest.numbers.all()
        and rest.offset[0] >= 0
    ):
        scaled = read(symbol.expression.args[0]).take(entries) * np.sqrt(-weights.values)
        return second_order(Affine.constant(np.sqrt(rest.offset)), scaled)
    places = np.arange(symbol.size)
    if point.size != symbol.size or (weights.rows != places).any() or (entries != places).any():
        return None
    return level_set(symbol.expression, rest * (-1 / weights.values))


def _is_square(atom: cp.Expression) -> bool:
    return (
        isinstance(atom, adapter.Power)
        and adapter.exponent(atom) == 2
        and has_affine_arguments(atom)
    )


@rule
def conic_member(term: Conic, member: Member) -> Term:
    """a - w f >= 0  ->  f <= t and a - w t >= 0"""
    point = member.point
    if np.isinf(point.values).any():
        raise DataError("a set holds an infinite number that is not the bound of an inequality.")
    functions = point.functions
    if not functions:
        return Member(member.set, point)
    if not isinstance(member.set, Nonnegative):
        names = ", ".join(describe(symbol.expression) for symbol in functions)
        raise DisciplineError(f"cannot dualize {names} inside a cone. Make it real and affine.")
    total = _bound_on_sum(point := point.collected(), functions)
    point, bounds = point.with_stand_ins(functions)
    clauses = [level_set(f.expression, t, total) for f, t in zip(functions, bounds, strict=True)]
    return Region((nonnegative(point), *clauses))


def _bound_on_sum(point: Affine, functions: list[Symbol]) -> Affine | None:
    """The a / w of a - w sum(f), for one elementwise atom f and a number w."""
    symbol = functions[0]
    atom = symbol.expression
    if point.size > 1 or len(functions) > 1 or not isinstance(atom, adapter.Elementwise):
        return None
    weights, _ = point.matrix([symbol])
    if len(weights.rows) != atom.size or atom.args[0].shape != atom.shape:
        return None
    if np.ptp(weights.values) or weights.is_parametric:
        return None
    return point.without([symbol.serial]) * (-1 / weights.values[0])


@rule
def sublevel_by_cvxpy(term: Sublevel) -> Term:
    """f <= t  ->  the cones that CVXPY represents the epigraph of f with"""
    value, region = _graph(term.atom)
    return Conic(intersect(nonnegative(term.bound - value), region))


@rule
def superlevel_by_cvxpy(term: Superlevel) -> Term:
    """f >= t  ->  the cones that CVXPY represents the hypograph of f with"""
    value, region = _graph(term.atom)
    return Conic(intersect(nonnegative(value - term.bound), region))


def _graph(atom: cp.Expression) -> tuple[Affine, Region]:
    inside = list(nodes([atom]))
    if holds_complex([atom]):
        raise DataError(f"cannot dualize {describe(atom)}, which has complex parts.")
    if any(
        isinstance(node, cp.norm1 | cp.norm_inf) and isinstance(node.axis, tuple) for node in inside
    ):
        raise DataError(f"cannot dualize {describe(atom)}: give each norm one axis, or none.")
    parameters = parameters_of([atom])
    if parameters and (not atom.is_dcp(dpp=True) or any(map(_reads_values, inside))):
        raise ValuesNeeded(parameters)
    # CVXPY reads and writes the values of variables here, so it is given twins that have none.
    twins = {v.id: clone(v, var_id=v.id) for v in atom.variables()}
    value, cones = adapter.canonicalize(Substitution.of(twins)(atom))
    restore = Substitution.of({variable.id: variable for variable in atom.variables()})
    value, cones = restore(value), [*map(restore, cones)]
    if not value.is_affine():
        raise DisciplineError(f"cannot dualize {describe(atom)}: CVXPY has no cones for it.")
    new = [variable for variable in variables_of([value, *cones]) if variable.id not in twins]
    entries = read(value)
    if value.shape != atom.shape:
        entries = entries.take(np.broadcast_to(np.arange(value.size), atom.size))
    return entries, region_of(cones, new)


@Generic
def _reads_values(node: cp.Expression) -> bool:
    """Whether CVXPY would build the current value of a Parameter into the cones."""
    return False


@_reads_values.case
def _matrix(node: adapter.QuadForm) -> bool:
    return bool(node.args[1].parameters())


@_reads_values.case
def _exponent(node: adapter.Power) -> bool:
    return adapter.exponent(node) is None


@_reads_values.case
def _function(node: cp.perspective) -> bool:
    return True
