"""Sets of integer variables."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import limits
from rules.base.data import atoms_with_domains, holds, is_finite_at
from rules.base.errors import EmptySetError
from rules.base.tolerances import CANCELLED, INCIDENT, SOLVED_END, WHOLE
from rules.base.trees import by_variable, clone, dense
from rules.shapes.enumeration import distinct_points, integer_points
from rules.shapes.intervals import tightened
from rules.shapes.kinds import Matrix, Shape, entry_rows
from rules.shapes.polytopes import UNBOUNDED, Listing, product_listing, too_many
from rules.shapes.system import Role, System
from rules.shapes.uncertainty import Projection, Uncertainty
from rules.sparse.affine import Affine
from rules.sparse.copies import components
from rules.sparse.indices import Floats, Ints, distinct, groups
from rules.sparse.reader import is_structured, read
from rules.sparse.symbols import serial_of

_POINTS = "whole points"


def is_whole(variable: cp.Variable) -> bool:
    """Whether some entry of a variable is boolean or integer."""
    return bool(variable.attributes["boolean"] or variable.attributes["integer"])


def is_all_whole(variable: cp.Variable) -> bool:
    whole = variable.attributes["boolean"] is True or variable.attributes["integer"] is True
    return whole and not is_structured(variable)


def relaxed(variable: cp.Variable) -> cp.Variable:
    """A plain variable with the same attributes, but that it need not be whole."""
    twin = clone(variable)
    if twin.attributes["boolean"] is True:
        return cp.Variable(twin.shape, bounds=[*_unit_bounds(twin)])
    twin.attributes.update(boolean=False, integer=False)
    return twin


def _unit_bounds(boolean: cp.Variable) -> tuple[Floats, Floats]:
    """0 and 1, narrowed by a boolean's sign and by those of its bounds that are numbers."""
    lower, upper = np.zeros(boolean.shape), np.full(boolean.shape, float(not boolean.is_nonpos()))
    least, most = (
        np.nan if end is None or isinstance(end, cp.Expression) else dense(end)
        for end in boolean.attributes["bounds"] or (None, None)
    )
    lower, upper = np.fmax(lower, least), np.fmin(upper, most)
    lower, upper = np.ceil(lower - WHOLE) + 0.0, np.floor(upper + WHOLE)
    if (lower > upper).any():
        raise EmptySetError(f"the set of {boolean.name()} is empty: its bounds allow no 0 or 1.")
    return lower, upper


def boolean_values(boolean: cp.Variable) -> Floats:
    """The values that a boolean variable's attributes allow, one on each line."""
    lower, upper = (np.ravel(end, "F") for end in _unit_bounds(boolean))
    return np.array([*itertools.product(*map(np.arange, lower, upper + 1))])


class Mixed(Shape):
    """A set with integer variables, where u has other entries too."""


