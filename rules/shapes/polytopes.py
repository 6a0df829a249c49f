"""Polytopes, with their vertices in closed form where they have one."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

from rules.base import limits
from rules.base.tolerances import NEGLIGIBLE
from rules.shapes import enumeration
from rules.shapes.balls import NormBall
from rules.shapes.enumeration import budget_vertices, distinct_points
from rules.shapes.kinds import Convex, Matrix, Point, diagonal, entry_rows, monomial, used_columns
from rules.sparse.indices import Floats, Ints

# Points, one on each line; or else what stands in the way, as in "the set is unbounded".
Listing = Floats | str
UNBOUNDED = enumeration.UNBOUNDED
_COUNT = re.compile("has .* vertices")


def too_many(count: int | None, most: int, what: str = "vertices") -> str:
    if count is None:
        return f"has more than {most:,} {what}"
    return f"has {count:,} {what}" if count < 2**40 else f"has 2^{math.log2(count):.0f} {what}"


class Polytope(Convex):
    """A set of linear inequalities, or a projection of one. It may be unbounded.

    A rule reads it by `vertices()`.

    Attributes
    ----------
    size : int
        The number of entries of u.
    """

    def __init__(self, size: int, find: Callable[[int], Listing]) -> None:
        self.size, self._find, self._found = size, find, dict[int, Listing]()

    def vertices(self, most: int | None = None) -> Floats | None:
        """Points of the set that include its vertices, one on each line.

        None if the set is unbounded or has more than `most`, by default the limit on pieces.
        """
        found = self.listing(limits.current().pieces if most is None else most)
        return None if isinstance(found, str) else found

    def listing(self, most: int) -> Listing:
        if most not in self._found:
            self._found[most] = self._find(most)
        return self._found[most]

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        def find(most: int) -> Listing:
            found = self.listing(2 * most)  # some of them may coincide in the image
            if isinstance(found, str):
                return _COUNT.sub(too_many(None, most), found)
            return Hull(found @ matrix.T + offset).listing(most)

        return Polytope(len(offset), find)


class Hull(Polytope):
    """The weighted averages of some `points`: their convex hull.

    Attributes
    ----------
    points : numpy.ndarray
        A distinct point in each row. Some may lie inside the hull.
    """

    def __init__(self, points: Floats) -> None:
        self.points = distinct_points(points)
        self.size = points.shape[1]

    def listing(self, most: int) -> Listing:
        return self.points if len(self.points) <= most else too_many(len(self.points), most)

    def support(self, directions: Matrix) -> Floats:
        return (directions @ self.points.T).max(axis=1)

    def reach(self, matrix: Matrix, offset: Floats, p: float) -> float:
        return float(np.linalg.norm(self.points @ matrix.T + offset, p, axis=1).max())

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        return Hull(self.points @ matrix.T + offset)


class Box(Polytope):
    """The points u with `lower <= u <= upper`. A bound may be infinite.

    Attributes
    ----------
    lower, upper : numpy.ndarray
        The bounds of each entry of u.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.size, self.lower, self.upper = len(lower), lower, upper

    def listing(self, most: int, colors: Ints | None = None) -> Listing:
        """The corners of the box. With `colors`, the entries of one color move together."""
        if not np.isfinite(self.upper - self.lower).all():
            return UNBOUNDED
        moves, bits = self.lower < self.upper, np.zeros(self.size, dtype=np.int64)
        names, bits[moves] = np.unique(
            (np.arange(self.size) if colors is None else colors)[moves], return_inverse=True
        )
        if 2 ** len(names) > most:
            return too_many(2 ** len(names), most)
        return np.where(np.arange(2 ** len(names))[:, None] >> bits & 1, self.upper, self.lower)

    def support(self, directions: Matrix) -> Floats:
        columns, values = directions.indices, directions.data
        ends = np.where(
            values > 0, self.upper[columns], np.where(values < 0, self.lower[columns], 0)
        )
        return np.bincount(entry_rows(directions), values * ends, directions.shape[0])

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        if monomial(matrix) or len(offset) == 1:
            return box(offset - self.support(-matrix), offset + self.support(matrix))
        used = used_columns(matrix)
        return Polytope.mapped(Box(self.lower[used], self.upper[used]), matrix[:, used], offset)


