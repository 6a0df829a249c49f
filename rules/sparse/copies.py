"""Copying, for each row of a function, the points of a set that are connected to that row."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rules.base import limits
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, Ints, blocks, distinct, distinct_pairs, join
from rules.sparse.symbols import SHIFT, Copied, Symbol


class Points(NamedTuple):
    """Points of `dimension` rows each.

    Attached ones restrict only the rows `rows`. Where that is None they define new variables from
    the variables `reads`, and restrict the rows that use what they define.
    """

    point: Affine
    dimension: int
    attached: bool = False
    rows: Ints | None = None
    reads: frozenset[int] = frozenset()

    @property
    def number(self) -> int:
        return self.point.size // self.dimension


class Copy(NamedTuple):
    """Point k is the point `sources[k]`, in the variables of the row `rows[k]`."""

    point: Affine
    sources: Ints
    rows: Ints


class Copies(NamedTuple):
    """Entry j of `variable` is the copy that the row `rows[j]` has."""

    variable: Copied
    rows: Ints
    places: Ints  # the entry of each pair that was asked for
    points: list[Copy]
    original: Symbol | None  # the variable that `variable` is, when it is exactly one


def copy_for_rows(rows: Ints, columns: Ints, size: int, groups: Sequence[Points]) -> Copies:
    """Row `rows[k]`, of `size` rows, uses the column `columns[k]`."""
    parts = [np.zeros(1, dtype=np.int64), columns, *[group.point.columns for group in groups]]
    names, codes = distinct(np.concatenate(parts))
    used, *codes_of = (codes[a:b] for a, b in pairwise(accumulate(map(len, parts))))
    count, copies = len(names), []

    if size == 1 and _uses_everything(names, used):
        owners, z, places = np.zeros(count - 1, dtype=np.int64), Copied(names[1:]), used - 1
        for group, own in zip(groups, codes_of, strict=True):
            sources = np.arange(group.number)
            copies.append(Copy(_renamed(group.point, own - 1, z), sources, sources * 0))
    else:
        owners, originals, reached = _reach(rows, used, groups, codes_of, count)
        z, keys = Copied(names[originals]), owners * count + originals
        places = keys.searchsorted(rows * count + used)
        for group, (its_rows, sources) in zip(groups, reached, strict=True):
            limits.check(len(sources) * group.dimension)
            point = group.point.take(blocks(sources, group.dimension))
            owner = its_rows[point.rows // group.dimension]
            wanted = owner * count + names.searchsorted(point.columns)
            copies.append(Copy(_renamed(point, keys.searchsorted(wanted), z), sources, its_rows))

    original = groups[0].point.symbols.get(int(names[-1]) >> SHIFT) if groups else None
    if original is not None and not (
        original.size == z.size == count - 1 and names[1] == original.serial << SHIFT
    ):
        original = None
    return Copies(z, owners, places, copies, original)


def _uses_everything(names: Ints, used: Ints) -> bool:
    """Whether the objective has every column of the user's variables, whose serials are even."""
    unused = np.ones(len(names), dtype=bool)
    unused[used] = unused[0] = False
    return not (names[unused] >> SHIFT & 1 == 0).any()


def _renamed(point: Affine, entries: Ints, z: Symbol) -> Affine:
    columns = np.where(point.columns == 0, 0, entries + (z.serial << SHIFT))
    symbols = {z.serial: z, **point.parameters}
    return Affine(
        point.size, point.rows, columns, point.values, point.factors, symbols, point.aligned
    )


def _reach(
    rows: Ints, used: Ints, groups: Sequence[Points], codes_of: list[Ints], count: int
) -> tuple[Ints, Ints, list[tuple[Ints, Ints]]]:
    """The (row, column) pairs to copy, in order, and for each group the (row, point) pairs.

    The graph has a node for each column and then one for each point. A point of the set proper is
    joined to its columns. An attached point only leads to them, so that it is not reached from a
    row that it does not belong to; but a definition is joined to the columns that it defines.
    """
    starts = np.cumsum([count, *[group.number for group in groups]])
    points, columns, joined = [NO_INTS], [NO_INTS], [np.empty(0, dtype=bool)]
    seed_rows, seeds = [rows], [used]
    for group, codes, start in zip(groups, codes_of, starts, strict=False):
        (variable,) = codes.nonzero()
        points.append(group.point.rows[variable] // group.dimension + start)
        columns.append(codes[variable])
        if group.attached and group.rows is None:
            joined.append(~is_among(group.point.columns[variable], group.reads))
            continue
        joined.append(np.full(len(variable), not group.attached))
        if group.rows is not None:
            own = np.arange(group.number) + start
            seed_rows.append(group.rows.repeat(len(own)))
            seeds.append(np.tile(own, len(group.rows)))
    source, target, both = np.concatenate(points), np.concatenate(columns), np.concatenate(joined)
    total, labels = starts[-1], components(source[both], target[both], starts[-1])

    keys = distinct(np.concatenate(seed_rows) * total + labels[np.concatenate(seeds)])[0]
    row, component = keys // total, keys % total
    source, target, _ = distinct_pairs(labels[source[~both]], labels[target[~both]])
    known = 0
    while len(source) and len(row) > known:
        known = len(row)
        i, j = join(component, source, total)
        row, component, _ = distinct_pairs(np.append(row, row[i]), np.append(component, target[j]))

    i, node = join(component, labels[:count], total)
    keys = np.sort(row[i] * count + node, kind="stable")
    reached = []
    for start, end in pairwise(starts):
        i, which = join(component, labels[start:end], total)
        reached.append((row[i], which))
    return keys // count, keys % count, reached


def components(points: Ints, columns: Ints, count: int) -> Ints:
    """A label below `count` for each node, shared by the nodes that some edges connect."""
    labels = np.arange(count)
    labels[columns] = points
    if (labels[columns] == points).all():  # no column is in two points, as in a ball
        return labels
    graph = sp.coo_array((np.ones(len(points), dtype=bool), (points, columns)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def join_variables(function: Affine, height: int, joint: Symbol, serials: Ints) -> Affine:
    """In block k of `height` rows, the variable `serials[k]` becomes part k of `joint`."""
    block = function.rows // height
    mine = function.columns >> SHIFT == serials[block]
    columns = function.columns.copy()
    starts = (joint.serial - serials << SHIFT) + np.arange(len(serials)) * (
        joint.size // len(serials)
    )
    columns[mine] += starts[block[mine]]
    replaced = set(serials.tolist())
    symbols = {n: s for n, s in function.symbols.items() if n not in replaced}
    symbols[joint.serial] = joint
    return Affine(function.size, function.rows, columns, function.values, function.factors, symbols)
