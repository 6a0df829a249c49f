"""Duality for an intersection of sets."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.indices import NO_INTS, Floats, Ints
from rules.sparse.symbols import ENTRY
from rules.terms.cones import ZERO, Box, Budget, ClosedForm, Nonnegative, Zero
from rules.terms.forms import Piece, Separable, Support, first_of_each
from rules.terms.functions import Dual, Lifted, Linear, Sum
from rules.terms.regions import Member, Region

# The multipliers of these sets are the best to eliminate, in this order.
_PREFERRED = {Zero: 0, Budget: 1, Box: 2, ClosedForm: 3, Nonnegative: 4}

Pivots = tuple[Ints, Ints, Floats]
_NO_PIVOTS: Pivots = NO_INTS, NO_INTS, np.empty(0)


@rule
def eliminate_slack(term: Dual, supremum: Separable) -> Term | None:
    """The conic dual, with each equality solved for a multiplier that appears in no other

    For z >= 0 this turns `A'v - s = d, s >= 0` into `A'v >= d`, and for a ball it leaves the
    dual norm of d. A multiplier is kept where eliminating it would multiply two Parameters.
    """
    pieces = sorted(supremum.pieces, key=lambda piece: _PREFERRED.get(type(piece.set), 5))
    symbolic = supremum.direction.factors is not None or any(
        p.point.factors is not None and p.point.factors[p.point.columns != 0].any() for p in pieces
    )
    free, pivots = np.ones(supremum.z.size, dtype=bool), []
    for piece in pieces:
        if not free.any():
            pivots.append(_NO_PIVOTS)
            continue
        rows, entries, slopes = piece.singletons()
        usable = free[entries] & ~piece.parametric()[rows] if symbolic else free[entries]
        (which,) = usable.nonzero()
        which = which[first_of_each(entries[which])]
        free[entries[which]] = False
        pivots.append((rows[which], entries[which], slopes[which]))
    return None if free.all() else _dual(supremum, pieces, pivots)


@rule
def conic_dual(term: Dual, supremum: Separable) -> Term:
    """sup <d, z> over Az + b in C  ->  inf support(C, v) - <b, v> over A'v = d

    C is the product of the sets of the pieces, so its support function is a sum over them.
    """
    return _dual(supremum, list(supremum.pieces), [_NO_PIVOTS] * len(supremum.pieces))


def _dual(supremum: Separable, pieces: list[Piece], pivots: list[Pivots]) -> Term:
    count, size = supremum.z.size, supremum.size
    multipliers, residuals = [], [supremum.direction]
    variables: set[int] = set()
    for piece, (rows, _, _) in zip(pieces, pivots, strict=True):
        point, kept = piece.point, np.ones(piece.point.size, dtype=bool)
        kept[rows] = False
        (others,) = kept.nonzero()
        fresh = Affine.fresh(len(others), "v")
        variables.update(fresh.symbols)
        multipliers.append(fresh.scatter(others, point.size))
        (which,) = (kept[point.rows] & (point.columns != 0)).nonzero()
        if len(which):
            transposed = point.pick(which, point.columns[which] & ENTRY, count)
            residuals.append((-fresh).mix(transposed, (kept.cumsum() - 1)[point.rows[which]]))
    residual = Affine.total(residuals)

    parts: list[Term] = []
    value, unsolved = [Affine.zeros(size)], np.ones(count, dtype=bool)
    value[0].symbols = residual.symbols  # so that a variable which cancels is not forgotten
    for piece, (rows, entries, slopes), multiplier in zip(pieces, pivots, multipliers, strict=True):
        point = piece.point
        if len(rows):
            unsolved[entries] = False
            multiplier += residual.mix(Affine(point.size, rows, rows * 0, 1 / slopes), entries)
        (which,) = (point.columns == 0).nonzero()
        if len(which):
            offsets = point.pick(which, piece.rows[point.rows[which] // piece.set.dimension], size)
            value.append(-multiplier.mix(offsets, point.rows[which]))
        parts.append(Support(piece.set, multiplier, piece.rows, size))
    stationary = [Member(ZERO, residual.take(unsolved.nonzero()[0]))] if unsolved.any() else []
    return Lifted(
        Sum((Linear(Affine.total(value)), *parts)), Region(tuple(stationary), frozenset(variables))
    )
