"""Reading a vector as a + D v, for an uncertain matrix D."""

import cvxpy as cp
import numpy as np

from rules.analysis.biaffine import biaffine
from rules.analysis.worst_case import WorstCase
from rules.language.atom import flat
from rules.shapes.balls import Round, SpectralBall
from rules.sparse.indices import Ints, distinct, ranks
from rules.sparse.writer import Writer


def as_matrix_times_vector(
    residual: cp.Expression, term: WorstCase, ball: Round
) -> tuple[cp.Expression, cp.Expression, Ints, Ints] | None:
    """The a and the v with residual = a + D v, and the row and the column in D of each entry of u.

    D is u less the ball's center.
    """
    found = biaffine(flat(residual), term.local)
    if found is None or not np.isin(found.columns, term.columns).all():
        return None
    places, rows = term.columns.searchsorted(found.columns), np.full(ball.size, -1)
    rows[places] = found.rows
    if (rows[places] != found.rows).any() or (rows < 0).any() or ball.size % residual.size:
        return None
    length = ball.size // residual.size
    for columns in _columns(ball, rows):
        entries = rows * length + columns
        if columns.max() >= length or len(distinct(entries)[0]) < ball.size:
            continue
        slopes = found.slopes.scatter(entries[places], ball.size)
        v = slopes.take(np.arange(length)).collected()
        if not len((slopes - v.take(np.tile(np.arange(length), residual.size))).collected().rows):
            center = ball.symbolic_center
            a = found.fixed + v.mix(center.scatter(rows, residual.size), columns[center.rows])
            return Writer([])(a.collected()), Writer([])(v), rows, columns
    return None


def _columns(ball: Round, rows: Ints) -> list[Ints]:
    """The ways to give each entry of u a column. Only a spectral ball cares where entries lie."""
    if not isinstance(ball, SpectralBall):
        return [ranks(rows)]
    sides = [distinct(side)[1] for side in (ball.rows, ball.columns)]
    return [
        other
        for own, other in (sides, sides[::-1])
        if len(distinct(own * len(rows) + rows)[0]) == own.max() + 1 == rows.max() + 1
    ]
