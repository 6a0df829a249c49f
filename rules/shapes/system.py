"""A set in conic form as one sparse matrix, with a role for each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rules.base.generic import Generic
from rules.base.tolerances import CANCELLED, NEGLIGIBLE, ROUNDING
from rules.shapes.kinds import Matrix, Shape, diagonal, entry_rows
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct, groups
from rules.terms.cones import ConvexSet, Nonnegative, OneNorm, PNorm, Rotated, SecondOrder, Zero
from rules.terms.regions import Member


class Role(IntEnum):
    IMAGE = 0  # an entry of u
    ZERO = 1
    SIGNED = 2  # it is not negative
    HEAD = 3  # it is at least the norm of its cone's tail
    TAIL = 4
    OTHER = 5  # of a cone that no shape is made of


SQUARE = 0.0  # in the place of a norm's p: the head is at least the tail's sum of squares


@dataclass(frozen=True, eq=False)
class System:
    """The values u of the IMAGE rows of `matrix @ z + offset`, over the z that the others allow.

    The rows of one cone share their number in `cones` and their p in `powers`.
    """

    matrix: Matrix
    offset: Floats
    roles: Ints
    cones: Ints
    powers: Floats

    @staticmethod
    def of(members: Sequence[Member], columns: Ints) -> "System":
        """The projection on some columns, of members without Parameters."""
        parts = [_described(member.set, member.point.collected()) for member in members]
        point = Affine.concat([Affine.entries(columns, {}), *[part[0] for part in parts]])
        roles = np.concatenate([np.zeros(len(columns), dtype=int), *[part[1] for part in parts]])
        lengths = np.concatenate([np.ones(len(columns), dtype=int), *[part[2] for part in parts]])
        powers = np.repeat(
            [1.0, *[p[3] for p in parts]], [len(columns), *[len(p[1]) for p in parts]]
        )
        slopes = point.pick(point.columns != 0)
        names, codes = distinct(slopes.columns)
        matrix = sp.csr_array((slopes.values, (slopes.rows, codes)), (point.size, len(names)))
        return System(matrix, point.offset, roles, np.arange(len(lengths)).repeat(lengths), powers)

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def lengths(self) -> Ints:
        """The number of variables in each row."""
        return np.diff(self.matrix.indptr)

    def having(self, *roles: Role) -> Ints:
        return np.isin(self.roles, roles)

    def part(self, rows: Ints) -> tuple[Matrix, Floats]:
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return self.matrix[rows], self.offset[rows]

    def count(self, rows: Ints, sign: int = 0) -> Ints:
        """For each column, how many of some rows have it; with a `sign`, have it with that sign."""
        chosen = rows[entry_rows(self.matrix)] & (self.matrix.data * sign >= 0)
        return np.bincount(self.matrix.indices[chosen], minlength=self.width)

    def take(self, rows: Ints) -> "System":
        return System(*self.part(rows), self.roles[rows], self.cones[rows], self.powers[rows])

    def scaled(self, factors: Floats) -> "System":
        return replace(self, matrix=diagonal(factors) @ self.matrix, offset=factors * self.offset)

    def then(self, *others: "System") -> "System":
        """A system with this system's rows, and then the rows of `others`."""
        fields = zip(
            *[(s.offset, s.roles, s.cones, s.powers) for s in (self, *others)], strict=True
        )
        matrix = sp.csr_array(sp.vstack([s.matrix for s in (self, *others)], format="csr"))
        return System(matrix, *map(np.concatenate, fields))

    def substituted(self, basis: Matrix, start: Floats) -> "System":
        """The system with `basis @ z + start` in the place of its variables z."""
        sizes, matrix = abs(self.matrix), sp.csr_array(self.matrix @ basis)
        matrix = sp.csr_array(matrix.multiply(abs(matrix) > CANCELLED * (sizes @ abs(basis))))
        matrix.eliminate_zeros()
        offset = self.offset + self.matrix @ start
        offset[np.abs(offset) <= ROUNDING * (sizes @ np.abs(start))] = 0
        return replace(self, matrix=matrix, offset=offset)

    @cached_property
    def is_bound(self) -> Ints:
        """Which rows are bounds on one variable."""
        return self.having(Role.ZERO, Role.SIGNED) & (self.lengths == 1)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        matrix, offset = self.part(self.is_bound)
        ends, is_equality = -offset / matrix.data + 0.0, self.roles[self.is_bound] == Role.ZERO
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        below, above = (matrix.data > 0) | is_equality, (matrix.data < 0) | is_equality
        np.maximum.at(lower, matrix.indices[below], ends[below])
        np.minimum.at(upper, matrix.indices[above], ends[above])
        return lower, upper

    @cached_property
    def tails(self) -> dict[int, Ints]:
        """For the head row of each cone of a norm, the rows of its tail."""
        (heads,), (tails,) = (self.having(role).nonzero() for role in (Role.HEAD, Role.TAIL))
        by_cone = groups(self.cones[tails])
        return {int(head): tails[by_cone[self.cones[head]]] for head in heads}

    def is_implied(self, rows: Ints, shape: Shape) -> bool:
        """Whether some rows, which are whole cones, are known to hold for every z in a shape."""
        if self.having(Role.ZERO, Role.OTHER)[rows].any():
            return False
        (signed,) = (rows & self.having(Role.SIGNED, Role.HEAD)).nonzero()
        ends = shape.extent(*self.part(signed))
        if ends is None:
            return False
        width = np.nan_to_num(ends[1] - ends[0], posinf=0)
        level = np.abs(self.offset[signed])
        room = ends[0] + ROUNDING * level + NEGLIGIBLE * np.minimum(width, level)
        is_head = self.roles[signed] == Role.HEAD
        return bool((room >= 0).all()) and all(
            self._reach(head, shape) <= least * (1 + NEGLIGIBLE)
            for head, least in zip(signed[is_head], room[is_head], strict=True)
        )

    def _reach(self, head: int, shape: Shape) -> float:
        p, tail = self.powers[head], self.part(self.tails[head])
        return shape.reach(*tail, 2) ** 2 if p == SQUARE else shape.reach(*tail, p)


