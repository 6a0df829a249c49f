"""From a CVXPY expression to an `Affine`, in column-major order.

What is not affine becomes a symbol of its own. An affine operator without a method here is read
through CVXPY's own derivative of it.
"""

import contextlib
import inspect
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rules.base import adapter, limits, registry
from rules.base.errors import DataError
from rules.base.generic import Generic
from rules.base.text import describe
from rules.base.trees import (
    DEEP,
    IS_AFFINE,
    IS_PRODUCT,
    IS_VARIABLE,
    affine_descendants,
    dense,
    evaluate,
    is_known,
    parameters_of,
)
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, grid, join
from rules.sparse.symbols import Kind, Symbol


class _Reading(NamedTuple):
    expression: cp.Expression  # kept alive, since its id is the key
    entries: Affine
    height: int  # of its tree
    distinct: int  # the most monomials that a node below had when like ones were last added


# A tree this high may come from a loop, in which like monomials would multiply at each step.
_LOOP = 6
_histories: ContextVar[dict[int, _Reading] | None] = ContextVar("histories", default=None)


@contextlib.contextmanager
def sharing_histories() -> Iterator[None]:
    """Within this, `read_in_turn` reads once what a loop has built on, for all its callers."""
    token = _histories.set({})
    try:
        yield
    finally:
        _histories.reset(token)


class Reader:
    """Reads expressions. A subexpression that they share is read once."""

    def __init__(self, histories: dict[int, _Reading] | None = None) -> None:
        self._seen: dict[int, _Reading] = {}
        self._histories = {} if histories is None else histories
        self._open: list[list[_Reading]] = []  # the arguments read so far, of each node under way

    def __call__(self, expression: cp.Expression) -> Affine:
        seen = self._seen.get(id(expression)) or self._histories.get(id(expression))
        if seen is None:
            seen = self._seen[id(expression)] = self._read(expression)
        if self._open:
            self._open[-1].append(seen)
        return seen.entries

    def _read(self, expression: cp.Expression) -> _Reading:
        below: list[_Reading] = []
        self._open.append(below)
        try:
            if len(self._open) == DEEP:
                for inside in affine_descendants(expression):
                    self(inside)
            entries = self.visit(expression)
        finally:
            self._open.pop()
        height, distinct = 0, 0
        for each in below:
            height, distinct = max(height, each.height + 1), max(distinct, each.distinct)
        if height >= _LOOP and len(entries.rows) > 2 * max(distinct, entries.size):
            entries = entries.collected(keep_zeros=True)
            distinct = len(entries.rows)
        found = _Reading(expression, entries, height, distinct)
        # Any other nonlinear node has an epigraph, which two worst cases must not share.
        if height > 1 and all(IS_PRODUCT[type(f.expression)] for f in entries.functions):
            self._histories[id(expression)] = found
        return found

    def visit(self, expression: cp.Expression) -> Affine:
        if not is_known(expression):
            _refuse_impostor(expression)
        if expression.args and _is_number(expression):
            return _read_constant(expression, self)
        return read_node(expression, self)

    def broadcast(self, expression: cp.Expression, shape: tuple[int, ...]) -> Affine:
        if expression.shape == shape:
            return self(expression)
        if expression.size == 1:
            return self(expression).take(np.zeros(math.prod(shape), dtype=np.int64))
        return self(expression).take(np.broadcast_to(grid(expression.shape), shape).ravel("F"))


def _refuse_impostor(atom: cp.Expression) -> None:
    """The rules for one of CVXPY's atoms would take a subclass of it for that atom."""
    base: Any = next(kind for kind in type(atom).__mro__ if kind.__module__.startswith("cvxpy"))
    if inspect.isabstract(base) or base in (adapter.AffAtom, adapter.Elementwise):
        return
    if type(atom).numeric is not getattr(base, "numeric", None) and not any(
        type(atom) in rule.pattern for rule in registry.current()
    ):
        raise DataError(
            f"{describe(atom)} is a subclass of {base.__name__} with another value, which no rule "
            "knows. Write it with CVXPY's atoms, or add a rule for it (docs/extending.md)."
        )


# A running sum with more terms than this is kept as a recursion.
_LONGEST_SUM = 16


