"""Which entries of the local variables each entry of an expression depends on."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from rules.analysis.biaffine import factors
from rules.base import adapter, limits
from rules.base.generic import Generic
from rules.base.trees import is_known, variables_of
from rules.language.recourse import Recourse
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, Ints, distinct, distinct_pairs, grid, join
from rules.sparse.reader import Reader
from rules.sparse.symbols import serial_of

Pairs = tuple[Ints, Ints]


def dependence(expression: cp.Expression, local: frozenset[int]) -> Pairs:
    """The distinct (entry, column) pairs. There may be more than are needed, but never fewer."""
    return _Tracer(local).of_expression(expression)


def dependence_of(function: Affine, local: frozenset[int]) -> Pairs:
    return _Tracer(local).of_function(function)


class _Tracer:
    """Follows each nonlinear node once."""

    def __init__(self, local: frozenset[int]) -> None:
        self._local, self._read, self._known = local, Reader(), dict[int, Pairs]()

    def of_expression(self, expression: cp.Expression) -> Pairs:
        if self._local.isdisjoint(map(serial_of, variables_of([expression]))):
            return NO_INTS, NO_INTS
        return self.of_function(self._read(expression))

    def of_function(self, function: Affine) -> Pairs:
        own = is_among(function.columns, self._local)
        found = [(function.rows[own], function.columns[own])]
        for symbol in function.functions:
            weights, sources = function.matrix([symbol])
            if len(sources) and not symbol.variables.isdisjoint(self._local):
                if symbol.serial not in self._known:
                    self._known[symbol.serial] = (
                        _through if is_known(symbol.expression) else _through.default
                    )(symbol.expression, self)
                entries, inside = self._known[symbol.serial]
                k, which = join(sources, entries, symbol.size)
                found.append((weights.rows[k], inside[which]))
        return distinct_pairs(*_joined(found))[:2]

    def passed_on(self, arg: cp.Expression, mine: Ints, theirs: Ints) -> Pairs:
        """The entry `mine[k]` of a node uses the entry `theirs[k]` of one of its arguments."""
        entries, columns = self.of_expression(arg)
        k, which = join(theirs, entries, arg.size)
        return mine[k], columns[which]


def _joined(parts: Iterable[Pairs]) -> Pairs:
    rows, columns = zip((NO_INTS, NO_INTS), *parts, strict=True)
    return np.concatenate(rows), np.concatenate(columns)


def vectors_of(node: cp.Expression) -> Ints | None:
    """The entries that a reduction such as a norm reads, with a column for each entry it gives."""
    if not (is_known(node) and isinstance(node, Reduction)) or not isinstance(
        node.axis, int | None
    ):
        return None
    places = grid(node.args[0].shape)
    places = places if node.axis is None or not places.ndim else np.moveaxis(places, node.axis, 0)
    return places.reshape(-1, node.size, order="F")


Reduction = cp.norm1 | cp.norm_inf | cp.max | cp.min | cp.log_sum_exp | adapter.Pnorm


@Generic
def _through(node: cp.Expression, tracer: _Tracer) -> Pairs:
    """The pairs of a nonlinear node. By default, each entry depends on everything."""
    if node.size > 1 and (vectors := vectors_of(node)) is not None:
        return tracer.passed_on(
            node.args[0], np.arange(node.size).repeat(len(vectors)), vectors.T.ravel()
        )
    plain = isinstance(node, adapter.Atom) and not hasattr(node, "is_extremum")
    inside = node.args if plain else node.variables()
    columns = distinct(_joined(map(tracer.of_expression, inside))[1])[0]
    limits.check(node.size * len(columns))
    return np.arange(node.size).repeat(len(columns)), np.tile(columns, node.size)


@_through.case
def _entrywise(node: adapter.Elementwise, tracer: _Tracer) -> Pairs:
    return _joined(tracer.passed_on(a, np.arange(node.size), spread(a, node)) for a in node.args)


@_through.case
def _product(node: adapter.Bilinear, tracer: _Tracer) -> Pairs:
    *used, rows = factors(node)
    return _joined(tracer.passed_on(node.args[k], rows, used[k]) for k in (0, 1))


@_through.case
def _stage(node: Recourse, tracer: _Tracer) -> Pairs:
    sides = [node.objective, *[arg for constraint in node.constraints for arg in constraint.args]]
    columns = distinct(_joined(map(tracer.of_expression, sides))[1])[0]
    return np.zeros(len(columns), dtype=np.int64), columns


def spread(arg: cp.Expression, node: cp.Expression) -> Ints:
    """For each entry of an elementwise node, the entry of an argument that is broadcast to it."""
    return np.broadcast_to(grid(arg.shape), node.shape).ravel("F")
