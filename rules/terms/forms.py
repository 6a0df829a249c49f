"""The forms that a supremum passes through on the way to its dual."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from rewrite import Term
from rules.base.generic import Generic
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, blocks
from rules.sparse.symbols import Copied, Kind, Symbol
from rules.sparse.systems import complement
from rules.terms.cones import ConvexSet
from rules.terms.formula import Formula
from rules.terms.functions import Lifted, Linear, Structure
from rules.terms.layout import Layout
from rules.terms.regions import Clause, Member, members


class Coupling(Formula):
    """A supremum over a region. Row `rows[k]` holds coefficients[k] * columns[k], summed over k."""

    may_remain = True
    coefficients: Affine
    rows: Ints
    columns: Ints
    size: int
    region: Clause
    probed: bool

    @property
    def may_shrink(self) -> bool:
        """Whether there are rows to save on, and none has to give its whole worst case."""
        return self.size > 1 and not self.probed

    @cached_property
    def layout(self) -> "Layout | None":
        """The region's rows, unless some of it belongs to certain rows only."""
        found = list(members(self.region))
        return None if any(within for _, within in found) else Layout([m for m, _ in found])

    def only(self, which: Ints) -> "Coupling":
        """This coupling with the pairs `which` alone."""
        rows, columns = self.rows[which], self.columns[which]
        part = self.replace(coefficients=self.coefficients.take(which), rows=rows, columns=columns)
        if "layout" in vars(self):
            vars(part)["layout"] = self.layout
        return part


@Generic
def suprema(coupling: Term) -> Floats | None:
    """Each row's value, for a term of numbers alone; None where that is not certain.

    It takes a solve, so the method is added above the back end.
    """
    return None


class Recursion(Formula):
    """A long running sum, in which the variables `local` are uncertain."""

    structure: Structure
    local: frozenset[int]


class Accumulated(Formula):
    """A long running sum of the rows of `body`."""

    body: Term
    total: cp.Expression
    local: frozenset[int]


class Recursive(Formula):
    """A supremum that is not read until `parts` say what stands for each of its running `sums`."""

    function: cp.Expression
    region: Clause
    source: Any
    outer: Clause
    sums: tuple[cp.Expression, ...]
    parts: tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Piece:
    """Points that lie in a set. The point k restricts the row `rows[k]`."""

    set: ConvexSet
    point: Affine
    rows: Ints

    def take(self, which: Ints) -> "Piece":
        entries = blocks(which, self.set.dimension)
        return Piece(self.set.take(which), self.point.take(entries), self.rows[which])

    def multipliers(self, solved: Ints) -> Affine:
        """A new variable for each row of the points, but zero for the rows `solved`."""
        v = Multiplier(self, solved)
        return Affine.of(v).scatter(v.rows, self.point.size) if len(solved) else Affine.of(v)


class Multiplier(Symbol):
    """Entry k prices the row `rows[k]` of a piece."""

    def __init__(self, piece: Piece, solved: Ints) -> None:
        super().__init__(Kind.AUXILIARY, piece.point.size - len(solved), name="v")
        self.piece, self._solved = piece, solved

    @property
    def rows(self) -> Ints:
        return complement(self._solved, self.piece.point.size)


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
    z: Copied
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
    """The supremum of <d, w> over w in a set, for each d in `direction`, added into `rows`.

    For a cone, that is zero where -d is in the dual cone and infinite elsewhere, so the rule for
    a cone returns ``term.indicator(dual_cone)``.

    Attributes
    ----------
    set : ConvexSet
        Annotate a rule's second parameter with its class.
    direction : Affine
        Each `set.dimension` consecutive rows are one d.
    rows : numpy.ndarray
        For each d, the row of the result that its supremum is added to.
    size : int
        The number of rows of the result.
    """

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
