"""Finitely many points of a set among which a function is at its worst."""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from rules.base import limits
from rules.base.data import violation
from rules.base.errors import EmptySetError, ValuesNeeded
from rules.base.trees import by_variable, parameters_of, variables_of
from rules.language.ambiguity import is_whole
from rules.language.atom import flat
from rules.language.dependence import dependence
from rules.language.extents import conic_set, extent
from rules.language.extremum import Extremum
from rules.language.factors import Factor, distinct_points, factors_of
from rules.language.stacks import curvature_in
from rules.language.worst_case import WorstCase, is_all_whole
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct
from rules.sparse.polytopes import integer_points
from rules.sparse.reader import read
from rules.sparse.symbols import Symbol, serial_of
from rules.terms.cones import Nonnegative, Zero
from rules.terms.recognition import Bounds
from rules.terms.regions import Region


class Corners(NamedTuple):
    """Line k of `values` gives the `columns` of some `variables`. `rest` has the other ones."""

    variables: list[cp.Variable]
    columns: Ints
    values: Floats
    rest: Extremum
    symbols: dict[int, Symbol]


def corners(term: WorstCase) -> Corners | None:
    """Those of the whole variables, or else of those that the function is not concave in."""
    known = vars(term)
    if "corners" not in known:
        known["corners"] = _find(term)
    return known["corners"]


def _find(term: WorstCase) -> Corners | None:
    moving = [v for v in variables_of([term.function]) if serial_of(v) in term.local]
    whole = [v for v in term.source.local_variables if is_whole(v)]
    chosen = (
        whole or [v for v in moving if not curvature_in(term.function, [v]).is_concave()] or moving
    )
    part, rest = term.source.split(chosen)
    variables = part.local_variables
    if not variables or not (
        is_all_whole(term, part) if whole else curvature_in(term.function, variables).is_convex()
    ):
        return None
    own = Affine.concat([*map(read, variables)])
    used = distinct(dependence(term.function, frozenset(map(serial_of, variables)))[1])[0]
    names, found = ", ".join(variable.name() for variable in chosen), []
    if whole:
        used = distinct(own.columns)[0]
    for factor in factors_of(conic_set(part), used, apart=not whole):
        if not whole and not factor.is_polyhedral:
            return None
        columns = used if whole else factor.columns
        points = _whole_points(factor, used, part) if whole else factor.vertices()
        if points is None:
            term.decline(
                f"The set of {names} is unbounded, or has too many "
                f"{'whole points' if whole else 'vertices'} to "
                f"list; the limit is {limits.current.pieces:,} (dsp.set_limits(pieces=...))."
                + " Relax it to an interval."
                * bool(whole)
            )
            return None
        if not len(points):
            raise EmptySetError(f"the set of {names} is empty.")
        kept = np.isin(columns, used)
        found.append((columns[kept], distinct_points(points[:, kept])))
    count = math.prod(len(points) for _, points in found)
    if not found or count > limits.current.pieces:
        shown = f"{count:,}" if count < 2**40 else f"2^{math.log2(count):.0f}"
        term.decline(
            f"The set of {names} has {shown} vertices; the limit is {limits.current.pieces:,} "
            "(dsp.set_limits(pieces=...))."
        )
        return None
    values = np.empty((1, 0))
    for _, points in found:
        values = np.hstack([values.repeat(len(points), axis=0), np.tile(points, (len(values), 1))])
    return Corners(
        variables,
        np.concatenate([columns for columns, _ in found]),
        values,
        rest,
        dict(own.symbols),
    )


def _whole_points(factor: Factor, columns: Ints, part: Extremum) -> Floats | None:
    """Linear constraints prune the search, and the others are tried on what is left."""
    if parameters := parameters_of([*part.constraints, *part.bounds]):
        raise ValuesNeeded(parameters)
    variables = sorted(part.local_variables, key=serial_of)
    lower, upper = Bounds(Region(tuple(factor.members))).of(columns)
    if not np.isfinite(upper - lower).all():
        lower, upper = extent(cp.hstack([*map(flat, variables)]), part)
    if not np.isfinite(upper - lower).all():
        return None
    equalities = factor.rows_in(Zero)
    rows = np.vstack([factor.rows_in(Nonnegative), equalities, -equalities])
    kept = np.append(np.isin(factor.columns, columns), True)
    linear = rows[~rows[:, ~kept].any(axis=1)][:, kept]
    is_linear = kept.all() and all(isinstance(m.set, Zero | Nonnegative) for m in factor.members)
    most = limits.current.pieces * (1 if is_linear else 4)
    points = integer_points(linear, np.ceil(lower - 1e-6), np.floor(upper + 1e-6), most)
    if points is None or is_linear:
        return points

    def is_inside(point: Floats) -> bool:
        values = by_variable(variables, point)
        return all(violation(constraint, values) <= 1e-9 for constraint in part.constraints)

    return points[[*map(is_inside, points)]]