def is_long_sum(node: Any) -> bool:
    if type(node) is not cp.cumsum or not node.args[0].shape:
        return False
    return (node.size if node.axis is None else node.shape[node.axis]) > _LONGEST_SUM


def sequences(node: cp.cumsum) -> Ints:
    """The entries of a running sum, with a column for each sequence."""
    if node.axis is None:
        return np.arange(node.size)[:, None]
    return np.moveaxis(grid(node.shape), node.axis, 0).reshape(node.shape[node.axis], -1)


def _is_number(expression: cp.Expression) -> bool:
    """Whether there is no variable and no Parameter in it. This beats asking CVXPY twice."""
    stack = [expression]
    for _ in range(8):
        node = stack.pop()
        if node.args and IS_AFFINE[type(node)]:
            stack += node.args
        elif IS_VARIABLE[type(node)]:
            return False
        elif type(node) is not cp.Constant:
            break
        if not stack:
            return True
    return expression.is_constant() and not (parameters_of([expression]) or expression.variables())


def read(expression: cp.Expression) -> Affine:
    """The entries of a CVXPY expression, in column-major order, as sparse affine functions.

    Parameters
    ----------
    expression : Expression
        A nonlinear part of it is kept whole, and its entries count as further variables.

    Returns
    -------
    Affine
        With one row for each entry, as `Member` takes it.

    Examples
    --------
    >>> point = rules.read(2 * cp.Variable(3) + 1)
    >>> point.size, point.take(np.array([0, 2])).size, rules.Affine.concat([point, -point]).size
    (3, 2, 6)
    """
    return Reader()(cp.Expression.cast_to_const(expression))


def read_in_turn(expression: cp.Expression) -> Affine:
    """`read`, for a function that may be one of many that build on one another."""
    return Reader(_histories.get())(cp.Expression.cast_to_const(expression))


def opaque(expression: cp.Expression, reader: Reader) -> Affine:
    """One node of an expression, with its arguments read by `reader`."""
    kind = Kind.PARAMETER if expression.is_constant() else Kind.FUNCTION
    return Affine.of(Symbol(kind, expression.size, expression))


read_node = Generic(opaque)


@read_node.case
def _read_constant(expression: cp.Constant, reader: Reader) -> Affine:
    value = evaluate(expression, {}) if expression.args else expression.value
    if np.iscomplexobj(value) and (value.imag != 0).sum():
        raise DataError(f"{describe(expression)} is complex, where a real number is needed.")
    if isinstance(value, np.ndarray) or not sp.issparse(value):
        result = Affine.constant(np.asarray(value).real.astype(float, copy=False).ravel("F"))
    else:
        entries = sp.coo_array(value)
        rows = np.ravel_multi_index(entries.coords, entries.shape, order="F").astype(np.int64)
        result = Affine(expression.size, rows, rows * 0, entries.data.real.astype(float))
    if np.isnan(result.values).any():
        raise DataError(f"the data {describe(expression)} holds NaN. Remove or fill it in.")
    return result


def is_structured(variable: cp.Variable) -> bool:
    """Whether an attribute ties entries of a variable together, or makes some zero."""
    if variable.ndim < 2:
        return adapter.free_entries(variable) is not None
    tied = any(variable.attributes[name] for name in ("symmetric", "PSD", "NSD", "diag"))
    return tied or adapter.free_entries(variable) is not None


@read_node.case
def _read_variable(variable: cp.Variable, reader: Reader) -> Affine:
    """Entries that an attribute makes equal share a column, and those it makes zero have none."""
    entries = Affine.of(Symbol(Kind.VARIABLE, variable.size, variable))
    attributes, free = variable.attributes, adapter.free_entries(variable)
    if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
        places = grid(variable.shape)
        return entries.take(np.maximum(places, places.swapaxes(-1, -2)).ravel("F"))
    if attributes["diag"]:
        return entries.pick(grid(variable.shape).diagonal(0, -2, -1).ravel())
    return entries if free is None else entries.pick(grid(variable.shape)[free])


@read_node.case
def _read_negation(expression: adapter.NegExpression, reader: Reader) -> Affine:
    return -reader(expression.args[0])


