"""From an `Affine` back to a CVXPY expression, in as few nodes as possible."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base.trees import Substitution
from rules.sparse.affine import Affine, is_among, positions
from rules.sparse.indices import Floats, Ints, distinct, distinct_pairs, present
from rules.sparse.symbols import SHIFT, Kind, Symbol

# A block of Parameter entries is written as a matrix when at least this share of it is filled.
_FILLED = 0.25
# A matrix with no more zeros than this is cheaper dense, both to build and for CVXPY to read.
_SMALL = 4096


class Writer:
    """Writes affine functions. All their auxiliary symbols become parts of one variable."""

    def __init__(self, functions: Iterable[Affine]) -> None:
        used: dict[int, Symbol] = {}
        for function in functions:
            if any(s.kind is Kind.AUXILIARY for s in function.symbols.values()):
                used.update((s.serial, s) for s in _used(function, function.columns))
        self.auxiliary = [s for s in used.values() if s.kind is Kind.AUXILIARY]
        size = sum(s.size for s in self.auxiliary)
        self.variable = cp.Variable(size, name="auxiliary") if size else None
        self._vectors: dict[tuple[int, ...], cp.Expression] = {}
        self.written: set[int] = set()

    def __call__(self, function: Affine) -> cp.Expression:
        """A vector with the function's rows."""
        terms, plain = [], function
        if function.factors is not None:
            plain = function.pick(function.factors == 0)
            terms += self._parametric(function.pick(function.factors != 0).collected())
        for group in _by_curvature(_used(plain, plain.columns)):
            part = plain.pick(is_among(plain.columns, [s.serial for s in group]))
            symbols, vector = self._vector(group)
            terms.append(_product(part, positions(part.columns, symbols), vector))
        offset = plain.offset
        if not terms or offset.any():
            terms.append(cp.Constant(offset))
        return sum(terms[1:], terms[0])

    def _vector(self, group: Sequence[Symbol]) -> tuple[list[Symbol], cp.Expression]:
        """Symbols that cover the group, and the vector that they make laid end to end."""
        named = sorted((s for s in group if s.expression is not None), key=lambda s: s.serial)
        auxiliary = len(named) < len(group)
        key = (auxiliary, *[s.serial for s in named])
        if key not in self._vectors:
            self.written.update(s.serial for s in named)
            parts = [_flat(s.expression) for s in named] + [self.variable] * auxiliary
            self._vectors[key] = parts[0] if len(parts) == 1 else cp.hstack(parts)
        return named + self.auxiliary * auxiliary, self._vectors[key]

    def _parametric(self, function: Affine) -> list[cp.Expression]:
        terms = []
        offsets = function.pick(function.columns == 0)
        if len(offsets.rows):
            factors: Any = offsets.factors
            symbols, vector = self._vector(_used(offsets, factors))
            terms.append(_product(offsets, positions(factors, symbols), vector))
        for group in _by_curvature(_used(function, function.columns)):
            part = function.pick(is_among(function.columns, [s.serial for s in group]))
            factors = part.factors
            parameters = _used(part, factors)
            if group[0].kind is not Kind.FUNCTION:
                terms.append(self._bilinear(part, parameters, group))
                continue
            for parameter in parameters:  # one at a time, so that DCP sees each sign
                weighted = part.pick(factors >> SHIFT == parameter.serial)
                terms.append(self._bilinear(weighted, [parameter], group))
        return terms

    def _bilinear(self, part: Affine, parameters: list[Symbol], group: list[Symbol]) -> Any:
        """Parameters times variables, in a form that is DPP."""
        (parameters, p), (symbols, x) = self._vector(parameters), self._vector(group)
        factors: Any = part.factors
        factors, columns = positions(factors, parameters), positions(part.columns, symbols)
        if len(distinct(factors)[0]) == 1:
            return p[int(factors[0])] * _product(part, columns, x)
        (rows, i), (used, j) = distinct(part.rows), distinct(columns)
        if len(i) < _FILLED * len(rows) * len(used):
            a, b, places = distinct_pairs(factors, columns)
            return _product(part, places, cp.multiply(_select(a, p), _select(b, x)))
        entries = part.pick(np.arange(len(i)), i + j * len(rows), len(rows) * len(used))
        matrix = cp.reshape(_product(entries, factors, p), (len(rows), len(used)), order="F")
        return _apply(part.size, rows, np.arange(len(rows)), None, matrix @ _select(used, x))


def _used(function: Affine, entries: Ints) -> list[Symbol]:
    return [function.symbols[n] for n in present(entries >> SHIFT) if n]


def _by_curvature(symbols: Iterable[Symbol]) -> Iterable[list[Symbol]]:
    """Groups that can share one matrix and still be DCP. Probes are zero and are left out."""
    groups = defaultdict(list)
    for symbol in symbols:
        if symbol.kind is Kind.FUNCTION:
            groups[symbol.expression.curvature].append(symbol)
        elif symbol.kind is not Kind.PROBE:
            groups["variables"].append(symbol)
    return groups.values()


def _flat(expression: cp.Expression) -> cp.Expression:
    if expression.args and (
        diagonal := [v for v in expression.variables() if v.attributes["diag"]]
    ):
        # Their values are sparse matrices, which CVXPY fails to index when it fills in a result.
        wrapped = {v.id: cp.reshape(v, v.shape, order="F") for v in diagonal}
        expression = Substitution.of(wrapped)(expression)
    return expression if expression.ndim == 1 else cp.vec(expression, order="F")


def _product(part: Affine, columns: Ints, vector: cp.Expression) -> cp.Expression:
    return _apply(part.size, part.rows, columns, part.values, vector)


def _select(entries: Ints, vector: cp.Expression) -> cp.Expression:
    return _apply(len(entries), np.arange(len(entries)), entries, None, vector)


def _apply(size: int, rows: Ints, columns: Ints, values: Floats | None, vector: Any) -> Any:
    """A sparse matrix times a vector. An identity matrix is left out."""
    values = np.ones(len(rows)) if values is None else values
    square = size == vector.size == len(rows)
    if square and (values == 1).all() and (rows == columns).all() and np.all(np.diff(rows) == 1):
        return vector
    if size * vector.size <= _SMALL + 2 * len(rows):
        entries = np.bincount(rows + size * columns, values, size * vector.size).astype(
            float, copy=False
        )
        return cp.Constant(entries.reshape(vector.size, size).T) @ vector
    index = np.int32 if max(size, vector.size) < 2**31 else np.int64
    matrix = sp.csc_array(
        (values, (rows.astype(index), columns.astype(index))), (size, vector.size)
    )
    matrix.eliminate_zeros()
    return cp.Constant(matrix) @ vector
