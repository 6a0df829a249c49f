"""Listing the vertices of a polytope, and the integer points of one, in dense arrays."""

import numpy as np
import scipy.linalg

from rules.base.tolerances import CANCELLED, INCIDENT, NEGLIGIBLE
from rules.sparse.indices import Floats, Ints

UNBOUNDED = "is unbounded"


def balanced(matrix: Floats) -> tuple[Floats, Floats]:
    """A matrix with its rows and columns scaled to like sizes, and the factors on its columns."""
    bits, present = np.log2(np.abs(matrix) + (matrix == 0)), matrix != 0
    rows, columns = np.zeros(len(matrix)), np.zeros(matrix.shape[1])
    for _ in range(10):
        rows = -((bits + columns) * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1)
        columns = -((bits + rows[:, None]) * present).sum(axis=0) / np.maximum(
            present.sum(axis=0), 1
        )
    units = np.exp2(np.round(columns))
    scaled = matrix * units
    return scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True, initial=0), 1e-300), units


def vertices(inequalities: Floats, equalities: Floats, most: int) -> Floats | str | None:
    """The vertices of {y : M (y, 1) >= 0, E (y, 1) = 0}, by double description.

    `UNBOUNDED` if the set is, and None if more than `most` points turn up on the way.
    """
    width = inequalities.shape[1]
    matrix, units = balanced(np.vstack([inequalities, np.eye(1, width, width - 1), equalities]))
    count = len(inequalities) + 1
    basis = scipy.linalg.null_space(matrix[count:]) if len(equalities) else np.eye(width)
    rows, rank = matrix[:count] @ basis, basis.shape[1]
    if not rank:
        return np.empty((0, width - 1))
    triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    if count < rank or abs(triangle[rank - 1, rank - 1]) < INCIDENT:
        return UNBOUNDED
    rays, done, waiting = (
        np.linalg.inv(rows[order[:rank]]).T,
        list(order[:rank]),
        list(order[rank:]),
    )
    while waiting and len(rays):
        rays /= np.abs(rays).max(axis=1, keepdims=True)
        values = rays @ rows[waiting].T
        pick = int((values < -INCIDENT).sum(axis=0).argmax())  # the deepest cut first
        rays = _cut(rays, values[:, pick], np.abs(rays @ rows[done].T) <= INCIDENT, rank)
        done.append(waiting.pop(pick))
        if len(rays) > most:
            return None
    points = rays @ basis.T
    points[np.abs(points) <= 1e-13 * np.abs(points).max(axis=1, keepdims=True, initial=0)] = 0
    if (points[:, -1] <= INCIDENT * np.abs(points).max(axis=1, initial=0)).any():
        return UNBOUNDED
    points *= units
    return points[:, :-1] / points[:, -1:]


def _cut(rays: Floats, values: Floats, tight: Ints, rank: int) -> Floats:
    """The rays on the good side of a plane, and where edges between the two sides cross it."""
    (above,), (below,) = (values > INCIDENT).nonzero(), (values < -INCIDENT).nonzero()
    faces = tight.astype(np.float32)
    i, j = (faces[above] @ faces[below].T >= rank - 2).nonzero()
    i, j, edges = above[i], below[j], [np.empty(0, dtype=bool)]
    for start in range(0, len(i), 2000):  # an edge's two ends are alone on all the planes of both
        common = faces[i[start : start + 2000]] * faces[j[start : start + 2000]]
        edges.append((common @ faces.T == common.sum(axis=1, keepdims=True)).sum(axis=1) == 2)
    i, j = i[np.concatenate(edges)], j[np.concatenate(edges)]
    return np.vstack(
        [rays[values >= -INCIDENT], values[i, None] * rays[j] - values[j, None] * rays[i]]
    )


def integer_points(inequalities: Floats, lower: Floats, upper: Floats, most: int) -> Floats | None:
    """The whole y between bounds with M (y, 1) >= 0. None if more than `most` turn up."""
    matrix, points = inequalities[:, :-1], np.empty((1, 0))
    best = np.maximum(matrix * lower, matrix * upper)
    noise = CANCELLED * (np.abs(best).sum(axis=1) + np.abs(inequalities[:, -1]))
    slack = (inequalities[:, -1] + best.sum(axis=1) + noise)[None]
    for k, column in enumerate(matrix.T):
        if len(points) * (upper[k] - lower[k] + 1) > 16 * most:
            return None
        choices = np.arange(lower[k], upper[k] + 1)
        slack = (slack[:, None] + choices[:, None] * column - best[:, k]).reshape(
            len(points) * len(choices), len(matrix)
        )
        points = np.column_stack(
            [points.repeat(len(choices), axis=0), np.tile(choices, len(points))]
        )
        kept = (slack >= 0).all(axis=1)
        points, slack = points[kept], slack[kept]
        if len(points) > most:
            return None
    return points


def budget_vertices(shares: Floats, most: int) -> Floats | None:
    """The vertices of a budget set, in which -1 and 1 stand for an entry's lower and upper end.

    `shares` has the cost of each end, of a budget of 1. A vertex has some entries at their ends. It
    gives the rest of the budget to one more, or has no entry left that can move both ways.
    """
    entries, sides = shares.T.nonzero()
    costs, width, is_two_sided = shares[sides, entries], shares.shape[1], shares.all(axis=0)
    points, left, last = np.zeros((1, width)), np.ones(1), np.full(1, -1)
    found = []
    while len(points):
        is_spent = left <= NEGLIGIBLE
        found.append(points[is_spent | points[:, is_two_sided].all(axis=1)])
        points, left, last = points[~is_spent], left[~is_spent], last[~is_spent]
        fits = costs <= left[:, None] + NEGLIGIBLE
        k, move = (~fits & (points[:, entries] == 0)).nonzero()
        whole = (fits & (entries > last[:, None])).nonzero()
        is_too_many = sum(map(len, found)) + len(k) > most
        if is_too_many or len(whole[0]) > (16 if width < 32 else 1) * max(most, 2 * width):
            return None
        found.append(points[k])
        found[-1][np.arange(len(k)), entries[move]] = (2 * sides[move] - 1) * left[k] / costs[move]
        k, move = whole
        points, left, last = points[k], left[k] - costs[move], entries[move]
        points[np.arange(len(k)), last] = 2 * sides[move] - 1
    return np.vstack(found)


def distinct_points(points: Floats) -> Floats:
    """The points, without any that differs from an earlier one by rounding of their spread."""
    if len(points) < 2 or not points.shape[1]:
        return points[:1]
    spread = np.maximum(np.ptp(points, axis=0), 1e-300)
    keys = np.round((points - points[0]) / spread, 11) + 0.0
    return points[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
