"""The forms that a supremum passes through on the way to its dual."""

from dataclasses import dataclass

import numpy as np

from rewrite import Term
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Ints, blocks, distinct
from rules.sparse.symbols import ENTRY, Symbol
from rules.terms.cones import ConvexSet
from rules.terms.formula import Formula
from rules.terms.functions import Lifted, Linear
from rules.terms.regions import Clause, Member


class Coupling(Formula):
    """A supremum over a region. Row `rows[k]` holds coefficients[k] * columns[k], summed over k."""

    may_remain = True
    coefficients: Affine
    rows: Ints
    columns: Ints
    size: int
    region: Clause
    probed: bool


@dataclass(frozen=True, eq=False)
class Piece:
    """Points that lie in a set. The point k restricts the row `rows[k]`."""

    set: ConvexSet
    point: Affine
    rows: Ints

    def take(self, which: Ints) -> "Piece":
        entries = blocks(which, self.set.dimension)
        return Piece(self.set.take(which), self.point.take(entries), self.rows[which])

    def singletons(self) -> tuple[Ints, Ints, Ints]:
        """The rows of `point` of the form a z_j + b, with a a number: the rows, the j and the a."""
        point = self.point
        (variable,) = point.columns.nonzero()
        alone = np.bincount(point.rows[variable], minlength=point.size)[point.rows[variable]] == 1
        if point.factors is not None:
            alone &= point.factors[variable] == 0
        variable = variable[alone]
        return point.rows[variable], point.columns[variable] & ENTRY, point.values[variable]

    def parametric(self) -> Ints:
        """For each row of `point`, whether it holds a Parameter."""
        factors = self.point.factors
        return self.point.rows_with(NO_INTS if factors is None else factors != 0)


class Separable(Formula):
    """The supremum of <direction, z> over some pieces. Entry j of z is of the row `owners[j]`."""

    may_remain = True
    direction: Affine
    z: Symbol
    owners: Ints
    pieces: tuple[Piece, ...]
    size: int
    original: Symbol | None = None  # the variable that z is, when it is exactly one


class Support(Formula):
    """The supremum of <d, w> over w in a set, for each d in `direction`, added into `rows`."""

    set: ConvexSet
    direction: Affine
    rows: Ints
    size: int

    def indicator(self, cone: ConvexSet, point: Affine | None = None) -> Term:
        """Zero where `point` is in `cone`, and infinite elsewhere. The default point is -d."""
        return Lifted(
            Linear(Affine.zeros(self.size)),
            Member(cone, -self.direction if point is None else point),
        )


def first_of_each(keys: Ints) -> Ints:
    """The first place of each distinct key."""
    names, codes = distinct(keys)
    if len(names) == len(keys):
        return np.arange(len(keys))
    places = np.empty(len(names), dtype=np.int64)
    places[codes[::-1]] = np.arange(len(keys))[::-1]
    return places
