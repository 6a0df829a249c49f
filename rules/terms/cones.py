"""The convex sets that constraints are reduced to."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from math import isqrt
from typing import Self

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.sparse.indices import Floats, Ints


class ConvexSet:
    """A closed convex set of vectors with `dimension` entries.

    To add a cone, subclass this and define `constrain`. Then write a rule that gives a `Member`
    of the cone, and a rule on its `Support`. One object may stand for several sets of one kind,
    each with data of its own. Points in sets that compare equal are handled together, so make a
    subclass without data a frozen dataclass.

    Attributes
    ----------
    dimension : int
        The number of entries of one point.
    """

    dimension: int = 1

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        """CVXPY constraints that put each column of `points` in the set."""
        raise NotImplementedError(f"{type(self).__name__} must define constrain(points)")

    def take(self, which: Ints) -> Self:
        """The sets of the chosen points."""
        return self

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.dimension})"


@dataclass(frozen=True)
class Zero(ConvexSet):
    """The number zero."""

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        return [points == 0]


@dataclass(frozen=True)
class Nonnegative(ConvexSet):
    """The numbers from zero up."""

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        return [points >= 0]


@dataclass(frozen=True)
class SecondOrder(ConvexSet):
    """The cone of the points (t, w) with |w|_2 <= t.

    Parameters
    ----------
    dimension : int
        The number of entries of t and w together.
    """

    dimension: int

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        return [cp.SOC(points[0], points[1:], axis=0)]


@dataclass(frozen=True)
class Rotated(ConvexSet):
    """(s, t, w) with |w|_2^2 <= 2 s t and s, t >= 0, where s and t may have different units."""

    dimension: int


@dataclass(frozen=True)
class OneNorm(ConvexSet):
    """The cone of the points (t, w) with |w|_1 <= t.

    Parameters
    ----------
    dimension : int
        The number of entries of t and w together.
    """

    dimension: int

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        return [cp.sum(cp.abs(points[1:]), axis=0) <= points[0]]


@dataclass(frozen=True)
class PNorm(ConvexSet):
    """(t, w) with |w|_p <= t, for 1 < p < infinity."""

    dimension: int = field()  # which has no default here
    p: Fraction

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        count, length = points.shape[1], self.dimension - 1
        sizes, shares = cp.Variable(count * length), cp.Variable(count * length)
        tails, heads = cp.vec(points[1:], order="F"), points[0][np.arange(count).repeat(length)]
        totals = cp.sum(cp.reshape(shares, (length, count), order="F"), axis=0)
        means = adapter.below_mean(sizes, [shares, heads], (1 / self.p, 1 - 1 / self.p))
        return [tails <= sizes, -sizes <= tails, totals <= points[0], *means]


@dataclass(frozen=True)
class Exponential(ConvexSet):
    """The exponential cone: the closure of the (x, y, z) with y exp(x / y) <= z and y > 0."""

    dimension: int = 3

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        return [cp.ExpCone(points[0], points[1], points[2])]


@dataclass(frozen=True)
class Semidefinite(ConvexSet):
    """The lower triangle of a PSD matrix, row by row and unscaled."""

    dimension: int

    @property
    def order(self) -> int:
        return isqrt(2 * self.dimension)

    @property
    def unpacking(self) -> Ints:
        """For each entry of the matrix, its place in the triangle."""
        i, j = np.indices((self.order, self.order))
        i, j = np.maximum(i, j), np.minimum(i, j)
        return i * (i + 1) // 2 + j


class Power(ConvexSet):
    """(w, z) with prod w_i^a_i >= |z|. Row k of `exponents` is the a of the point k."""

    def __init__(self, exponents: Floats) -> None:
        self.exponents, self.dimension = exponents, exponents.shape[1] + 1

    def take(self, which: Ints) -> Self:
        return type(self)(self.exponents[which])

    def constrain(self, points: cp.Expression) -> list[cp.Constraint]:
        if self.dimension == 3 and len(self.exponents) == 1:  # CVXPY 1.7 takes no vectors of one
            return [cp.PowCone3D(points[0, 0], points[1, 0], points[2, 0], self.exponents[0, 0])]
        if self.dimension == 3:
            return [cp.PowCone3D(points[0], points[1], points[2], self.exponents[:, 0])]
        return [
            cp.PowConeND(points[:-1, k], points[-1, k], a) for k, a in enumerate(self.exponents)
        ]


class Box(ConvexSet):
    """Intervals with finite ends, one for each point."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper

    def take(self, which: Ints) -> Self:
        return type(self)(self.lower[which], self.upper[which])


class Budget(ConvexSet):
    """(t, w) with |w|_1 <= t and |w| <= r. Row k of `radii` is the r of the point k."""

    def __init__(self, radii: Floats) -> None:
        self.radii, self.dimension = radii, radii.shape[1] + 1

    def take(self, which: Ints) -> Self:
        return type(self)(self.radii[which])


class ClosedForm(ConvexSet):
    """The values of an atom's first argument in a level set, and their support function."""

    def __init__(
        self,
        atom: cp.Expression,
        support: Callable[[cp.Expression], cp.Expression],
    ) -> None:
        self.atom, self.support = atom, support
        self.shape, self.dimension = atom.args[0].shape, atom.args[0].size

    def __str__(self) -> str:
        return f"LevelSet({type(self.atom).__name__.removesuffix('Approx')})"


ZERO, NONNEGATIVE, EXPONENTIAL = Zero(), Nonnegative(), Exponential()
