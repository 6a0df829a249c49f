"""Factors for rows, columns and the objective that undo the user's choice of units.

They minimize the sum of squares of log |entry| over A, b, c and the diagonal of P, as Curtis and
Reid proposed. Unlike a solver's own equilibration, this takes in b and c.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from rules.backend.form import Block, Form, Packed, compressed, with_values
from rules.base.generic import Generic
from rules.sparse.indices import Floats, Ints
from rules.terms.cones import NONNEGATIVE, ConvexSet, Nonnegative, Power, Rotated

# Data is near 1 when no entry is above 2^_FAR, and those of each row and each column are within
# 2^_NEAR of 1 on average. Those of b and c set the size of the value, so they must be nearer.
_NEARER, _NEAR, _FAR = 5.5, 7, 10
# A bound on a sum of more terms than this may be larger by as much, and their weights smaller.
_LONG = 32
# Up to this many unknowns, a dense solve is quicker than conjugate gradients.
_FEW = 150
# The fit is rounded to powers of two, and this accuracy gives it to about one.
_ROUGHLY = 1e-4
# An entry this many powers of two from its fit changes its weight fourfold for the next round.
_OUTLIER, _ROUNDS = 4, 4
# Units this many powers of two apart may have drifted, and are fitted again with a pull together.
_DRIFT, _PULL = 12, 1 / 16


@dataclass(frozen=True, eq=False)
class Scaling:
    """Row i is multiplied by `rows[i]` and the cost by `cost`. The unit of x_j is `columns[j]`."""

    rows: Floats
    columns: Floats
    cost: float

    def __call__(self, form: Form) -> Form:
        A = with_values(
            form.A, form.A.data * self.rows[form.A.indices] * self.columns[form.columns]
        )
        P = form.P
        if P is not None:
            units = self.columns[P.indices] * self.columns.repeat(np.diff(P.indptr))
            P = with_values(P, P.data * units * self.cost)
        c = form.c * self.columns * self.cost
        return replace(form, A=A, b=form.b * self.rows, c=c, d=form.d * self.cost, P=P)

    @property
    def is_one(self) -> bool:
        return bool(self.cost == 1 and (self.rows == 1).all() and (self.columns == 1).all())

    def is_same(self, other: "Scaling") -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(*pair) for pair in pairs)

    def then(self, other: "Scaling") -> "Scaling":
        return Scaling(self.rows * other.rows, self.columns * other.columns, self.cost * other.cost)


def is_near_one(form: Form) -> bool:
    """Whether a program can do without scaling. The check of the result catches a wrong guess."""
    rows, columns = form.A.indices, form.columns
    bits = np.log2(np.abs(form.A.data))
    if bits.max(initial=0) > _FAR:
        return False
    if bits.min(initial=0) < -_NEAR or bits.max(initial=0) > _NEAR:
        excess = np.abs(bits) - _NEAR
        if max(np.bincount(lines, excess).max() for lines in (rows, columns)) > 0:
            return False
    cost = np.abs(form.c) if form.P is None else np.abs(form.c) + form.P.diagonal()
    return _is_anchored(np.abs(form.b), rows, columns) and _is_anchored(cost, columns, rows)


def _is_anchored(sizes: Floats, mine: Ints, others: Ints) -> bool:
    """Whether b, or c, is near 1. A tiny entry is harmless next to a line whose entry is not."""
    (present,) = ((sizes > 0) & (sizes < np.inf)).nonzero()
    if not len(present):
        return True
    bits = np.log2(sizes[present])
    lengths = np.bincount(mine, minlength=len(sizes))[present] if bits.max() > _NEARER else 1
    counts = np.where(bits > 0, lengths, len(present))
    bits -= np.sign(bits) * np.minimum(np.abs(bits), np.log2(np.maximum(counts / _LONG, 1)))
    if bits.max() > _FAR or np.abs(bits).mean() > _NEARER:
        return False
    if bits.min() >= -_FAR:
        return True
    decent = sizes >= 2.0**-_FAR
    reached = np.bincount(mine, np.bincount(others, decent[mine])[others], len(sizes))
    return bool(reached[(sizes > 0) & ~decent].all())


@Generic
def _freedom(cone: ConvexSet, number: int) -> tuple[Ints, Ints, Floats]:
    """The logarithms of row factors that keep some cones, as a matrix times free numbers.

    By default the rows of a cone share one factor. The matrix is given by its entries.
    """
    rows = np.arange(number * cone.dimension)
    return rows, rows // cone.dimension, np.ones(len(rows))


@_freedom.case
def _rotated(cone: Rotated, number: int) -> tuple[Ints, Ints, Floats]:
    """One for s, one for t, and their geometric mean for the rest."""
    each = np.vstack([np.eye(2), np.full((cone.dimension - 2, 2), 0.5)])
    return _diagonal_blocks(np.broadcast_to(each, (number, *each.shape)))


@_freedom.case
def _power(cone: Power, number: int) -> tuple[Ints, Ints, Floats]:
    """One for each base, and their weighted geometric mean for the last row."""
    bases = cone.dimension - 1
    own = np.arange(number * bases)
    rows = np.concatenate([own + own // bases, own // bases * cone.dimension + bases])
    return rows, np.tile(own, 2), np.concatenate([np.ones(len(own)), cone.exponents.ravel()])


@_freedom.case
def _semidefinite(cone: Packed, number: int) -> tuple[Ints, Ints, Floats]:
    """d_i d_j for the entry (i, j)."""
    starts = np.arange(number)[:, None] * cone.order
    free = np.concatenate([(starts + cone.i).ravel(), (starts + cone.j).ravel()])
    return np.tile(np.arange(number * cone.dimension), 2), free, np.full(len(free), 0.5)


def _diagonal_blocks(blocks: Floats) -> tuple[Ints, Ints, Floats]:
    k, i, j = blocks.nonzero()
    return k * blocks.shape[1] + i, k * blocks.shape[2] + j, blocks[k, i, j]


def _row_freedom(form: Form) -> Any:
    """That of all the blocks, and then of the cost, which is one more row."""
    rows, free, shares, count = [], [], [], 0
    for block in [*form.blocks, Block(NONNEGATIVE, len(form.b), 1)]:
        own_rows, own, own_shares = _freedom(block.cone, block.number)
        rows.append(own_rows + block.start)
        free.append(own + count)
        shares.append(own_shares)
        count += int(own.max()) + 1
    values = np.concatenate(shares)
    return compressed(values, np.concatenate(rows), np.concatenate(free), len(form.b) + 1, count)


class _Entries(NamedTuple):
    """Scaled, entry k has log2 |entry| = bits[k] + row[rows[k]] + powers[k] column[columns[k]]."""

    bits: Floats
    rows: Ints
    columns: Ints
    powers: Floats

    def fit(
        self,
        freedom: Any,
        width: int,
        weights: Floats,
        start: Floats | None = None,
        pull: float = 0,
    ) -> tuple[Floats, Floats]:
        """The weighted least squares, by its normal equations. Unknowns that are free stay 0.

        `pull` is the weight on the square of each column's distance from their mean.
        """
        height, count = freedom.shape
        scaled = weights * self.powers
        by_row = np.bincount(self.rows, weights, height)
        by_column = np.bincount(self.columns, scaled * self.powers, width)
        pulls = pull * (by_column > 0)
        by_column, shares = by_column + pulls, pulls / (pulls.sum() or 1)
        right = -np.concatenate(
            [
                freedom.T @ np.bincount(self.rows, weights * self.bits, height),
                np.bincount(self.columns, scaled * self.bits, width),
            ]
        )
        if height + width <= _FEW:
            G = freedom.toarray()
            cross = np.bincount(self.rows * width + self.columns, scaled, height * width)
            cross = G.T @ cross.reshape(height, width)
            normal = np.block([[G.T * by_row @ G, cross], [cross.T, np.diag(by_column)]])
            if pull:
                normal[count:, count:] -= np.outer(pulls, shares)
            found = np.linalg.solve(normal + 1e-9 * np.eye(len(normal)), right)
        else:
            cross = freedom.T @ compressed(scaled, self.rows, self.columns, height, width)
            own = freedom.T @ with_values(freedom, freedom.data * by_row[freedom.indices])
            diagonal = np.concatenate([own.diagonal(), by_column]) + 1e-9
            across, shape = cross.T, (len(right), len(right))

            def times(v: Floats) -> Floats:
                u, w = v[:count], v[count:]
                sideways = across @ u + by_column * w - (pulls * (shares @ w) if pull else 0)
                return np.concatenate([own @ u + cross @ w, sideways]) + 1e-9 * v

            normal = sp.linalg.LinearOperator(shape, times, dtype=float)
            jacobi = sp.linalg.LinearOperator(shape, lambda v: v / diagonal, dtype=float)
            found, _ = cg(normal, right, start, rtol=_ROUGHLY, maxiter=300, M=jacobi)
        return found[:count], found[count:]


def _entries(form: Form) -> tuple[_Entries, Floats, Ints]:
    """The entries, their weights, and which are bounds that may be loose.

    Those are met at x = 0 and are large as stated. A bound on one variable weighs little.
    """
    m, n = form.A.shape
    (offsets,), (costs,) = ((form.b != 0) & np.isfinite(form.b)).nonzero(), form.c.nonzero()
    diagonal = np.zeros(n) if form.P is None else form.P.diagonal()
    (squares,) = diagonal.nonzero()
    values = np.concatenate([form.A.data, form.b[offsets], form.c[costs], diagonal[squares]])
    rows = np.concatenate([form.A.indices, offsets, np.full(len(costs) + len(squares), m)])
    columns = np.concatenate([form.columns, offsets * 0, costs, squares])
    powers = np.repeat([1.0, 0, 1, 2], [form.A.nnz, len(offsets), len(costs), len(squares)])
    if len(form.integer):
        powers[np.isin(columns, form.integer)] = 0
    is_bound = np.zeros(m, dtype=bool)
    for block in form.blocks:
        is_bound[block.rows] = isinstance(block.cone, Nonnegative)
    (loose,) = (is_bound & (form.b > 2.0**_FAR))[offsets].nonzero()
    is_bound &= np.bincount(form.A.indices, minlength=m) == 1
    (bounds,) = is_bound[offsets].nonzero()
    weights = np.ones(len(values))
    weights[form.A.nnz + bounds] = 1 / (4 * len(bounds) + 4)
    return _Entries(np.log2(np.abs(values)), rows, columns, powers), weights, form.A.nnz + loose


def _rounded(freedom: Any, free: Floats, columns: Floats) -> Scaling:
    """Powers of two where the cones allow them, so that scaling rounds nothing."""
    rows = np.exp2(freedom @ np.clip(np.round(free), -300, 300))
    return Scaling(rows[:-1], np.exp2(np.clip(np.round(columns), -300, 300)), float(rows[-1]))


def from_data(form: Form) -> Scaling:
    """Units that bring the data near 1, and that are no further apart than it takes.

    Along a chain such as x[t + 1] >= 1.05 x[t], a slightly better fit of each row doubles the unit
    at each step. All the data is then near 1, and the solution is 2^T.
    """
    units = _fitted(form, 0)
    if (width := spread(units)) > _DRIFT:
        closer = _fitted(form, _PULL)
        if spread(closer) < width - _DRIFT / 2 and _misfit(closer(form)) < _misfit(units(form)) + 1:
            return closer
    return units


def spread(units: Scaling) -> float:
    """How many powers of two the units of the columns are apart."""
    return float(np.ptp(np.log2(units.columns))) if len(units.columns) else 0.0


def _misfit(form: Form) -> float:
    """The typical distance of the coefficients from 1, in powers of two."""
    return float(np.sqrt(np.mean(np.log2(np.abs(form.A.data)) ** 2))) if form.A.nnz else 0.0


def _fitted(form: Form, pull: float) -> Scaling:
    """Where no units bring all entries near 1, further rounds leave the harmless ones far from it.

    A tiny entry may be rounding noise and a huge bound may be loose, so they count less. Any other
    huge entry counts more, and so does the largest coefficient of a row that x = 0 does not meet.
    """
    (entries, prior, loose), freedom = _entries(form), _row_freedom(form)
    weights, binding, start = prior, form.b != 0, None
    binding[entries.rows[loose]] = False
    for _ in range(_ROUNDS):
        free, columns = entries.fit(freedom, len(form.c), weights, start, pull)
        start = np.concatenate([free, columns])
        left = entries.bits + (freedom @ free)[entries.rows]
        left += entries.powers * columns[entries.columns]
        excess = np.abs(left) - _OUTLIER
        if np.bincount(entries.rows, excess).max(initial=0) <= 0 and left.max(initial=0) < _FAR:
            break
        left[loose] = -np.abs(left[loose])
        coefficients, largest = left[: form.A.nnz], np.full(len(form.b), -np.inf)
        np.maximum.at(largest, form.A.indices, coefficients)
        needed = binding[form.A.indices] & (coefficients == largest[form.A.indices])
        coefficients[needed] = np.abs(coefficients[needed])
        weights = prior * (1 + (left / _OUTLIER) ** 2) ** (2 * np.sign(left))
    rows = freedom @ free
    beyond = np.maximum(entries.bits[loose] + rows[entries.rows[loose]] - _NEAR, 0)
    free -= np.bincount(entries.rows[loose], beyond, len(rows)) @ freedom
    return _rounded(freedom, free, columns)


def from_solution(form: Form, x: Floats) -> Scaling:
    """Units in which a rough solution, the rows and the cost there are near 1."""
    units = np.maximum(np.abs(x), 1e-3 * min(np.abs(x).max(), 1) or 1.0)
    units[form.integer] = 1
    terms = np.abs(form.A.data) * units[form.columns]
    sizes = np.bincount(form.A.indices, terms, len(form.b)) + np.abs(form.b)
    cost, widest = np.abs(form.c) @ np.abs(x), np.abs(form.c * units).max()
    if form.P is not None:
        cost, widest = (
            cost + abs(x @ (form.P @ x)),
            max(widest, (form.P.diagonal() * units**2).max()),
        )
    sizes = np.append(sizes, max(cost, 1e-3 * widest))
    (rows,) = ((sizes > 0) & (sizes < np.inf)).nonzero()
    freedom = _row_freedom(form)
    entries = _Entries(np.log2(sizes[rows]), rows, rows * 0, rows * 0.0)
    return _rounded(freedom, entries.fit(freedom, 1, np.ones(len(rows)))[0], np.log2(units))
