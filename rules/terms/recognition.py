"""What a set in conic form says plainly about single entries of its variables."""

import numpy as np

from rules.base.generic import Generic
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints, distinct
from rules.sparse.systems import singletons
from rules.terms.cones import ConvexSet, Nonnegative, OneNorm, SecondOrder, Zero
from rules.terms.regions import Clause, members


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
def _ball(kind: SecondOrder | OneNorm, point: Affine) -> tuple[Ints, Floats, Floats]:
    found, offset = singletons(point, numeric=True), point.offset
    heads = found.rows - found.rows % kind.dimension
    (which,) = (~point.rows_with(~point.numbers)[heads]).nonzero()
    found, radii = found.where(which), offset[heads[which]] / np.abs(found.slopes[which])
    centres = -offset[found.rows] / found.slopes
    return found.columns, centres - radii, centres + radii
