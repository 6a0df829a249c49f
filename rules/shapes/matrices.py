"""Balls of the 2-norm and of the spectral norm, read with their Parameters kept symbolic."""

from collections.abc import Iterable, Iterator

import cvxpy as cp
import numpy as np

from rules.base.tolerances import CANCELLED
from rules.shapes.uncertainty import Spectral
from rules.sparse.affine import Affine
from rules.sparse.indices import Ints, grid
from rules.sparse.reader import read
from rules.sparse.systems import proportion, singletons
from rules.terms.cones import SecondOrder
from rules.terms.regions import Member


def _radius_and_tail(member: Member) -> tuple[Affine, Affine] | None:
    if (
        not isinstance(member.set, SecondOrder | Spectral)
        or member.point.size > member.set.dimension
    ):
        return None
    head, tail = member.point.collected().heads_and_tails(member.set.dimension)
    return None if head.columns.any() else (head, tail)


def ball_about(member: Member, columns: Ints) -> tuple[Affine, Affine, Ints] | None:
    """The center and the radius of some columns in a ball, and their places in its tail.

    Every row of the tail must be a column of its own, times one number for all, plus a constant.
    """
    if (found := _radius_and_tail(member)) is None:
        return None
    (radius, tail), free = found, singletons(found[1])
    free = free.where(free.columns.argsort())
    is_distinct = len(free.rows) == tail.size and (np.diff(free.columns) > 0).all()
    if not is_distinct or not np.isin(columns, free.columns).all():
        return None
    if np.ptp(free.slopes) > CANCELLED * abs(free.slopes[0]):
        return None
    places, slope = free.rows[free.columns.searchsorted(columns)], free.slopes[0]
    return tail.pick_constants().take(places) * (-1 / slope), radius * (1 / abs(slope)), places


def matrix_balls(
    matrix: cp.Expression, members: Iterable[Member]
) -> Iterator[tuple[Affine, Affine]]:
    """The center and the radius of each Frobenius or spectral ball about a square matrix."""
    entries = read(matrix)
    for member in members:
        found = _radius_and_tail(member)
        is_reshaped = getattr(member.set, "height", matrix.shape[0]) != matrix.shape[0]
        if found is None or is_reshaped or found[1].size != entries.size:
            continue
        for order in (np.arange(entries.size), grid(matrix.shape).ravel()):  # or its transpose
            own = entries.take(order)
            if factor := proportion(found[1], own):
                center = (own - found[1] * (1 / factor)).pick_constants()
                yield center.take(order.argsort()), found[0] * (1 / abs(factor))
                break
