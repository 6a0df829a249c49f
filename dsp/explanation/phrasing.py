"""From affine functions and cones to the CVXPY expressions that read best."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from dsp.explanation.products import column, product, times
from rules.base import adapter
from rules.base.generic import Generic
from rules.base.text import MOST_NUMBERS
from rules.base.trees import Substitution, holds_dsp, nodes, parameters_of
from rules.sparse.affine import Affine
from rules.sparse.indices import Floats, Ints, distinct, distinct_pairs, groups
from rules.sparse.reader import read
from rules.sparse.symbols import entry_of, owner_of
from rules.terms.cones import (
    ConvexSet,
    Exponential,
    Nonnegative,
    PNorm,
    Power,
    Rotated,
    SecondOrder,
    Semidefinite,
    Zero,
)
from rules.terms.points import turned

# A matrix with more entries than this is held sparse, unless a tenth of it is filled.
_LARGE = 10_000

Signed = tuple[bool, cp.Expression]  # whether a term is subtracted, and the term


def phrase(function: Affine) -> cp.Expression:
    """An expression with the rows of a function, all of whose symbols have expressions."""
    total = added(terms_of(function))
    if total.size == function.size:
        return total
    ones = np.ones(function.size)
    return (
        cp.Constant(ones * total.value)
        if isinstance(total, cp.Constant)
        else cp.multiply(ones, total)
    )


def relation(function: Affine, equal: bool = False) -> cp.Constraint:
    """function <= 0, or == 0, with each term on the side where it is added."""
    terms = list(_terms(function))
    left, right = ([(False, e) for minus, e in terms if minus == side] for side in (False, True))
    if right and (not left or (function.offset >= 0).all()):
        left += _constant(function.offset)
    else:
        right += _constant(-function.offset)
    smaller, larger = added(left), added(right)
    if not equal:
        return smaller <= larger
    return larger == smaller if smaller.is_constant() else smaller == larger


def terms_of(function: Affine) -> list[Signed]:
    return [*_terms(function), *_constant(function.offset)]


def added(terms: list[Signed]) -> cp.Expression:
    parts = [-term if minus else term for minus, term in sorted(terms, key=lambda term: term[0])]
    return sum(parts[1:], parts[0]) if parts else cp.Constant(0)


def _constant(values: Floats) -> list[Signed]:
    if not values.any():
        return []
    return [(False, cp.Constant(values[0] if (values == values[0]).all() else values))]


def _terms(function: Affine) -> Iterator[Signed]:
    """One for each variable, each Parameter and each product of the two."""
    factors = function.all_factors
    by_symbol = groups(owner_of(function.columns))
    for serial in [n for n in [*function.symbols, 0] if n in by_symbol]:
        for parameter, own in groups(owner_of(factors[by_symbol[serial]])).items():
            which = by_symbol[serial][own]
            rows, values = function.rows[which], function.values[which]
            minus = bool((values < 0).all())
            parts = [
                (_folded(function.symbols[n].expression), entry_of(entries[which]))
                for n, entries in ((parameter, factors), (serial, function.columns))
                if n
            ]
            if parts:
                write: Any = _linear if len(parts) == 1 else _bilinear
                yield minus, write(function.size, rows, -values if minus else values, *parts)


def _folded(expression: cp.Expression) -> cp.Expression:
    """With plain numbers worked out, and the arguments that rules have written phrased anew."""
    is_norm = isinstance(expression, adapter.Pnorm | cp.norm1 | cp.norm_inf)
    if is_norm and expression.axis == 0 and expression.size == 1 < expression.args[0].ndim:
        order = {cp.norm1: 1, cp.norm_inf: np.inf}.get(type(expression)) or expression.p
        return cp.pnorm(phrase(read(expression.args[0]).collected()), order)

    def value(node: Any) -> cp.Expression | None:
        if isinstance(node, adapter.Promote | adapter.NegExpression) or not node.args:
            return None
        if not isinstance(node, cp.Expression) or holds_dsp(node):
            return node
        if node.is_constant():
            return None if parameters_of([node]) else cp.Constant(node.value)
        if not isinstance(node, adapter.AffAtom) or not _is_written(node) or node is expression:
            return None
        rows = read(node).collected()
        if any(symbol.expression is node for symbol in rows.functions):
            return None
        shaped = cp.reshape(phrase(rows), node.shape, order="F")
        return column(phrase(rows)) if node.shape[1:] == (1,) else shaped

    return Substitution(value)(expression) if expression.args else expression


def _is_written(root: cp.Expression) -> bool:
    """Whether a tree looks like the work of a rule. A user's own stays as it is."""
    return any(
        isinstance(node, cp.reshape) or (isinstance(node, cp.Constant) and sp.issparse(node.value))
        for node in nodes([root])
    )


