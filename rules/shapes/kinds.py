"""The most general shapes, and what every shape can be asked."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.sparse.indices import Floats, Ints

Matrix = Any  # one of SciPy's sparse arrays, compressed by row


class Shape:
    """The set of the `size` uncertain entries u that a function uses.

    Parameters
    ----------
    size : int
        The number of entries of u.
    """

    def __init__(self, size: int) -> None:
        self.size = size

    def support(self, directions: Matrix) -> Floats | None:
        """The largest value of each entry of `directions @ u`, or None without a closed form."""
        return None

    def extent(self, matrix: Matrix, offset: Floats) -> tuple[Floats, Floats] | None:
        """The least and the largest value of each entry of `matrix @ u + offset`, if known."""
        below, above = self.support(-matrix), self.support(matrix)
        return None if below is None or above is None else (offset - below, offset + above)

    def reach(self, matrix: Matrix, offset: Floats, p: float) -> float:
        """An upper bound on the p-norm of `matrix @ u + offset`."""
        ends = self.extent(matrix, offset)
        return np.inf if ends is None else float(np.linalg.norm(np.abs(ends).max(axis=0), p))

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.size})"


class Convex(Shape):
    """Any convex set.

    To add a shape, subclass this one and write a rule on `Projection`.

    Parameters
    ----------
    size : int
        The number of entries of u.
    """

    def mapped(self, matrix: Matrix, offset: Floats) -> "Convex":
        """The shape of `matrix @ u + offset`."""
        return Convex(len(offset))


class Unsettled(Convex):
    """A convex set whose shape depends on the values of some `parameters`."""

    def __init__(self, size: int, parameters: list[cp.Parameter], is_polyhedral: bool) -> None:
        self.size, self.parameters, self.is_polyhedral = size, parameters, is_polyhedral


class Point(Convex):
    """The one point `center`.

    Attributes
    ----------
    center : numpy.ndarray
        The value of each entry of u.
    """

    def __init__(self, center: Floats) -> None:
        self.size, self.center = len(center), center

    def support(self, directions: Matrix) -> Floats:
        return directions @ self.center

    def mapped(self, matrix: Matrix, offset: Floats) -> Convex:
        return Point(matrix @ self.center + offset)


def monomial(matrix: Matrix) -> tuple[Ints, Floats] | None:
    """The column and the value of each row's entry, if no row or column has two. Else None.

    An empty row has the value 0 in the column 0.
    """
    lengths = np.diff(matrix.indptr)
    if lengths.max(initial=0) > 1 or np.bincount(matrix.indices).max(initial=0) > 1:
        return None
    columns, values = np.zeros(len(lengths), dtype=np.int64), np.zeros(len(lengths))
    columns[lengths == 1], values[lengths == 1] = matrix.indices, matrix.data
    return columns, values


def diagonal(values: Floats) -> Matrix:
    starts = np.arange(len(values) + 1)
    matrix = sp.csr_array((values, starts[:-1], starts), (len(values),) * 2, copy=True)
    matrix.eliminate_zeros()
    return matrix


def used_columns(matrix: Matrix) -> Ints:
    return np.unique(matrix.indices)


def entry_rows(matrix: Matrix) -> Ints:
    """The row of each stored entry."""
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
