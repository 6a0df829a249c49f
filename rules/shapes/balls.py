"""Balls of norms, and their affine images."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter
from rules.base.errors import ValuesNeeded
from rules.base.tolerances import CANCELLED
from rules.base.trees import parameters_of
from rules.shapes.kinds import Convex, Matrix, Point, diagonal, entry_rows, monomial, used_columns
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints
from rules.sparse.writer import Writer

# A matrix with more entries than this is not factored.
LARGEST_DENSE = 2500**2


class NormBall(Convex):
    """The points `center + factor @ z`, with z in the unit ball of the `p`-norm.

    Attributes
    ----------
    center : numpy.ndarray
    factor : numpy.ndarray
        A matrix with a row for each entry of u. `sparse_factor` is the same as a sparse array.
    p : float
    """

    def __init__(self, center: Floats, factor: Any, p: float) -> None:
        self.size, self.center, self.p = len(center), center, p
        self.sparse_factor = sp.csr_array(factor)

    @cached_property
    def factor(self) -> Floats:
        return self.sparse_factor.toarray()

    def support(self, directions: Matrix) -> Floats | None:
        seen = sp.csr_array(directions @ self.sparse_factor)
        dual = np.inf if self.p == 1 else self.p / (self.p - 1)
        return directions @ self.center + norms(
            np.abs(seen.data), entry_rows(seen), seen.shape[0], dual
        )

    def reach(self, matrix: Matrix, offset: Floats, p: float) -> float:
        seen, stretch = sp.csr_array(matrix @ self.sparse_factor), np.inf
        if found := monomial(seen):
            stretch = np.abs(found[1]).max(initial=0)
        elif self.p == 2 and seen.shape[0] * seen.shape[1] <= LARGEST_DENSE:
            stretch = float(np.linalg.norm(seen.toarray(), 2))
        stretch *= len(offset) ** max(1 / p - 1 / self.p, 0)
        bound = np.linalg.norm(matrix @ self.center + offset, p) + stretch
        return min(float(bound), super().reach(matrix, offset, p))

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        return norm_ball(matrix @ self.center + offset, matrix @ self.sparse_factor, self.p)


class Ellipsoid(NormBall):
    """The points `center + factor @ z`, with z in the unit ball of the 2-norm.

    Attributes
    ----------
    center : numpy.ndarray
    factor : numpy.ndarray
        A matrix with a row for each entry of u. It need not be square.
    """

    def __init__(self, center: Floats, factor: Any) -> None:
        super().__init__(center, factor, 2)


class Round(Convex):
    """A ball whose `center` and `radius` may hold Parameters.

    Reading either as numbers builds those in. `moved` and `weight` keep them symbolic.
    """

    def __init__(self, center: Affine, radius: Affine) -> None:
        self.size, self.symbolic_center, self.symbolic_radius = (
            center.size,
            center.collected(),
            radius.collected(),
        )

    @cached_property
    def center(self) -> Floats:
        return _numbers(self.symbolic_center)

    @cached_property
    def radius(self) -> float:
        return max(float(_numbers(self.symbolic_radius)[0]), 0.0)

    @property
    def weight(self) -> float | cp.Expression:
        return as_weight(self.symbolic_radius)

    def moved(self, step: Floats) -> cp.Expression:
        """The point `center + radius * step`."""
        return Writer([])(self.symbolic_center) + self.weight * step

    def scattered(self, places: Ints, size: int) -> cp.Expression:
        """A vector of `size` entries with the center at some places, and zeros elsewhere."""
        return Writer([])(self.symbolic_center.scatter(places, size))


class Ball(Round, Ellipsoid):  # type: ignore[override]
    """An ellipsoid whose factor is `radius` times the identity."""

    p = 2

    @cached_property
    def sparse_factor(self) -> Matrix:
        return diagonal(np.full(self.size, self.radius))


class MatrixBall(Round):
    """A Frobenius or spectral ball. Entry k of u is at (`rows[k]`, `columns[k]`) of its matrix.

    Attributes
    ----------
    center : numpy.ndarray
        The value of each entry of u at the centre.
    radius : float
    rows, columns : numpy.ndarray
        The place of each entry of u in the matrix.
    """

    def __init__(self, center: Affine, radius: Affine, rows: Ints, columns: Ints) -> None:
        super().__init__(center, radius)
        self.rows, self.columns = rows, columns


class FrobeniusBall(MatrixBall, Ball):  # type: ignore[override]
    """The entries of a matrix, in a ball of the 2-norm."""


class SpectralBall(MatrixBall):
    """A bound on the largest singular value."""

    def support(self, directions: Matrix) -> Floats | None:
        sizes = np.abs(directions).sum(axis=1)
        for k in (np.diff(directions.indptr) > 1).nonzero()[0]:
            own = sp.coo_array((directions[[k]].toarray()[0], (self.rows, self.columns)))
            sizes[k] = np.linalg.norm(own.toarray(), "nuc")
        return directions @ self.center + self.radius * sizes


def norm_ball(center: Floats, factor: Matrix, p: float) -> Convex:
    """The narrowest shape for `center + factor @ z`, with no entry of z to spare."""
    factor = sp.csr_array(factor)
    factor.eliminate_zeros()
    factor = factor[:, used_columns(factor)]
    if not factor.nnz:
        return Point(center)
    if p != 2:
        return NormBall(center, factor, p)
    sizes = np.abs(factor.data)
    if factor.nnz == len(center) and monomial(factor) and np.ptp(sizes) <= CANCELLED * sizes[0]:
        return Ball(Affine.constant(center), Affine.constant(sizes.max(keepdims=True)))
    if factor.shape[1] > factor.shape[0] and factor.shape[0] * factor.shape[1] <= LARGEST_DENSE:
        return Ellipsoid(center, np.transpose(np.linalg.qr(factor.toarray().T, mode="r")))
    return Ellipsoid(center, factor)


def norms(sizes: Floats, vectors: Ints, count: int, p: float | Floats) -> Floats:
    """The p-norm of each of `count` vectors. The entry `sizes[k]` is in the vector `vectors[k]`."""
    largest, powers = np.zeros(count), np.broadcast_to(p, count)
    np.maximum.at(largest, vectors, sizes)
    shares = sizes / np.where(largest > 0, largest, 1)[vectors]
    return largest * np.bincount(vectors, shares ** powers[vectors], count) ** (1 / powers)


def as_weight(radius: Affine) -> Any:
    """A radius as a number or a nonnegative expression.

    A negative one makes the set empty, which is checked before each solve.
    """
    if radius.numbers.all():
        return max(float(radius.offset[0]), 0.0)
    return adapter.nonneg_wrap(cp.sum(Writer([])(radius)))


def parameters_in(function: Affine) -> list[cp.Parameter]:
    return parameters_of([symbol.expression for symbol in function.parameters.values()])


def _numbers(constants: Affine) -> Floats:
    if constants.is_parametric:
        raise ValuesNeeded(parameters_in(constants))
    return constants.offset
