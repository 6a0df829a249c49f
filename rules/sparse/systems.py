"""Linear algebra on a function A z + b of one symbol z."""

from typing import NamedTuple

import numpy as np

from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints, distinct, first_of_each
from rules.sparse.symbols import entry_of


class Singletons(NamedTuple):
    """Rows of the form a z_j + b, for a number a: the rows, the z_j and the a."""

    rows: Ints = NO_INTS
    columns: Ints = NO_INTS
    slopes: Floats = np.empty(0)

    @property
    def entries(self) -> Ints:
        return entry_of(self.columns)

    def where(self, which: Ints) -> "Singletons":
        return Singletons(self.rows[which], self.columns[which], self.slopes[which])

    def one_for_each_entry(self) -> "Singletons":
        return self.where(first_of_each(self.columns))

    def solve(self, target: Affine, size: int) -> Affine:
        """The v of `size` rows, zero outside these, with (A'v)_j = target_j for each of the j."""
        return target.mix(Affine(size, self.rows, self.rows * 0, 1 / self.slopes), self.entries)


def singletons(function: Affine, numeric: bool = False) -> Singletons:
    """The rows that hold one entry of z. With `numeric`, b must be a number too."""
    (variable,) = function.columns.nonzero()
    rows = function.rows[variable]
    alone = np.bincount(rows, minlength=function.size)[rows] == 1
    if function.factors is not None:
        parametric = function.factors != 0
        alone &= ~(function.rows_with(parametric)[rows] if numeric else parametric[variable])
    variable = variable[alone]
    return Singletons(rows[alone], function.columns[variable], function.values[variable])


def proportion(function: Affine, other: Affine) -> float:
    """The number a with A = a A', up to rounding, for the matrices of two functions; or 0."""
    mine, theirs = (f.pick(f.columns != 0).collected() for f in (function, other))
    if len(mine.rows) != len(theirs.rows) or not len(mine.rows):
        return 0.0
    if has_parametric_matrix(mine) or has_parametric_matrix(theirs):
        return 0.0
    mine, theirs = (f.pick(np.lexsort((f.columns, f.rows))) for f in (mine, theirs))
    ratios = mine.values / theirs.values
    alike = np.array_equal(mine.rows, theirs.rows) and np.array_equal(mine.columns, theirs.columns)
    return float(ratios[0]) if alike and np.ptp(ratios) <= 1e-14 * abs(ratios[0]) else 0.0


def has_parametric_matrix(function: Affine) -> bool:
    return function.factors is not None and bool(function.factors[function.columns != 0].any())


def transpose(function: Affine, v: Affine, width: int) -> Affine:
    """A'v, for a z of `width` entries."""
    if not len(v.rows):
        return Affine.zeros(width)
    (which,) = function.columns.nonzero()
    matrix = function.pick(which, entry_of(function.columns[which]), width)
    return v.mix(matrix, function.rows[which])


def pair_offset(function: Affine, v: Affine, rows: Ints, size: int) -> Affine:
    """<b, v>, with b_i v_i added into the row `rows[i]` of `size` rows."""
    (which,) = (function.columns == 0).nonzero()
    if not len(which):
        return Affine.zeros(size)
    sources = function.rows[which]
    return v.mix(function.pick(which, rows[sources], size), sources)


def complement(places: Ints, size: int) -> Ints:
    """The places below `size` that are not listed."""
    left = np.ones(size, dtype=bool)
    left[places] = False
    return left.nonzero()[0]


def definitions(function: Affine, equalities: Ints, wanted: Ints) -> tuple[Singletons, Affine]:
    """Equalities that each define one of `wanted` which is in no other row, and its value."""
    _, codes = distinct(function.columns)
    alone = (np.bincount(codes)[codes] == 1) & np.isin(function.columns, wanted)
    alone &= equalities[function.rows] & (
        True if function.factors is None else function.factors == 0
    )
    (which,) = alone.nonzero()
    which = which[first_of_each(function.rows[which])]
    found = Singletons(function.rows[which], function.columns[which], function.values[which])
    rest = function.pick(complement(which, len(function.rows)))
    return found, rest.take(found.rows) * (-1 / found.slopes)
