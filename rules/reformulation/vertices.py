"""One row for each vertex, or each whole point, of the set."""

import cvxpy as cp
import numpy as np

from rewrite import Term, rule
from rules.analysis.corners import at_points, points_of
from rules.analysis.preference import Declined
from rules.analysis.squares import squares_of
from rules.analysis.worst_case import WorstCase
from rules.base.errors import ValuesNeeded
from rules.shapes.kinds import Point, Unsettled
from rules.shapes.lattices import Integers, is_all_whole, is_whole
from rules.shapes.polytopes import UNBOUNDED, Box, Listing, Polytope
from rules.shapes.uncertainty import Uncertainty
from rules.sparse.indices import Floats, ranks
from rules.sparse.symbols import owner_of, serial_of


@rule
def build_in_values(term: WorstCase, function: cp.Expression, shape: Unsettled) -> Term | None:
    """sup f over a set with Parameters  ->  the same with their values, where a shape would help

    That is for a convex f over inequalities or one entry, and for norms and squares.
    """
    has_vertices = shape.is_polyhedral or shape.size == 1
    if has_vertices and term.is_convex_in(term.moving):
        raise ValuesNeeded(shape.parameters)
    if squares_of(term, norms=True):
        raise ValuesNeeded(shape.parameters)
    return None


@rule
def at_the_point(term: WorstCase, function: cp.Expression, shape: Point) -> Term | None:
    """sup f over one point  ->  f at that point"""
    return at_points(term, term.columns, shape.center[None])


@rule
def vertices(term: WorstCase, function: cp.Expression, shape: Polytope) -> Term | None:
    """sup f over a polytope  ->  the largest f at a vertex

    It needs f convex in u. Rows that each have their own entries of a box share its vertices.
    """
    if not term.is_convex_in(term.moving):
        return None
    rows, columns = term.dependence
    if isinstance(shape, Box) and len(columns) == shape.size:
        found = shape.listing(term.most_pieces, colors=ranks(rows)[columns.argsort()])
    else:
        found = shape.listing(term.most_pieces)
    return at_points(term, term.columns, _corners(term, found))


def _corners(term: WorstCase, found: Listing) -> Floats:
    """The points of a listing. A variable that a rule put above an atom leaves no set bounded."""
    if isinstance(found, str) and found.startswith(UNBOUNDED) and term.lift_fault:
        raise Declined(term.lift_fault)
    return points_of(term, found)


@rule
def each_whole_point(term: WorstCase, function: cp.Expression, shape: Integers) -> Term | None:
    """sup f over a set of integers  ->  the largest f at one of its points, for any f"""
    return at_points(term, term.columns, points_of(term, shape.listing(term.most_pieces)))


@rule
def vertices_of_a_part(term: WorstCase) -> Term | None:
    """sup f(u, v) over U x V  ->  the largest supremum over V at a vertex of U

    U has the integer variables, or else is a polytope of those in which f is not concave. Then f
    must be convex in u.
    """
    whole = [v for v in term.source.local_variables if is_whole(v)]
    chosen = whole or [v for v in term.moving if not term.is_convex_in([v], -1)]
    part, rest = term.source.split(chosen)
    if whole and not all(map(is_all_whole, part.local_variables)):
        names = ", ".join(variable.name() for variable in whole)
        raise Declined(
            f"The integer entries of {names} share a set with real ones. Relax it to an interval."
        )
    is_own = np.isin(owner_of(term.columns), [*map(serial_of, part.local_variables)])
    if is_own.all() or not (whole or is_own.any()):
        return None
    uncertainty, columns = Uncertainty.of(part), term.columns[is_own]
    found: Listing | None
    if whole:
        found = Integers(uncertainty, columns).listing(term.most_pieces)
    elif term.is_convex_in(part.local_variables):
        found = uncertainty.vertices(columns, term.most_pieces)
    else:
        return None
    return None if found is None else at_points(term, columns, _corners(term, found), rest)
