"""Giving each row a copy of the part of the set that can affect it."""

from collections import defaultdict
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rewrite import Term, rule
from rules.sparse.affine import Affine, is_among
from rules.sparse.indices import NO_INTS, Ints, distinct, distinct_pairs, join
from rules.sparse.symbols import SHIFT, Kind, Probe, Symbol
from rules.terms.cones import ConvexSet
from rules.terms.forms import Coupling, Piece, Separable
from rules.terms.functions import Dual
from rules.terms.regions import Attached, members

Group = tuple[ConvexSet, Affine, Attached | None]


@rule
def separate_rows(term: Dual, coupling: Coupling) -> Term:
    """(sup_y <d_i, y>)_i  ->  sup over independent y_i of (<d_i, y_i>)_i

    The set falls into components that share no variable. A row copies only those that it uses.
    """
    alike: dict[tuple[ConvexSet, Attached | None], list[Affine]] = defaultdict(list)
    for member, within in members(coupling.region):
        alike[member.set, within].append(member.point)
    groups = [(kind, Affine.concat(p).collected(), within) for (kind, within), p in alike.items()]
    groups = [group for group in groups if group[1].size]
    columns = [np.zeros(1, dtype=np.int64), coupling.columns, *[g[1].columns for g in groups]]
    names, codes = distinct(np.concatenate(columns))
    used, *codes_of = (codes[a:b] for a, b in pairwise(accumulate(map(len, columns))))

    if coupling.size == 1 and _uses_everything(names, used):
        owners, originals = np.zeros(len(names) - 1, dtype=np.int64), np.arange(1, len(names))
        z = Symbol(Kind.AUXILIARY, len(owners), name="w")
        places = used - 1
        pieces = [
            Piece(
                kind, _renamed(point, own - 1, z), np.zeros(point.size // kind.dimension, np.int64)
            )
            for (kind, point, _), own in zip(groups, codes_of, strict=False)
        ]
    else:
        owners, originals, reached = _reach(coupling.rows, used, groups, codes_of, names)
        z, keys = Symbol(Kind.AUXILIARY, len(owners), name="w"), owners * len(names) + originals
        places = keys.searchsorted(coupling.rows * len(names) + used)
        pieces = []
        for (kind, point, _), (rows, which) in zip(groups, reached, strict=True):
            if len(rows):
                copy = Piece(kind, point, np.zeros(point.size, np.int64)).take(which)
                owner = rows[copy.point.rows // kind.dimension]
                wanted = owner * len(names) + names.searchsorted(copy.point.columns)
                pieces.append(
                    Piece(copy.set, _renamed(copy.point, keys.searchsorted(wanted), z), rows)
                )

    original = groups[0][1].symbols.get(int(names[-1]) >> SHIFT) if groups else None
    if original is not None and not (
        original.size == z.size == len(names) - 1 and names[1] == original.serial << SHIFT
    ):
        original = None
    direction = coupling.coefficients.scatter(places, z.size)
    if coupling.probed:
        direction += Affine.of(Probe(z.size, owners, names[originals]))
    return Dual(Separable(direction, z, owners, _merged(pieces), coupling.size, original))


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


def _merged(pieces: list[Piece]) -> tuple[Piece, ...]:
    alike = defaultdict(list)
    for piece in pieces:
        alike[piece.set].append(piece)
    return tuple(
        Piece(
            kind, Affine.concat([p.point for p in group]), np.concatenate([p.rows for p in group])
        )
        for kind, group in alike.items()
    )


def _reach(
    rows: Ints, used: Ints, groups: list[Group], codes_of: list[Ints], names: Ints
) -> tuple[Ints, Ints, list[tuple[Ints, Ints]]]:
    """The (row, column) pairs to copy, in order, and for each group the (row, point) pairs.

    The graph has a node for each column and then one for each point. A point of the set proper is
    joined to its columns. An attached point only leads to them, so that it is not reached from a
    row that it does not belong to; but a definition is joined to the columns that it defines.
    """
    count = len(names)
    starts = np.cumsum([count, *[point.size // kind.dimension for kind, point, _ in groups]])
    points, columns, joined = [NO_INTS], [NO_INTS], [np.empty(0, dtype=bool)]
    seed_rows, seeds = [rows], [used]
    for (kind, point, within), codes, start in zip(groups, codes_of, starts, strict=False):
        (variable,) = codes.nonzero()
        points.append(point.rows[variable] // kind.dimension + start)
        columns.append(codes[variable])
        if within is not None and within.rows is None:
            joined.append(~is_among(point.columns[variable], within.reads))
            continue
        joined.append(np.full(len(variable), within is None))
        if within is not None and within.rows is not None:
            own = np.arange(point.size // kind.dimension) + start
            seed_rows.append(within.rows.repeat(len(own)))
            seeds.append(np.tile(own, len(within.rows)))
    source, target, both = np.concatenate(points), np.concatenate(columns), np.concatenate(joined)
    total, labels = starts[-1], _components(source[both], target[both], starts[-1])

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


def _components(points: Ints, columns: Ints, count: int) -> Ints:
    """A label below `count` for each node, shared by the nodes that some edges connect."""
    labels = np.arange(count)
    labels[columns] = points
    if (labels[columns] == points).all():  # no column is in two points, as in a ball
        return labels
    graph = sp.coo_array((np.ones(len(points), dtype=bool), (points, columns)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
