"""Reading many expressions at once. A loop builds runs of look-alikes, which share each step."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np

from rules.base import adapter
from rules.base.generic import Generic
from rules.sparse.affine import Affine
from rules.sparse.reader import Reader, is_structured, products, read_node
from rules.sparse.symbols import SHIFT, Kind, Symbol

Run = Sequence[Any]

# Shorter runs are not worth the sharing.
SHORTEST_RUN = 4


def read_all(expressions: Run, reader: Reader) -> Affine:
    """The entries of each expression in turn."""
    if len(expressions) < SHORTEST_RUN:
        return Affine.concat([*map(reader, expressions)])
    parts: list[Affine] = []
    for _, group in groupby(expressions, _outline):
        run = list(group)
        together = _read_run(run[0], run, reader) if len(run) >= SHORTEST_RUN else None
        parts += map(reader, run) if together is None else [together]
    return Affine.concat(parts)


@read_node.case
def _read_sum_of_terms(expression: adapter.AddExpression, reader: Reader) -> Affine:
    args, shape = expression.args, expression.shape
    if len(args) < SHORTEST_RUN or any(arg.shape != shape for arg in args):
        return Affine.total([reader.broadcast(arg, shape) for arg in args])
    size = expression.size
    return read_all(args, reader).scatter(np.arange(len(args) * size) % size, size)


def _outline(expression: cp.Expression) -> object:
    return type(expression), expression.shape, [arg.shape for arg in expression.args]


def _arguments(run: Run, place: int, reader: Reader) -> Affine:
    return read_all([expression.args[place] for expression in run], reader)


def _side_by_side(symbols: list[Symbol]) -> Affine:
    starts = np.array([symbol.serial << SHIFT for symbol in symbols])
    columns = (starts[:, None] + np.arange(symbols[0].size)).ravel()
    size, by_serial = len(columns), {symbol.serial: symbol for symbol in symbols}
    return Affine(size, np.arange(size), columns, np.ones(size), None, by_serial, True)


@Generic
def _read_run(first: cp.Expression, run: Run, reader: Reader) -> Affine | None:
    """Read expressions of one class and like shapes together. None if each must be read alone."""
    if not hasattr(first, "is_extremum"):
        return None
    symbols = {id(each): Symbol(Kind.FUNCTION, first.size, each) for each in run}
    return _side_by_side([symbols[id(each)] for each in run])


@_read_run.case
def _constants(first: cp.Constant, run: Run, reader: Reader) -> Affine | None:
    values = [constant.value for constant in run]
    if not all(isinstance(value, np.ndarray | np.generic) for value in values):
        return None
    entries = np.concatenate([value.ravel("F") for value in values]).real.astype(float)
    return None if np.isnan(entries).any() else Affine.constant(entries)


@_read_run.case
def _variables(first: cp.Variable, run: Run, reader: Reader) -> Affine | None:
    variables = {id(variable): variable for variable in run}
    if any(map(is_structured, variables.values())):
        return None
    symbols = {key: Symbol(Kind.VARIABLE, first.size, v) for key, v in variables.items()}
    return _side_by_side([symbols[id(variable)] for variable in run])


@_read_run.case
def _sums_of_terms(first: adapter.AddExpression, run: Run, reader: Reader) -> Affine | None:
    if any(arg.shape != first.shape for arg in first.args):
        return None
    return Affine.total([_arguments(run, place, reader) for place in range(len(first.args))])


@_read_run.case
def _negations(first: adapter.NegExpression, run: Run, reader: Reader) -> Affine:
    return -_arguments(run, 0, reader)


@_read_run.case
def _promotions(first: adapter.Promote, run: Run, reader: Reader) -> Affine:
    return _arguments(run, 0, reader).take(np.arange(len(run)).repeat(first.size))


@_read_run.case
def _sums(first: adapter.Sum, run: Run, reader: Reader) -> Affine | None:
    if first.size > 1:
        return None
    rows = np.arange(len(run)).repeat(first.args[0].size)
    return _arguments(run, 0, reader).scatter(rows, len(run))


def _constant_side(run: Run) -> int | None:
    """The argument that is a dense constant in every product."""
    for side in (0, 1):
        constants = (each.args[side] for each in run)
        if all(
            type(c) is cp.Constant and isinstance(c.value, np.ndarray | np.generic)
            for c in constants
        ):
            return side
    return None


@_read_run.case
def _elementwise_products(first: cp.multiply, run: Run, reader: Reader) -> Affine | None:
    side = _constant_side(run)
    if side is None or any(arg.shape != first.shape for arg in first.args):
        return None
    return _arguments(run, 1 - side, reader).times(_arguments(run, side, reader))


@_read_run.case
def _products(first: adapter.MulExpression, run: Run, reader: Reader) -> Affine | None:
    side = _constant_side(run)
    if side is None:
        return None
    sizes = first.args[side].size, first.args[1 - side].size, first.size
    pattern = products(first, side, np.arange(sizes[0]), np.arange(sizes[1]))
    steps = np.arange(len(run))[:, None]
    which, sources, rows = ((steps * n + p).ravel() for n, p in zip(sizes, pattern, strict=True))
    weights = _arguments(run, side, reader).take(which)
    other = _arguments(run, 1 - side, reader)
    return other.mix(weights.scatter(rows, len(run) * first.size), sources[weights.rows])
