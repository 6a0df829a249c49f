"""The forms that a supremum passes through on the way to its dual."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rewrite import Term
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, blocks
from rules.sparse.symbols import Symbol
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


def merged(pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    """One piece for each set."""
    alike = defaultdict(list)
    for piece in pieces:
        alike[piece.set].append(piece)
    return tuple(
        Piece(
            kind, Affine.concat([p.point for p in group]), np.concatenate([p.rows for p in group])
        )
        for kind, group in alike.items()
    )


class Separable(Formula):
    """The supremum of <direction, z> over some pieces. Entry j of z is of the row `owners[j]`."""

    may_remain = True
    direction: Affine
    z: Symbol
    owners: Ints
    pieces: tuple[Piece, ...]
    size: int
    original: Symbol | None = None  # the variable that z is, when it is exactly one


@dataclass(frozen=True, eq=False)
class Squares:
    """The sum over k of weights[k] * left[k] * right[k], for entries of variables."""

    weights: Affine
    left: Affine
    right: Affine


class Minimum(Formula):
    """The least `cost` plus `squares` over a region. With `quadratic`, the solver takes squares."""

    may_remain = True
    cost: Affine
    region: Clause
    quadratic: bool
    squares: tuple[Squares, ...] = ()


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
