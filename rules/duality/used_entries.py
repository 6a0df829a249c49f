"""Reading the set of a large variable only at the entries that the function uses."""

from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.entrywise import Line, Norms, line_of, norms_of, picked, weighted_entries
from rules.base import adapter
from rules.base.tolerances import ROUNDING
from rules.base.trees import dense, variables_of
from rules.language.extremum import Seen
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, distinct, groups
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import serial_of
from rules.terms.cones import OneNorm, SecondOrder
from rules.terms.points import zipped
from rules.terms.regions import Clause, Conic, Member, Region, nonnegative, region_of


@rule(shortcut=True)
def project_on_used_entries(term: Seen) -> Term | None:
    """The set of Z, for a function of D * Z with a sparse D  ->  that of the entries where D != 0

    The set must consist of bounds, and of norms or sums along axes, with one centre. The other
    entries can then stay at that centre, which leaves the most room for these.
    """
    source, clauses = term.source, list[Clause]()
    constraints, variables = [*source.constraints, *source.bounds], []
    for variable in source.local_variables:
        found = None
        places = weighted_entries(source.payoff, variable) if _is_plain(variable) else None
        if places is not None and 2 * len(places) < variable.size:
            own = [c for c in constraints if any(v is variable for v in variables_of([c]))]
            found = _members(own, variable, places)
        if found is None:
            variables.append(variable)
        else:
            clauses += found
            constraints = [c for c in constraints if not any(c is each for each in own)]
    if len(variables) == len(source.local_variables):
        return None
    serials = frozenset(map(serial_of, source.local_variables))
    return Conic(Region((*clauses, region_of(constraints, variables)), serials))


@rule
def whole_set(term: Seen) -> Term:
    """A set as far as a function sees it  ->  all of it"""
    return Conic(term.source.region())


def _is_plain(variable: cp.Variable) -> bool:
    declared = {name for name, value in variable.attributes.items() if value}
    return declared <= {"nonneg", "nonpos", "bounds"} and not is_structured(variable)


def _members(
    constraints: list[cp.Constraint], variable: cp.Variable, places: Ints
) -> list[Clause] | None:
    signed, norms = _declared(variable), []
    for constraint in constraints:
        if (found := norms_of(constraint, variable)) is not None:
            norms.append(found)
        elif type(constraint) is adapter.Inequality and constraint.shape == variable.shape:
            sides: list[Any] = [line_of(side, variable) for side in constraint.args]
            if any(side is None for side in sides):
                return None
            signed.append(Line(sides[1].slope - sides[0].slope, sides[1].offset - sides[0].offset))
        else:
            return None
    if any(each.axis != () for each in norms) and not _have_one_centre(norms, signed):
        return None
    clauses: list[Clause] = [nonnegative(line.at(variable, places)) for line in signed]
    return clauses + [clause for each in norms for clause in _balls(each, variable, places)]


def _declared(variable: cp.Variable) -> list[Line]:
    """Bounds that are Parameters are among the constraints."""
    attributes = variable.attributes
    found = [Line(1.0, 0.0)] * attributes["nonneg"] + [Line(-1.0, 0.0)] * attributes["nonpos"]
    for sign, end in zip((1.0, -1.0), attributes["bounds"] or (), strict=False):
        if end is not None and not isinstance(end, cp.Expression):
            found.append(Line(sign, -sign * dense(end)))
    return found


def _have_one_centre(norms: list[Norms], signed: list[Line]) -> bool:
    """Whether one point meets the bounds, and has each term of each norm and sum at its least."""
    lines = [each.line for each in norms]
    first = next((line for line in lines if np.all(line.slope)), None)
    if first is None and any(np.any(line.offset) for line in lines):
        return False
    centre = 0.0 if first is None else -first.offset / first.slope

    def is_zero(line: Line) -> Any:
        terms = line.slope * centre
        return np.abs(terms + line.offset) <= ROUNDING * np.abs(terms)

    def is_least(line: Line) -> bool:
        held = (is_zero(bound) & (bound.slope * line.slope > 0) for bound in signed)
        return bool(np.all(sum(held, line.slope == 0)))

    return (
        all(np.all(is_zero(line)) for line in lines)
        and all(np.all(line.slope * centre + line.offset >= 0) for line in signed)
        and all(is_least(each.line) for each in norms if not each.p)
    )


def _balls(norms: Norms, variable: cp.Variable, places: Ints) -> list[Clause]:
    """A ball for each vector that has some of the entries. Those of one length are one member."""
    entries, owners = norms.line.at(variable, places), places
    if norms.axis != ():
        index = list(np.unravel_index(places, variable.shape, order="F"))
        shape = [1] * variable.ndim if norms.axis is None else list(variable.shape)
        shape[norms.axis or 0] = 1
        owners = np.ravel_multi_index(index, shape, mode="clip", order="F")
    names, codes = distinct(owners)
    if norms.axis == () and type(norms.bound) is cp.Constant:
        radii = Affine.constant(picked(dense(norms.bound.value), variable.shape, names))
    else:
        radii = read(norms.bound).take(names * (norms.bound.size > 1))
    if not norms.p:
        return [nonnegative(radii - entries.scatter(codes, len(names)))]
    (finite,) = (radii.offset[codes] < np.inf).nonzero()
    lengths = np.bincount(codes)[codes[finite]] if norms.p < np.inf else np.ones(len(finite), int)
    clauses: list[Clause] = []
    for length, which in groups(lengths).items():
        own = finite[which][codes[finite[which]].argsort(kind="stable")]
        heads, tails = radii.take(codes[own[::length]]), entries.take(own)
        if length == 1:
            clauses.append(nonnegative(Affine.concat([heads - tails, heads + tails])))
        else:
            cone = (OneNorm if norms.p == 1 else SecondOrder)(1 + length)
            clauses.append(Member(cone, zipped(heads.size, heads, tails)))
    return clauses