def _linear(size: int, rows: Ints, values: Floats, part: tuple[Any, Ints]) -> cp.Expression:
    """Row `rows[k]` has values[k] times an entry of an expression, summed over k."""
    expression, entries = part
    used, columns = distinct(entries)
    one_each = len(rows) == size == len(distinct(rows)[0])
    if one_each and (len(used) in (1, size) or size <= MOST_NUMBERS):
        order = rows.argsort()
        return times(
            values[order], _entries(expression, used if len(used) == 1 else entries[order])
        )
    is_matrix = size > 1 and expression.ndim == 2 and min(expression.shape) > 1
    if is_matrix and (found := product(rows, values, entries, expression, (size, 1))) is not None:
        return found
    is_diagonal = np.array_equal(used, np.arange(len(used)) * (len(used) + 1)) and size == 1
    if is_diagonal and expression.shape == (len(used),) * 2 and not np.ptp(values):
        return times(values, cp.trace(expression))
    if _as_slice(used) is None and not (size == 1 and len(used) <= MOST_NUMBERS):
        used, columns = np.arange(expression.size), entries
    vector = _entries(expression, used)
    if size == 1 and len(rows) == len(used) and (values == values[0]).all():
        return times(values, cp.sum(expression if len(used) == expression.size else vector))
    matrix = sp.csr_array((values, (rows, columns)), (size, len(used)))
    if len(used) == 1:
        return times(matrix.toarray().ravel(), vector)
    if size == 1 or size * len(used) <= max(_LARGE, 10 * matrix.nnz):
        return cp.Constant(matrix.toarray()[0] if size == 1 else matrix.toarray()) @ vector
    return cp.Constant(matrix) @ vector


def _bilinear(
    size: int, rows: Ints, values: Floats, parameter: tuple[Any, Ints], variable: tuple[Any, Ints]
) -> cp.Expression:
    (p, i), (x, j) = parameter, variable
    if (
        size == 1
        and p.ndim == 1 < p.size == x.size == len(i)
        and (i == j).all()
        and not np.ptp(values)
    ):
        return times(values, p @ _entries(x, np.arange(x.size)))
    if (i == i[0]).all():
        return cp.multiply(_entries(p, i[:1]), _linear(size, rows, values, variable))
    if len(rows) == p.size == size * x.size and (values == values[0]).all():
        if p.shape in ((size, x.size), (x.size,)) and (i == rows + size * j).all():
            return times(values, p @ _entries(x, np.arange(x.size)))
        if p.shape == (x.size, size) and (i == j + x.size * rows).all():
            return times(values, p.T @ _entries(x, np.arange(x.size)))
    if size == 1 and p.ndim == 1:
        return p @ _linear(p.size, i, values, variable)
    i, j, places = distinct_pairs(i, j)
    return _linear(size, rows, values, (cp.multiply(_entries(p, i), _entries(x, j)), places))


def _entries(expression: cp.Expression, entries: Ints) -> cp.Expression:
    """A scalar for one entry, and else a vector."""
    if expression.size == 1:
        return cp.reshape(expression, (), order="F") if expression.ndim else expression
    if len(entries) == 1:
        place = np.unravel_index(entries[0], expression.shape, order="F")
        return expression[tuple(map(int, place))]
    vector = expression if expression.ndim == 1 else cp.vec(expression, order="F")
    if np.array_equal(entries, np.arange(vector.size)):
        return vector
    return vector[_as_slice(entries) or entries]


