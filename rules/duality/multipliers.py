"""Duality for an intersection of sets."""

from collections.abc import Sequence

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.systems import (
    Singletons,
    complement,
    has_parametric_matrix,
    pair_offset,
    singletons,
    transpose,
)
from rules.terms.cones import ZERO, Box, Budget, ClosedForm, Nonnegative, Zero
from rules.terms.forms import Piece, Separable, Support
from rules.terms.functions import Dual, Lifted, Linear, Sum
from rules.terms.regions import Member, Region

# The multipliers of these sets are the best to eliminate, in this order.
_PREFERRED = {Zero: 0, Budget: 1, Box: 2, ClosedForm: 3, Nonnegative: 4}


@rule(shortcut=True)
def eliminate_slack(term: Dual, supremum: Separable) -> Term | None:
    """The conic dual, with each equality solved for a multiplier that appears in no other

    For z >= 0 this turns `A'v - s = d, s >= 0` into `A'v >= d`, and for a ball it leaves the
    dual norm of d. A multiplier is kept where eliminating it would multiply two Parameters.
    """
    pieces = sorted(supremum.pieces, key=lambda piece: _PREFERRED.get(type(piece.set), 5))
    symbolic = supremum.direction.factors is not None or any(
        has_parametric_matrix(piece.point) for piece in pieces
    )
    unsolved, pivots = np.ones(supremum.z.size, dtype=bool), []
    for piece in pieces:
        found = singletons(piece.point, numeric=symbolic) if unsolved.any() else Singletons()
        found = found.where(unsolved[found.entries]).one_for_each_entry()
        unsolved[found.entries] = False
        pivots.append(found)
    return None if unsolved.all() else _dual(supremum, pieces, pivots)


@rule
def conic_dual(term: Dual, supremum: Separable) -> Term:
    """sup <d, z> over Az + b in C  ->  inf support(C, v) - <b, v> over A'v = d

    C is the product of the sets of the pieces, so its support function is a sum over them.
    """
    return _dual(supremum, supremum.pieces, [Singletons()] * len(supremum.pieces))


def _dual(supremum: Separable, pieces: Sequence[Piece], pivots: list[Singletons]) -> Term:
    """The multipliers of the rows `pivots` are solved for, and the others are new variables."""
    d, width, size = supremum.direction, supremum.z.size, supremum.size
    free = [piece.multipliers(solved.rows) for piece, solved in zip(pieces, pivots, strict=True)]
    residual = Affine.total(
        [d, *[transpose(p.point, -v, width) for p, v in zip(pieces, free, strict=True)]]
    )
    value, supports = [Affine.zeros(size)], []
    value[0].symbols = residual.symbols  # so that a variable which cancels is not forgotten
    for piece, solved, v in zip(pieces, pivots, free, strict=True):
        if len(solved.rows):
            v += solved.solve(residual, v.size)
        value.append(-pair_offset(piece.point, v, piece.rows.repeat(piece.set.dimension), size))
        supports.append(Support(piece.set, v, piece.rows, size))
    unsolved = complement(
        np.concatenate([Singletons().entries, *[p.entries for p in pivots]]), width
    )
    stationary = (Member(ZERO, residual.take(unsolved)),) if len(unsolved) else ()
    multipliers = frozenset().union(*[v.variables for v in free])
    return Lifted(Sum((Linear(Affine.total(value)), *supports)), Region(stationary, multipliers))
