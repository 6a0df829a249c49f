"""What a set in conic form says plainly about single entries of its variables."""

import numpy as np
import scipy.sparse as sp

from rules.base.generic import Generic
from rules.base.tolerances import ROUNDING
from rules.shapes.kinds import Matrix, entry_rows
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints, distinct
from rules.sparse.systems import singletons
from rules.terms.cones import ConvexSet, Nonnegative, OneNorm, PNorm, SecondOrder, Zero
from rules.terms.layout import Layout
from rules.terms.regions import Clause, Region, members


class Bounds:
    """Numeric bounds on single entries, from inequalities, equalities and balls."""

    def __init__(self, region: Clause) -> None:
        found = [_bounds(m.set, m.point.collected()) for m, within in members(region) if not within]
        columns, lower, upper = (np.concatenate(part) for part in zip(_NONE, *found, strict=True))
        self.columns, places = distinct(np.append(columns, np.iinfo(np.int64).max))
        self.lower, self.upper = (np.full(len(self.columns), end) for end in (-np.inf, np.inf))
        np.maximum.at(self.lower, places[:-1], lower)
        np.minimum.at(self.upper, places[:-1], upper)

    def of(self, columns: Ints) -> tuple[Floats, Floats]:
        places = self.columns.searchsorted(columns)
        places[self.columns[places] != columns] = -1
        return self.lower[places], self.upper[places]

    def least(self, function: Affine) -> Floats:
        """A lower bound on each row of a function without Parameters."""
        lower, upper = self.of(function.columns)
        ends = np.where(function.columns == 0, 1, np.where(function.values > 0, lower, upper))
        return np.bincount(function.rows, function.values * ends, function.size)


_NONE = NO_INTS, np.empty(0), np.empty(0)


@Generic
def _bounds(kind: ConvexSet, point: Affine) -> tuple[Ints, Floats, Floats]:
    """Some columns, each with a lower and an upper bound."""
    return _NONE


@_bounds.case
def _linear(kind: Zero | Nonnegative, point: Affine) -> tuple[Ints, Floats, Floats]:
    found = singletons(point, numeric=True)
    ends, both = -point.offset[found.rows] / found.slopes, isinstance(kind, Zero)
    lower = np.where((found.slopes > 0) | both, ends, -np.inf)
    return found.columns, lower, np.where((found.slopes < 0) | both, ends, np.inf)


@_bounds.case
def _ball(kind: SecondOrder | OneNorm | PNorm, point: Affine) -> tuple[Ints, Floats, Floats]:
    found, offset = singletons(point, numeric=True), point.offset
    heads = found.rows - found.rows % kind.dimension
    (which,) = (~point.rows_with(~point.numbers)[heads]).nonzero()
    found, radii = found.where(which), offset[heads[which]] / np.abs(found.slopes[which])
    centres = -offset[found.rows] / found.slopes
    return found.columns, centres - radii, centres + radii


def tightened(
    matrix: Matrix, offset: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Bounds on z that follow from some bounds and `matrix @ z + offset >= 0`, row by row."""
    rows, columns, values, height = entry_rows(matrix), matrix.indices, matrix.data, len(offset)
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_SWEEPS):
        best = values * np.where(values > 0, upper[columns], lower[columns])
        is_open, best = np.isinf(best), np.nan_to_num(best, posinf=0, neginf=0)
        margin = ROUNDING * (np.bincount(rows, np.abs(best), height) + np.abs(offset))
        others = (np.bincount(rows, best, height) + offset + margin)[rows] - best
        others[np.bincount(rows, is_open, height)[rows] > is_open] = np.inf
        np.maximum.at(lower, columns[values > 0], (-others / values)[values > 0])
        np.minimum.at(upper, columns[values < 0], (-others / values)[values < 0])
    return lower, upper


_SWEEPS = 4


class NumericRows:
    """The rows of a set that hold only numbers, as a matrix over their `columns`."""

    def __init__(self, layout: Layout) -> None:
        point, self._layout = layout.point, layout
        self.is_numbers = ~point.rows_with(point.all_factors != 0)
        slopes = point.pick(point.columns != 0)
        self.columns, codes = distinct(slopes.columns)
        shape = point.size, len(self.columns)
        self.matrix = sp.csr_array((slopes.values, (slopes.rows, codes)), shape)

    def bounds(self) -> tuple[Floats, Floats]:
        """Each column's lower and upper bound, from the plain bounds, balls and linear rows."""
        layout, offset = self._layout, self._layout.point.offset
        (above,), (below,) = (
            (self.is_numbers & layout.rows_in(kinds)).nonzero()
            for kinds in (Nonnegative | Zero, Zero)
        )
        both = sp.csr_array(sp.vstack([self.matrix[above], -self.matrix[below]]))
        plain = Bounds(Region(tuple(layout.members))).of(self.columns)
        return tightened(both, np.append(offset[above], -offset[below]), *plain)


def loose_bounds(layout: Layout, factor: float) -> Ints:
    """The inequalities that lie `factor` times as far out as the other rows allow."""
    rows = NumericRows(layout)
    most = abs(rows.matrix) @ np.maximum(np.abs(rows.bounds()).max(axis=0), 1)
    is_far = (most > 0) & (layout.point.offset > factor * most)
    return (layout.rows_in(Nonnegative) & rows.is_numbers & is_far).nonzero()[0]