@read_node.case
def _read_selection(expression: adapter.Selection, reader: Reader) -> Affine:
    """The atom is applied to the entries' numbers, to see where each one goes."""
    if type(expression) is cp.reshape and expression.order == "F":
        return reader(expression.args[0])
    numbers, start = [], 1
    for arg in expression.args:
        numbers.append(grid(arg.shape, start).astype(float))
        start += arg.size
    moved = dense(expression.numeric(numbers)).ravel("F").astype(np.int64) - 1
    source = Affine.concat([reader(arg) for arg in expression.args])
    (filled,) = (moved >= 0).nonzero()
    taken = source.take(moved[filled])
    return taken if len(filled) == len(moved) else taken.scatter(filled, len(moved))


@read_node.case
def _read_wrap(expression: adapter.Wrap, reader: Reader) -> Affine:
    """A wrapped Parameter stays whole, so that it keeps the sign that the wrap declares."""
    return opaque(expression, reader) if expression.is_constant() else reader(expression.args[0])


@read_node.case
def _read_complex_part(expression: cp.real | cp.imag | cp.conj, reader: Reader) -> Affine:
    (arg,) = expression.args
    if arg.is_complex():
        return opaque(expression, reader)
    return reader(arg) * float(not isinstance(expression, cp.imag))


@read_node.case
def _read_sum(expression: adapter.Sum, reader: Reader) -> Affine:
    (arg,), axis = expression.args, expression.axis
    if expression.size == 1:
        return reader(arg).sum()
    axes = np.atleast_1d(axis) % arg.ndim
    kept = tuple(1 if i in axes else length for i, length in enumerate(arg.shape))
    return reader(arg).scatter(np.broadcast_to(grid(kept), arg.shape).ravel("F"), expression.size)


@read_node.case
def _read_trace(expression: adapter.Trace, reader: Reader) -> Affine:
    (arg,) = expression.args
    diagonals = grid(arg.shape).diagonal(0, -2, -1).reshape(-1, arg.shape[-1], order="F")
    rows = np.arange(expression.size).repeat(arg.shape[-1])
    return reader(arg).take(diagonals.ravel()).scatter(rows, expression.size)


