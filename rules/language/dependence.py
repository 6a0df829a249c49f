"""Which entries of the local variables each entry of an expression depends on."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from rules.base import adapter, limits
from rules.base.generic import Generic
from rules.base.trees import variables_of
from rules.language.stacks import factors
from rules.sparse.affine import Affine, is_among
from rules.sparse.copies import components
from rules.sparse.indices import NO_INTS, Ints, distinct, distinct_pairs, grid, join
from rules.sparse.reader import read
from rules.sparse.symbols import serial_of
from rules.terms.regions import Clause, members

Pairs = tuple[Ints, Ints]


def dependence(expression: cp.Expression, local: frozenset[int]) -> Pairs:
    """The distinct (entry, column) pairs. There may be more than are needed, but never fewer."""
    if local.isdisjoint(map(serial_of, variables_of([expression]))):
        return NO_INTS, NO_INTS
    return dependence_of(read(expression), local)


def dependence_of(function: Affine, local: frozenset[int]) -> Pairs:
    own = is_among(function.columns, local)
    rows, columns = [function.rows[own]], [function.columns[own]]
    for symbol in function.functions:
        if not symbol.variables.isdisjoint(local):
            weights, sources = function.matrix([symbol])
            known = vars(symbol.expression).setdefault("dependence__cache__", {})
            if local not in known:
                known[local] = _through(symbol.expression, local)
            entries, inside = known[local]
            k, which = join(sources, entries, symbol.size)
            rows.append(weights.rows[k])
            columns.append(inside[which])
    return distinct_pairs(np.concatenate(rows), np.concatenate(columns))[:2]


def _passed_on(node: cp.Expression, place: int, local: frozenset[int], pairs: Pairs) -> Pairs:
    """The entry `pairs[0][k]` of a node uses the entry `pairs[1][k]` of one of its arguments."""
    entries, columns = dependence(node.args[place], local)
    k, which = join(pairs[1], entries, node.args[place].size)
    return pairs[0][k], columns[which]


def _joined(parts: Iterable[Pairs]) -> Pairs:
    rows, columns = zip((NO_INTS, NO_INTS), *parts, strict=True)
    return np.concatenate(rows), np.concatenate(columns)


@Generic
def _through(node: cp.Expression, local: frozenset[int]) -> Pairs:
    """That of a nonlinear node. Along an axis or by default, each entry depends on everything."""
    axis = getattr(node, "axis", None)
    if isinstance(axis, int) and len(node.args) == 1 and node.size < node.args[0].size:
        places = np.moveaxis(grid(node.args[0].shape), axis, 0).ravel("F")
        return _passed_on(
            node, 0, local, (np.arange(node.size).repeat(node.args[0].shape[axis]), places)
        )
    plain = isinstance(node, adapter.Atom) and not hasattr(node, "is_extremum")
    inside = node.args if plain else node.variables()
    columns = distinct(_joined(dependence(each, local) for each in inside)[1])[0]
    limits.check(node.size * len(columns))
    return np.arange(node.size).repeat(len(columns)), np.tile(columns, node.size)


@_through.case
def _entrywise(node: adapter.Elementwise, local: frozenset[int]) -> Pairs:
    own = np.arange(node.size)
    return _joined(
        _passed_on(node, k, local, (own, np.broadcast_to(grid(arg.shape), node.shape).ravel("F")))
        for k, arg in enumerate(node.args)
    )


@_through.case
def _product(node: adapter.Bilinear, local: frozenset[int]) -> Pairs:
    *used, rows = factors(node)
    return _joined(_passed_on(node, k, local, (rows, used[k])) for k in (0, 1))


def parts_of_set(region: Clause, columns: Ints) -> Ints:
    """A label for each column. The set is a product over the labels."""
    points, owned, count = [NO_INTS], [NO_INTS], 0
    for member, _ in members(region):
        (variable,) = member.point.columns.nonzero()
        points.append(member.point.rows[variable] // member.set.dimension + count)
        owned.append(member.point.columns[variable])
        count += member.point.size // member.set.dimension
    names, codes = distinct(np.concatenate([columns, *owned]))
    labels = components(
        np.concatenate(points) + len(names), codes[len(columns) :], len(names) + count
    )
    return labels[codes[: len(columns)]]


def are_separate(entries: Ints, columns: Ints, region: Clause) -> bool:
    """Whether no two entries use one part of the set."""
    _, labels, _ = distinct_pairs(entries, parts_of_set(region, columns))
    return len(distinct(labels)[0]) == len(labels)
