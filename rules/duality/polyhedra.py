"""Recognising the sets whose support functions an expert writes down."""

import numpy as np

from rewrite import Term, rule
from rules.sparse.affine import Affine
from rules.sparse.symbols import entry_of
from rules.sparse.systems import singletons
from rules.terms.cones import Box, Budget, Nonnegative, OneNorm
from rules.terms.forms import Piece, Separable


@rule(shortcut=True)
def find_box(term: Separable) -> Term | None:
    """Numeric bounds on both sides of entries, however they were written  ->  a box"""
    piece = next((piece for piece in term.pieces if isinstance(piece.set, Nonnegative)), None)
    if piece is None or any(isinstance(other.set, Box | Budget) for other in term.pieces):
        return None
    rows, columns, slopes = singletons(piece.point, numeric=True)
    entries = entry_of(columns)
    below = slopes > 0
    if below.all() or not below.any():
        return None
    ends = -piece.point.offset[rows] / slopes
    lower, upper = np.full(term.z.size, -np.inf), np.full(term.z.size, np.inf)
    np.maximum.at(lower, entries[below], ends[below])
    np.minimum.at(upper, entries[~below], ends[~below])
    boxed = np.isfinite(lower) & np.isfinite(upper) & (lower <= upper)
    (inside,) = boxed.nonzero()
    if not len(inside):
        return None
    left = np.ones(piece.point.size, dtype=bool)
    left[rows[boxed[entries]]] = False
    box = Piece(
        Box(lower[inside], upper[inside]), Affine.of(term.z).take(inside), term.owners[inside]
    )
    rest = [piece.take(left.nonzero()[0])] if left.any() else []
    return term.replace(pieces=(box, *rest, *[p for p in term.pieces if p is not piece]))


@rule(shortcut=True)
def find_budget(term: Separable) -> Term | None:
    """A box and a weighted 1-norm ball with one centre  ->  a budget set"""
    box = next((piece for piece in term.pieces if isinstance(piece.set, Box)), None)
    if box is None or not isinstance(box.set, Box):
        return None
    place = np.full(term.z.size, -1)
    place[entry_of(box.point.columns)] = box.point.rows
    for ball in term.pieces:
        if not isinstance(ball.set, OneNorm):
            continue
        rows, columns, slopes = singletons(ball.point, numeric=True)
        entries = entry_of(columns)
        dimension, count = ball.set.dimension, len(ball.rows)
        order = np.argsort(rows, kind="stable")
        order = order[rows[order] % dimension > 0]
        rows, places, slopes = rows[order], place[entries[order]], slopes[order]
        if len(rows) < count * (dimension - 1) or (places < 0).any():
            continue
        lower, upper = box.set.lower[places], box.set.upper[places]
        radii, centres = (upper - lower) / 2, -ball.point.offset[rows] / slopes
        if (np.abs(centres - (lower + upper) / 2) > 4 * np.finfo(float).eps * radii).any():
            continue
        left = np.ones(len(box.rows), dtype=bool)
        left[places] = False
        budget = Piece(Budget((radii * np.abs(slopes)).reshape(count, -1)), ball.point, ball.rows)
        rest = [box.take(left.nonzero()[0])] if left.any() else []
        others = [piece for piece in term.pieces if piece is not ball and piece is not box]
        return term.replace(pieces=(budget, *rest, *others))
    return None