def _as_slice(entries: Ints) -> slice | None:
    steps = np.diff(entries)
    if len(steps) and (steps[0] <= 0 or (steps != steps[0]).any()):
        return None
    step = int(steps[0]) if len(steps) and steps[0] > 1 else None
    return slice(int(entries[0]), int(entries[-1]) + 1, step)


def _stacked(function: Affine) -> cp.Expression:
    """A vector, written block by block where it is a few blocks with unlike variables."""
    if not 1 < function.size <= 1000:
        return phrase(function)
    held: list[set[int]] = [set() for _ in range(function.size)]
    for row, serial in zip(function.rows, owner_of(function.columns), strict=True):
        held[row] |= {serial} - {0}
    ends = [row for row in range(1, function.size) if held[row] != held[row - 1]]
    if not 0 < len(ends) <= 3:
        return phrase(function)
    runs = np.split(np.arange(function.size), ends)
    return cp.hstack([phrase(function.take(rows)) for rows in runs])


def norm_in(kind: ConvexSet, point: Affine) -> cp.Expression:
    """The norms that the heads of some points bound; or the quotient, in one rotated cone."""
    if isinstance(kind, Rotated):
        t, w = map(point.take, np.split(np.arange(1, point.size), [1]))
        return cp.quad_over_lin(_stacked(w), phrase(t * 2.0))
    heads, tails = point.heads_and_tails(kind.dimension)
    if len(tails.rows) and (tails.values < 0).all():
        tails = -tails
    if kind.dimension == 2:
        return cp.abs(phrase(tails))
    if heads.size == 1:
        return cp.norm2(_stacked(tails))
    return cp.norm2(cp.reshape(phrase(tails), (kind.dimension - 1, heads.size), order="F"), axis=0)


@Generic
def stated(kind: ConvexSet, point: Affine) -> list[cp.Constraint]:
    """Constraints that put some points in a set."""
    shape = kind.dimension, point.size // kind.dimension
    return kind.constrain(cp.reshape(_stacked(point), shape, order="F"))


@stated.case
def _sign(kind: Zero | Nonnegative, point: Affine) -> list[cp.Constraint]:
    return [relation(-point, isinstance(kind, Zero))]


@stated.case
def _second_order(kind: SecondOrder, point: Affine) -> list[cp.Constraint]:
    return [norm_in(kind, point) <= added(terms_of(point.heads_and_tails(kind.dimension)[0]))]


@stated.case
def _rotated(kind: Rotated, point: Affine) -> list[cp.Constraint]:
    entries = [point.take(np.arange(k, point.size, kind.dimension)) for k in range(3)]
    if entries[1].numbers.all() and (entries[1].offset > 0).all():
        bound = phrase(entries[0] * (2 * entries[1].offset))
        if kind.dimension == 3:
            return [cp.square(phrase(entries[2])) <= bound]
        if point.size == kind.dimension:
            return [cp.sum_squares(_stacked(point.take(np.arange(2, point.size)))) <= bound]
    if point.size > kind.dimension:
        return stated(SecondOrder(kind.dimension), turned(point, kind.dimension))
    return [norm_in(kind, point) <= phrase(point.take(np.arange(1)))]


@stated.case
def _pnorm(kind: PNorm, point: Affine) -> list[cp.Constraint]:
    if point.size > kind.dimension:
        return stated.default(kind, point)
    head, tail = point.heads_and_tails(kind.dimension)
    return [cp.pnorm(_stacked(tail), kind.p) <= phrase(head)]


@stated.case
def _triples(kind: Exponential | Power, point: Affine) -> list[cp.Constraint]:
    if kind.dimension != 3:
        return stated.default(kind, point)
    parts = [phrase(point.take(np.arange(k, point.size, 3))) for k in range(3)]
    if isinstance(kind, Exponential):
        return [cp.ExpCone(*parts)]
    return [cp.PowCone3D(*parts, kind.exponents[:, 0].reshape(parts[0].shape)[()])]


@stated.case
def _semidefinite(kind: Semidefinite, point: Affine) -> list[cp.Constraint]:
    starts, shape = range(0, point.size, kind.dimension), (kind.order, kind.order)
    matrices = [phrase(point.take(start + kind.unpacking.ravel())) for start in starts]
    return [cp.PSD(cp.reshape(matrix, shape, order="F")) for matrix in matrices]
