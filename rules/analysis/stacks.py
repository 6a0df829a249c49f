"""A function at many values of some variables, one below another, in few nodes."""

from collections.abc import Iterable, Mapping

import cvxpy as cp
import numpy as np

from rules.analysis.biaffine import factors
from rules.base import adapter, limits
from rules.base.generic import Generic
from rules.base.trees import Node, Substitution
from rules.language.randomness import Chosen, has_distributions
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints
from rules.sparse.reader import Reader, read
from rules.sparse.runs import read_all
from rules.sparse.symbols import Kind, Symbol, serial_of
from rules.sparse.writer import Writer
from rules.terms.points import along


class Stacker:
    """The columns `columns` take the values of each line of `points` in turn."""

    def __init__(self, variables: Iterable[cp.Variable], columns: Ints, points: Floats) -> None:
        order = columns.argsort()
        self._columns, self._points, self.count = columns[order], points[:, order], len(points)
        self._variables, self._copies = list(variables), dict[int, Affine]()
        self._stacked: dict[int, Affine] = {}
        self._serials, self._write = frozenset(map(serial_of, self._variables)), Writer([])

    @classmethod
    def of(cls, count: int, copies: Mapping[cp.Variable, Affine]) -> "Stacker":
        """Each variable takes the values of `count` blocks of rows in turn."""
        stacker = cls(copies, NO_INTS, np.empty((count, 0)))
        stacker._copies = {serial_of(variable): rows for variable, rows in copies.items()}
        return stacker

    def __call__(self, expression: cp.Expression) -> Affine:
        function, count = read(expression), self.count
        moving = [s for s in function.symbols.values() if self._moves(s)]
        limits.check(count * len(function.rows))
        parts = [self._repeated(function.without({symbol.serial for symbol in moving}))]
        steps = np.arange(count)[:, None]
        for symbol in moving:
            weights, sources = function.matrix([symbol])
            if len(sources):
                own = (
                    self._values(symbol)
                    if symbol.kind is Kind.VARIABLE
                    else _stack(symbol.expression, self)
                )
                rows = (steps * function.size + weights.rows).ravel()
                weights = weights.pick(
                    np.tile(np.arange(len(sources)), count), rows, count * function.size
                )
                parts.append(own.mix(weights, (steps * symbol.size + sources).ravel()))
        return Affine.total(parts)

    def _repeated(self, function: Affine) -> Affine:
        return function.take(np.tile(np.arange(function.size), self.count))

    def _moves(self, symbol: Symbol) -> bool:
        chosen = (
            self._copies and symbol.kind is Kind.FUNCTION and has_distributions([symbol.expression])
        )
        return bool(chosen) or not symbol.variables.isdisjoint(self._serials)

    def _values(self, symbol: Symbol) -> Affine:
        if self._copies:
            return self._copies[symbol.serial]
        if not len(self._columns):
            return Affine.zeros(self.count * symbol.size)
        places = np.minimum(self._columns.searchsorted(symbol.columns), len(self._columns) - 1)
        return Affine.constant(
            (self._points[:, places] * (self._columns[places] == symbol.columns)).ravel()
        )

    def written(self, function: Affine) -> cp.Expression:
        return self._write(function.collected())

    def substitution(self, k: int) -> Substitution:
        """The substitution that puts the k-th point in for the local variables."""

        def replace(node: Node) -> Node | None:
            if isinstance(node, Chosen):
                return node.args[0][:, k]
            if not isinstance(node, cp.Variable) or serial_of(node) not in self._serials:
                return None
            if node.id not in self._stacked:
                self._stacked[node.id] = self(node)
            own = self._stacked[node.id].take(np.arange(k * node.size, (k + 1) * node.size))
            return cp.reshape(self._write(own), node.shape, order="F")

        return Substitution(replace)

    def one_by_one(self, node: cp.Expression) -> Affine:
        return read_all([self.substitution(k)(node) for k in range(self.count)], Reader())


@Generic
def _stack(node: cp.Expression, stacker: Stacker) -> Affine:
    """A nonlinear node at each point."""
    return stacker.one_by_one(node)


@_stack.case
def _chosen(node: Chosen, stacker: Stacker) -> Affine:
    return read(node.args[0])


@_stack.case
def _entrywise(node: adapter.Elementwise, stacker: Stacker) -> Affine:
    ones = np.ones(node.shape)
    args = [arg if arg.shape == node.shape else cp.multiply(arg, ones) for arg in node.args]
    return read(node.copy([stacker.written(stacker(arg)) for arg in args]))


@_stack.case
def _reduction(
    node: cp.norm1 | cp.norm_inf | cp.max | cp.min | cp.log_sum_exp | adapter.Pnorm,
    stacker: Stacker,
) -> Affine:
    (arg,) = node.args
    if getattr(node, "p", 2) != 2 or isinstance(node.axis, tuple):
        return stacker.one_by_one(node)
    order = (
        along(Affine.constant(np.arange(1.0, arg.size + 1)), arg.shape, node.axis).offset.astype(
            int
        )
        - 1
    )
    vectors = stacker(arg).take((np.arange(stacker.count)[:, None] * arg.size + order).ravel())
    matrix = cp.reshape(
        stacker.written(vectors),
        (arg.size // node.size, vectors.size * node.size // arg.size),
        order="F",
    )
    return read(type(node)(matrix, axis=0))


@_stack.case
def _squares(node: adapter.quad_over_lin, stacker: Stacker) -> Affine:
    if node.size > 1 or not isinstance(node.args[1], cp.Constant):
        return stacker.one_by_one(node)
    return stacker(cp.sum(cp.square(node.args[0])) / node.args[1])


@_stack.case
def _product(node: adapter.Bilinear, stacker: Stacker) -> Affine:
    left, right, rows = factors(node)
    steps = np.arange(stacker.count)[:, None]
    a, b = (
        stacker(arg).take((steps * arg.size + entries).ravel())
        for arg, entries in zip(node.args, (left, right), strict=True)
    )
    a, b = (b, a) if a.columns.any() else (a, b)
    pairs = (
        read(cp.multiply(*map(stacker.written, (a, b)))) if a.columns.any() else b.mix(a, a.rows)
    )
    return pairs.scatter((steps * node.size + rows).ravel(), stacker.count * node.size)
