"""A conic program in numbers, with its rows in a solver's order."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rules.sparse.indices import Floats, Ints
from rules.terms.cones import ConvexSet, Nonnegative, Rotated, Zero

# Up to this many entries, sorting them takes less than SciPy's checks on a list of entries.
_FEW = 5000


# A number is rounding if it is below the first, or below the second with only a few bits, as the
# difference of two nearly equal numbers has. One in small units has all its bits.
_NOISE, _CANCELLED, _BITS = 1e-13, 1e-9, 6


class Packed(ConvexSet):
    """A PSD cone whose row k is `weights[k]` times the entry (i[k], j[k]) of the matrix."""

    def __init__(self, order: int, i: Ints, j: Ints, weights: Floats) -> None:
        self.order, self.i, self.j, self.weights, self.dimension = order, i, j, weights, len(i)

    @cached_property
    def unpacking(self) -> Ints:
        """For each entry of the matrix, its row."""
        places = np.empty((self.order, self.order), dtype=np.int64)
        places[self.j, self.i] = places[self.i, self.j] = np.arange(self.dimension)
        return places


class Block(NamedTuple):
    """`number` cones of one kind, from the row `start` on."""

    cone: ConvexSet
    start: int
    number: int

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.number * self.cone.dimension)

    def of(self, vector: Floats) -> Floats:
        """The block's part of a vector, with a line for each cone."""
        return vector[self.rows].reshape(self.number, self.cone.dimension)


def lay_out(cones: Iterable[tuple[ConvexSet, int]]) -> list[Block]:
    """Blocks for some numbers of cones, one after another."""
    blocks: list[Block] = []
    for cone, number in cones:
        if blocks and blocks[-1].cone == cone:
            blocks[-1] = blocks[-1]._replace(number=blocks[-1].number + number)
        elif number:
            blocks.append(Block(cone, blocks[-1].rows.stop if blocks else 0, number))
    return blocks


@dataclass(frozen=True, eq=False)
class Form:
    """The least x'Px / 2 + c'x + d with Ax + b in the cones, and x whole in `integer`.

    The matrices are compressed by column. At a solution, Px + c = A'z for z in the dual cones.
    """

    A: Any
    b: Floats
    c: Floats
    d: float
    P: Any
    blocks: list[Block]
    integer: Ints

    @cached_property
    def columns(self) -> Ints:
        """The column of each entry of A."""
        return np.arange(len(self.c)).repeat(np.diff(self.A.indptr))

    @property
    def is_linear(self) -> bool:
        """Whether the constraints are."""
        return all(isinstance(block.cone, Zero | Nonnegative) for block in self.blocks)

    def value(self, x: Floats) -> float:
        return float(self.c @ x + self.d + (0 if self.P is None else x @ (self.P @ x) / 2))

    @cached_property
    def turn(self) -> Any:
        """The matrix between rotated and second-order cones, either way; None without any."""
        heads = [
            np.arange(block.start, block.rows.stop, block.cone.dimension)
            for block in self.blocks
            if isinstance(block.cone, Rotated)
        ]
        return turning(np.concatenate(heads), len(self.b)) if heads else None

    def turned(self) -> "Form":
        """With the first two rows of each rotated cone turned."""
        if self.turn is None:
            return self
        A = self.turn @ self.A
        A.sort_indices()
        return replace(self, A=A, b=self.turn @ self.b)


def turning(heads: Ints, size: int) -> Any:
    """Takes (s, t) to (s + t, s - t) / sqrt(2), at each of some rows and the next."""
    diagonal, half = np.ones(size), 0.5**0.5
    diagonal[heads], diagonal[heads + 1] = half, -half
    rows = np.concatenate([np.arange(size), heads, heads + 1])
    columns = np.concatenate([np.arange(size), heads + 1, heads])
    return compressed(np.append(diagonal, np.full(2 * len(heads), half)), rows, columns, size, size)


def compressed(values: Floats, rows: Ints, columns: Ints, height: int, width: int) -> Any:
    """A matrix with like entries added, and no zeros."""
    index = np.int32 if max(height, width, len(values)) < 2**31 else np.int64
    if len(values) > _FEW:
        entries = values, (rows.astype(index), columns.astype(index))
        matrix = sp.csc_array(entries, (height, width))
    else:
        order, starts = columns.argsort(kind="stable"), np.zeros(width + 1, dtype=index)
        np.bincount(columns, minlength=width).cumsum(out=starts[1:])
        matrix = sp.csc_array((values[order], rows[order].astype(index), starts), (height, width))
        matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def with_values(matrix: Any, values: Floats) -> Any:
    """A matrix with the same pattern."""
    twin = copy.copy(matrix)
    twin.data = values
    return twin


def equality_signs(blocks: list[Block], size: int) -> Floats:
    """-1 for the equalities, which QP solvers take with the other sign."""
    signs = np.ones(size)
    if blocks and isinstance(blocks[0].cone, Zero):
        signs[blocks[0].rows] = -1
    return signs


def _is_rounding(values: Floats, unit: Floats | float) -> Ints:
    sizes = np.minimum(np.abs(values), 1)
    is_short = np.frexp(sizes)[0] * 2**_BITS % 1 == 0
    return sizes < unit * np.where(is_short, _CANCELLED, _NOISE)


def without_noise(form: Form) -> Form:
    """Without the linear rows and the columns that hold only rounding, as M == M.T leaves them.

    Scaling would make a constraint, or a variable, of each.
    """
    sizes, rows = np.abs(form.A.data), form.A.indices
    if sizes.min(initial=1) >= _CANCELLED and not _is_rounding(form.b[form.b != 0], 1).any():
        return form
    height, width = form.A.shape
    by_row, by_column = np.zeros(height), np.zeros(width)
    np.maximum.at(by_row, rows, sizes)
    np.maximum.at(by_column, form.columns, sizes)

    def is_noise(lines: Ints, constants: Floats, across: Floats) -> Ints:
        real = np.bincount(lines, ~_is_rounding(sizes, np.minimum(across, 1)), len(constants))
        return (real == 0) & _is_rounding(constants, 1)

    idle_rows, idle = (
        is_noise(rows, form.b, by_column[form.columns]),
        is_noise(form.columns, form.c, by_row[rows] / 100),
    )
    for block in form.blocks:
        idle_rows[block.rows] &= isinstance(block.cone, Zero | Nonnegative)
    A = form.A.copy()
    A.data[idle_rows[rows] | (idle & (form.P is None or form.P.diagonal() == 0))[form.columns]] = 0
    A.eliminate_zeros()
    return replace(form, A=A, b=np.where(idle_rows, 0, form.b))