class Budget(Polytope):
    """The box `lower`, `upper`, cut by `weights @ abs(u - center) <= budget`. It holds `center`.

    Attributes
    ----------
    lower, upper : numpy.ndarray
        The least and the largest value of each entry of u, within the budget.
    center, weights : numpy.ndarray
        A number for each entry of u. The weights are positive.
    budget : float
    """

    def __init__(
        self, lower: Floats, upper: Floats, center: Floats, weights: Floats, budget: float
    ) -> None:
        self.size, self.center, self.weights, self.budget = len(center), center, weights, budget
        self.lower = np.maximum(lower, center - budget / weights)
        self.upper = np.minimum(upper, center + budget / weights)

    @property
    def shares(self) -> Floats:
        """The share of the budget that each entry takes at its lower end, and at its upper."""
        return np.abs([self.lower, self.upper] - self.center) * self.weights / self.budget

    def listing(self, most: int) -> Listing:
        if (count := self._count()) is not None and count > most:
            return too_many(count, most)
        found = budget_vertices(self.shares, most)
        if found is None:
            return too_many(None, most)
        ends = np.where(found < 0, self.lower, self.upper)
        return np.where(
            np.abs(found) == 1, ends, self.center + np.abs(found) * (ends - self.center)
        )

    def _count(self) -> int | None:
        """The number of vertices, where all the shares are equal."""
        if np.ptp(self.shares) > NEGLIGIBLE:
            return None
        whole, part = divmod(1 / self.shares[0, 0] + NEGLIGIBLE, 1)
        count = math.comb(self.size, int(whole)) * 2 ** int(whole)
        return count if part < 2 * NEGLIGIBLE else count * 2 * (self.size - int(whole))

    def support(self, directions: Matrix) -> Floats:
        """The entries that gain the most for their share go to their ends first."""
        rows, columns, values = entry_rows(directions), directions.indices, directions.data
        gains = np.abs(values) * self.budget / self.weights[columns]
        order = np.lexsort((-gains, rows))
        shares = self.shares[(values > 0).astype(int), columns][order]
        before = np.append(0, shares.cumsum())
        taken = np.clip(1 - (before[:-1] - before[directions.indptr[rows]]), 0, shares)
        return directions @ self.center + np.bincount(
            rows, gains[order] * taken, directions.shape[0]
        )

    def reach(self, matrix: Matrix, offset: Floats, p: float) -> float:
        whole = NormBall(self.center, diagonal(self.budget / self.weights), 1)
        return min(whole.reach(matrix, offset, p), Convex.reach(self, matrix, offset, p))

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        center = matrix @ self.center + offset
        if found := monomial(matrix):
            columns, slopes = found
            ends = np.sort(
                [slopes * end[columns] + offset for end in (self.lower, self.upper)], axis=0
            )
            weights = self.weights[columns] / np.where(slopes == 0, 1, np.abs(slopes))
            return budget_set(ends[0], ends[1], center, weights, self.budget)
        if len(offset) == 1:
            return box(offset - self.support(-matrix), offset + self.support(matrix))
        used = used_columns(matrix)
        if len(used) < self.size:
            lower, upper, weights = self.lower[used], self.upper[used], self.weights[used]
            part = budget_set(lower, upper, self.center[used], weights, self.budget)
            return part.mapped(matrix[:, used], offset)
        if ((self.shares > 0) & (self.shares < 1 - NEGLIGIBLE)).any():
            return super().mapped(matrix, offset)
        steps = [
            (matrix @ diagonal(end - self.center)).T.toarray() for end in (self.lower, self.upper)
        ]
        steps = [step[share > 0] for step, share in zip(steps, self.shares, strict=True)]
        is_corner = not self.shares.all(axis=0).any()  # as for a simplex
        return Hull(center + np.vstack([np.zeros((int(is_corner), len(center))), *steps]))


class Diamond(Budget, NormBall):
    """A ball of a weighted 1-norm."""

    def __init__(self, center: Floats, weights: Floats, budget: float) -> None:
        Budget.__init__(self, center - np.inf, center + np.inf, center, weights, budget)
        NormBall.__init__(self, center, diagonal(budget / weights), 1)


def box(lower: Floats, upper: Floats) -> Convex:
    return Point(lower) if (lower >= upper).all() else Box(lower, np.maximum(upper, lower))


def budget_set(
    lower: Floats, upper: Floats, center: Floats, weights: Floats, budget: float
) -> Convex:
    """The narrowest shape for a box that is cut by a weighted 1-norm about any center."""
    nearest = np.clip(center, lower, upper)
    budget -= weights @ np.abs(nearest - center)
    if budget <= 0:
        return Point(nearest)
    found = Budget(lower, upper, nearest, weights, budget)
    if found.shares.max(axis=0).sum() <= 1 + NEGLIGIBLE:
        return box(found.lower, found.upper)
    return Diamond(nearest, weights, budget) if found.shares.min() >= 1 - NEGLIGIBLE else found


def product_listing(
    parts: Iterable[tuple[Ints, Listing]], size: int, most: int, what: str = "vertices"
) -> Listing:
    """Each choice of a point from every part. A part gives the places of its entries in u."""
    points = np.empty((1, size))
    for places, own in parts:
        if isinstance(own, str) or len(points) * len(own) > most:
            return own if isinstance(own, str) else too_many(None, most, what)
        count, points = len(points), points.repeat(len(own), axis=0)
        points[:, places] = np.tile(own, (count, 1))
    return points