class Integers(Shape):
    """The integer points of a convex set, whose shape is the `relaxation`. It is not convex.

    A rule reads it by `points()`.

    Attributes
    ----------
    relaxation : Shape
        The shape of the set without the demand for integers.
    """

    def __init__(self, uncertainty: Uncertainty, columns: Ints) -> None:
        """All the variables of `uncertainty` are whole, and u is some of their columns."""
        self.size, self._uncertainty, self._columns = len(columns), uncertainty, columns
        self._variables = sorted(uncertainty.source.local_variables, key=serial_of)
        self._all = Affine.concat([*map(read, self._variables)]).columns

    @property
    def relaxation(self) -> Shape:
        return self._uncertainty.known(self._columns).shape

    def points(self, most: int | None = None) -> Floats | None:
        """The integer points of the set, one on each line.

        None if the set is unbounded or has more than `most`, by default the limit on pieces.
        """
        found = self.listing(limits.current().pieces if most is None else most)
        return None if isinstance(found, str) else found

    def listing(self, most: int) -> Listing:
        """Raises if some part of the set has no whole point, also one that u is not in."""
        self._uncertainty.settle()
        return product_listing(self._parts(most), self.size, most, _POINTS)

    def _parts(self, most: int) -> Iterator[tuple[Ints, Listing]]:
        """A curved set is listed whole, since its constraints are tried on whole variables."""
        is_linear = _linear_rows(Projection(self._uncertainty, self._all).written) is not None
        for own in groups(self._uncertainty.parts(self._all) * is_linear).values():
            columns = self._all[own]
            found, is_used = self._points_of(columns, most), np.isin(columns, self._columns)
            if not isinstance(found, str) and not len(found):
                raise self.emptiness()
            places = self._columns.searchsorted(columns[is_used])
            yield places, found if isinstance(found, str) else distinct_points(found[:, is_used])

    def _points_of(self, columns: Ints, most: int) -> Listing:
        """Linear constraints prune the search, and the others are tried on what is left."""
        uncertainty = self._uncertainty
        system = Projection(uncertainty, columns).written
        own = system.part(system.having(Role.IMAGE))[0].indices
        is_plain = system.lengths == np.diff(system.matrix[:, own].indptr)
        is_linear, (matrix, offset) = _linear_rows(system) is not None, _signed(system, is_plain)
        lower, upper = tightened(matrix[:, own], offset, *uncertainty.bounds.of(columns))
        if not (upper - lower <= most).all():
            lower, upper = uncertainty.extent(Affine.entries(columns, uncertainty.symbols))
            margin = 0.5 + 10 * SOLVED_END * np.maximum(np.abs(lower), np.abs(upper))  # of a solve
            lower, upper = lower - margin, upper + margin
        if not np.isfinite(upper - lower).all():
            return UNBOUNDED
        rows = np.column_stack([matrix[:, own].toarray(), offset])
        ends = np.ceil(lower - WHOLE), np.floor(upper + WHOLE)
        points = integer_points(rows, *ends, most * (1 if is_linear else 4))
        if points is None:
            return too_many(None, most, _POINTS)
        return points if is_linear else points[[*map(self._is_inside, points)]]

    def _is_inside(self, point: Floats) -> bool:
        values = by_variable(self._variables, point)
        constraints = self._uncertainty.source.constraints
        is_finite = all(is_finite_at(atom, values) for atom in self._restricted)
        return is_finite and all(holds(c, values, CANCELLED) for c in constraints)

    @cached_property
    def _restricted(self) -> list[cp.Expression]:
        return atoms_with_domains(self._uncertainty.source.constraints, self._variables)

    def emptiness(self) -> EmptySetError:
        names = ", ".join(variable.name() for variable in self._variables)
        return EmptySetError(f"the set of {names} is empty: it has no whole point.")

    @cached_property
    def sums_and_bounds(self) -> "SumsAndBounds | None":
        """The set of all variables, if it only bounds entries and plain sums that share none."""
        rows = _linear_rows(Projection(self._uncertainty, self._all).written)
        found = None if rows is None else _sums_and_bounds(*rows)
        if found is not None and found.is_empty():
            raise self.emptiness()
        return found


def _signed(system: System, rows: Ints) -> tuple[Matrix, Floats]:
    """The linear ones of some rows as inequalities."""
    above, above_offset = system.part(rows & system.having(Role.SIGNED, Role.ZERO))
    below, below_offset = system.part(rows & system.having(Role.ZERO))
    return sp.csr_array(sp.vstack([above, -below])), np.append(above_offset, -below_offset)


def _linear_rows(system: System) -> tuple[Matrix, Floats] | None:
    """The system as inequalities, if it has no cone and no variable beyond u."""
    is_image = system.having(Role.IMAGE)
    if system.width > is_image.sum() or system.having(Role.HEAD, Role.OTHER).any():
        return None
    return _signed(system, ~is_image)


class SumsAndBounds(NamedTuple):
    """Whole bounds on entries, and on the sums over the entries with one label."""

    labels: Ints
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats

    def is_empty(self) -> bool:
        ends = [np.bincount(self.labels, end, len(self.least)) for end in (self.lower, self.upper)]
        is_crossed = np.maximum(ends[0], self.least) > np.minimum(ends[1], self.most)
        return bool((self.lower > self.upper).any() or is_crossed.any())


def _sums_and_bounds(matrix: Matrix, offset: Floats) -> SumsAndBounds | None:
    (height, width), rows, places = matrix.shape, entry_rows(matrix), matrix.indices
    slopes, lengths = matrix.data[matrix.indptr[rows]], np.diff(matrix.indptr)[rows]
    shared = lengths > 1
    labels = distinct(components(rows[shared] + width, places[shared], width + height)[:width])[1]
    sizes = np.bincount(labels)
    if (matrix.data != slopes).any() or (lengths != sizes[labels[places]])[shared].any():
        return None
    ends, below = -offset[rows] / slopes, slopes > 0
    ends = np.where(below, np.ceil(ends - INCIDENT), np.floor(ends + INCIDENT))
    found = []
    for which, owners, count in ((~shared, places, width), (shared, labels[places], len(sizes))):
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        np.maximum.at(lower, owners[which & below], ends[which & below])
        np.minimum.at(upper, owners[which & ~below], ends[which & ~below])
        found += [lower, upper]
    return SumsAndBounds(labels, *found)