@read_node.case
def _read_cumsum(expression: cp.cumsum, reader: Reader) -> Affine:
    (arg,), axis = expression.args, expression.axis
    if axis is None or not arg.shape:
        sources, targets = grid(arg.shape).reshape(-1, 1), grid((arg.size, 1))
    else:
        sources = targets = np.moveaxis(grid(arg.shape), axis, 0).reshape(arg.shape[axis], -1)
    limits.check(arg.size * (len(sources) + 1) // 2)
    later, earlier = np.tril_indices(len(sources))
    return reader(arg).mix(_ones(targets[later].ravel(), arg.size), sources[earlier].ravel())


@read_node.case
def _read_power(expression: adapter.Power, reader: Reader) -> Affine:
    exponent = adapter.exponent(expression)
    if exponent == 0:
        return Affine.constant(np.ones(expression.size))
    return reader(expression.args[0]) if exponent == 1 else opaque(expression, reader)


@read_node.case
def _read_division(expression: adapter.DivExpression, reader: Reader) -> Affine:
    top, bottom = expression.args
    if not bottom.is_constant():
        return opaque(expression, reader)
    inverse = 1 / bottom if bottom.parameters() else cp.Constant(1 / dense(bottom.value))
    weights = opaque(inverse, reader) if bottom.parameters() else reader(inverse)
    if bottom.shape != expression.shape:
        weights = weights.take(np.broadcast_to(grid(bottom.shape), expression.shape).ravel("F"))
    return reader.broadcast(top, expression.shape).mix(weights, weights.rows)


@read_node.case
def _read_elementwise_product(expression: cp.multiply, reader: Reader) -> Affine:
    left, right = expression.args
    if not left.is_constant():
        left, right = right, left
    if not left.is_constant():
        return opaque(expression, reader)
    weights = reader.broadcast(left, expression.shape)
    is_plain = IS_VARIABLE[type(right)] and right.shape == expression.shape
    if (
        is_plain and not weights.aligned and not is_structured(right)
    ):  # at the weights' entries only
        symbol = Symbol(Kind.VARIABLE, right.size, right)
        columns, symbols = symbol.columns_at(weights.rows), {symbol.serial: symbol}
        arrays = weights.rows, columns, weights.values, weights.factors
        return Affine(right.size, *arrays, symbols | weights.parameters)
    return reader.broadcast(right, expression.shape).times(weights)


@read_node.case
def _read_product(expression: adapter.Bilinear, reader: Reader) -> Affine:
    fixed = 0 if expression.args[0].is_constant() else 1
    if not expression.args[fixed].is_constant():
        return opaque(expression, reader)
    weights, other = reader(expression.args[fixed]), expression.args[1 - fixed]
    which, sources, rows = products(expression, fixed, weights.rows, np.arange(other.size))
    return reader(other).mix(weights.pick(which, rows, expression.size), sources)


@read_node.case
def _read_other_affine(expression: adapter.AffAtom, reader: Reader) -> Affine:
    if not expression.is_atom_affine() or any(arg.is_complex() for arg in expression.args):
        return opaque(expression, reader)
    parts = []
    for arg, jacobian in zip(expression.args, adapter.jacobians(expression), strict=True):
        entries = sp.coo_array(jacobian)
        weights = _ones(entries.col.astype(np.int64), expression.size)
        weights.values = entries.data
        parts.append(reader(arg).mix(weights, entries.row.astype(np.int64)))
    return Affine.total(parts if is_known(expression) else [*parts, _offset(expression)])


def _offset(atom: adapter.AffAtom) -> Affine:
    """The value at zero of an atom that we do not know, once its derivative has held at a point."""
    points = [np.random.default_rng(0).normal(size=arg.shape) for arg in atom.args]
    offset, value = (np.ravel(dense(atom.numeric([k * p for p in points])), "F") for k in (0, 1))
    pairs = zip(points, adapter.jacobians(atom), strict=True)
    if not np.allclose(value, offset + sum(np.ravel(J.T @ np.ravel(p, "F")) for p, J in pairs)):
        raise DataError(
            f"the derivative of {describe(atom)} is not that of its value. Write it with CVXPY's "
            "atoms."
        )
    return Affine.constant(offset.astype(float))


def products(expression: Any, side: int, mine: Ints, others: Ints) -> tuple[Ints, Ints, Ints]:
    """Which of the entries `mine` of the argument `side` multiply which `others` of the other.

    Gives places in `mine`, the matching entries of the other argument, and the result's entries.
    """
    shapes = [arg.shape for arg in expression.args]
    if isinstance(expression, adapter.MulExpression):
        if max(map(len, shapes)) > 2:
            return _batched_products(shapes, side, mine, others)
        inner = shapes[1][0] if shapes[1] else 1
        height = expression.args[0].size // inner
        shared = (mine // height, others % inner) if side == 0 else (mine % inner, others // height)
        if len(others) == inner == expression.args[1 - side].size:
            which, matched = np.arange(len(mine)), shared[0]
        else:
            which, places = join(shared[0], shared[1], inner)
            matched = others[places]
        a, b = (mine[which], matched) if side == 0 else (matched, mine[which])
        return which, matched, a % height + b // inner * height
    limits.check(len(mine) * len(others))
    which, matched = np.arange(len(mine)).repeat(len(others)), np.tile(others, len(mine))
    a, b = (mine[which], matched) if side == 0 else (matched, mine[which])
    if not isinstance(expression, cp.kron):
        return which, matched, a + b
    (m, _), (p, q) = shapes
    return which, matched, a % m * p + b % p + (a // m * q + b // p) * m * p


def _batched_products(shapes: Any, side: int, mine: Ints, others: Ints) -> tuple[Ints, Ints, Ints]:
    left, right = grid(shapes[0]), grid(shapes[1])
    left, right = np.atleast_2d(left), right[:, None] if right.ndim == 1 else right
    pair = np.broadcast_arrays(left[..., :, None, :], right.swapaxes(-1, -2)[..., None, :, :])
    rows = np.broadcast_to(grid(pair[0].shape[:-1])[..., None], pair[0].shape).ravel()
    which, places = join(mine, pair[side].ravel(), int(np.prod(shapes[side])))
    return which, pair[1 - side].ravel()[places], rows[places]


def _ones(rows: Ints, size: int) -> Affine:
    return Affine(size, rows, rows * 0, np.ones(len(rows)))
