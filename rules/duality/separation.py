"""Giving each row a copy of the part of the set that can affect it."""

from collections import defaultdict

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.copies import Points, copy_for_rows
from rules.sparse.symbols import Probe
from rules.terms.cones import ConvexSet
from rules.terms.forms import Coupling, Piece, Separable, merged
from rules.terms.functions import Dual
from rules.terms.regions import Attached, Clause, members


@rule
def separate_rows(term: Dual, coupling: Coupling) -> Term:
    """(sup_y <d_i, y>)_i  ->  sup over independent y_i of (<d_i, y_i>)_i

    The set falls into components that share no variable. A row copies only those that it uses.
    """
    sets, points = _points(coupling.region)
    copies = copy_for_rows(coupling.rows, coupling.columns, coupling.size, points)
    z = copies.variable
    pieces = [
        Piece(kind.take(copy.sources), copy.point, copy.rows)
        for kind, copy in zip(sets, copies.points, strict=True)
        if len(copy.rows)
    ]
    direction = coupling.coefficients.scatter(copies.places, z.size)
    if coupling.probed:
        direction += Affine.of(Probe(z.size, copies.rows, z.originals))
    return Dual(
        Separable(direction, z, copies.rows, merged(pieces), coupling.size, copies.original)
    )


def _points(region: Clause) -> tuple[list[ConvexSet], list[Points]]:
    """The region's points, gathered by their set and by what they are attached to."""
    alike: dict[tuple[ConvexSet, Attached | None], list[Affine]] = defaultdict(list)
    for member, within in members(region):
        if member.point.size:
            alike[member.set, within].append(member.point)
    points = []
    for (kind, within), parts in alike.items():
        attachment = () if within is None else (True, within.rows, within.reads)
        points.append(Points(Affine.concat(parts).collected(), kind.dimension, *attachment))
    return [kind for kind, _ in alike], points