# The rows of a member, their roles, the number of rows in each of its cones, and their p.
_Description = tuple[Affine, Ints, Ints, float]


def _cones(point: Affine, roles: list[Role], p: float = 1.0) -> _Description:
    count = point.size // len(roles)
    return point, np.tile(roles, count), np.full(count, len(roles)), p


@Generic
def _described(kind: ConvexSet, point: Affine) -> _Description:
    return _cones(point, [Role.OTHER] * kind.dimension)


@_described.case
def _linear(kind: Zero | Nonnegative, point: Affine) -> _Description:
    return _cones(point, [Role.ZERO if isinstance(kind, Zero) else Role.SIGNED])


@_described.case
def _norm(kind: SecondOrder | OneNorm | PNorm, point: Affine) -> _Description:
    p = float(kind.p) if isinstance(kind, PNorm) else 1.0 if isinstance(kind, OneNorm) else 2.0
    p = 1.0 if kind.dimension == 2 else p  # of one entry, every norm is the same
    return _cones(point, [Role.HEAD] + [Role.TAIL] * (kind.dimension - 1), p)


@_described.case
def _rotated(kind: Rotated, point: Affine) -> _Description:
    """A rotated cone with a positive number for one of its two heads bounds a sum of squares."""
    places = np.arange(point.size).reshape(-1, kind.dimension)
    is_number = (~point.rows_with(point.columns != 0) & (point.offset > 0))[places[:, :2]]
    if not is_number.any(axis=1).all():
        return _described.default(kind, point)
    fixed, factors = places[:, 0] + is_number[:, 1], np.ones(point.size)
    places[:, 1] = places[:, 0] + ~is_number[:, 1]
    factors[places[:, 1]] = 2 * point.offset[fixed]
    rows = (point * factors).take(places[:, 1:].ravel())
    return _cones(rows, [Role.HEAD] + [Role.TAIL] * (kind.dimension - 2), SQUARE)
