"""The shape that one cone of a system, with or without its bounds, gives its variables z."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rules.base.tolerances import CANCELLED, LOOSE, NEGLIGIBLE, ROUNDING
from rules.shapes import enumeration
from rules.shapes.balls import LARGEST_DENSE, norm_ball
from rules.shapes.intervals import tightened
from rules.shapes.kinds import Convex, Matrix, diagonal, monomial
from rules.shapes.polytopes import UNBOUNDED, Box, Hull, Listing, Polytope, budget_set, too_many
from rules.shapes.system import SQUARE, Role, System
from rules.sparse.indices import Floats

_TOO_WIDE = "has bounds so wide that they hide its corners in rounding"


def budget_of(system: System, first: int) -> Convex | None:
    """The bounds, cut by the inequality or the 1-norm that starts at the row `first`."""
    (lower, upper), budget = system.bounds, system.offset[first]
    if system.roles[first] == Role.SIGNED:
        slopes = system.matrix[[first]].toarray()[0]
        corner = np.where(slopes > 0, upper, lower)
        if not np.isfinite(corner).all():
            return None
        if np.abs(slopes) @ np.abs(corner) > LOOSE * abs(budget) > 0:
            return None  # the budget would be the small difference of large numbers
        return budget_set(lower, upper, corner, np.abs(slopes), budget + slopes @ corner)
    if system.powers[first] != 1 or system.lengths[first]:
        return None
    matrix, offset, budget = _moving_tail(system, first)
    if (found := monomial(matrix)) is None or len(offset) != system.width:
        return None
    order = found[0].argsort()
    return budget_set(lower, upper, (-offset / found[1])[order], np.abs(found[1])[order], budget)


def _moving_tail(system: System, head: int) -> tuple[Matrix, Floats, float]:
    """The rows of a norm's tail that hold variables, and the radius that the others leave."""
    tail, p, radius = system.tails[head], system.powers[head], system.offset[head]
    fixed = system.offset[tail[system.lengths[tail] == 0]]
    radius *= max(1 - np.sum(np.abs(fixed / radius) ** p), 0) ** (1 / p)
    return *system.part(tail[system.lengths[tail] > 0]), radius


def ball_of(system: System, head: int) -> Convex | None:
    """The ball of the cone with a given head, if it bounds every variable."""
    p, (slopes, level) = system.powers[head], system.part(np.array([head]))
    if p == SQUARE:
        return _ellipsoid(*system.part(system.tails[head]), slopes.toarray()[0], level[0])
    if slopes.nnz:
        return None
    matrix, offset, radius = _moving_tail(system, head)
    if p == 2:
        return _ellipsoid(matrix, offset, np.zeros(system.width), radius**2)
    found = _least_squares(matrix) if len(offset) == system.width else None
    if found is None:
        return None
    inverse = found @ (matrix @ found).T
    if p == 1:
        steps = radius * inverse.T.toarray()
        return Hull(np.vstack([steps, -steps]) - inverse @ offset)
    return norm_ball(-(inverse @ offset), radius * inverse, p)


def _ellipsoid(matrix: Matrix, offset: Floats, slopes: Floats, level: float) -> Convex | None:
    """|matrix @ z + offset|^2 <= slopes @ z + level, by completing the square."""
    if (root := _least_squares(matrix)) is None:
        return None
    center = root @ (root.T @ slopes / 2 - (matrix @ root).T @ offset)
    left = level + slopes @ center - np.sum((matrix @ center + offset) ** 2)
    return norm_ball(center, root * (left if left > ROUNDING * abs(level) else 0) ** 0.5, 2)


def _least_squares(matrix: Matrix) -> Matrix | None:
    """A square F for which `matrix @ F` has orthonormal columns, or None if there is none."""
    sizes = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
    if not sizes.all() or matrix.shape[0] < matrix.shape[1]:
        return None
    if np.diff(matrix.indptr).max() == 1:
        return diagonal(1 / sizes)
    if matrix.shape[0] * matrix.shape[1] > LARGEST_DENSE:
        return None
    triangle = np.linalg.qr(matrix.toarray() / sizes, mode="r")
    if np.linalg.cond(triangle) * CANCELLED > 0.1:
        return None
    return sp.csr_array(
        scipy.linalg.solve_triangular(triangle, np.eye(len(sizes))) / sizes[:, None]
    )


def polytope_of(system: System) -> Polytope:
    """The polytope of a system whose cones are all of the 1-norm."""
    return Polytope(system.width, partial(_vertices, system))


def _vertices(system: System, most: int) -> Listing:
    """Far inequalities are left out at first, and the points are checked against every row."""
    matrix, offset, equalities, levels = lifted(system)
    if matrix.shape[1] ** 2 > LARGEST_DENSE:
        return too_many(None, most)
    distances = np.abs(offset) / np.maximum(abs(matrix).sum(axis=1), 1e-300)
    (near,) = (distances <= LOOSE * distances[distances > 0].min(initial=np.inf)).nonzero()
    for rows in [near] * (len(near) < len(offset)) + [np.arange(len(offset))]:
        found = _searched(matrix[rows], offset[rows], equalities, levels, most)
        if not isinstance(found, str):
            sizes = np.abs(found) @ abs(matrix).T + np.abs(offset)
            noise = CANCELLED * (abs(matrix) @ np.abs(found).max(axis=0))
            if (found @ matrix.T + offset >= -sizes / LOOSE - noise).all():
                return found[:, : system.width]
            found = _TOO_WIDE
    return found


def _searched(
    matrix: Matrix, offset: Floats, equalities: Matrix, levels: Floats, most: int
) -> Listing:
    """The search runs in a unit box about the polytope, without the rows that are never tight."""
    both = sp.csr_array(sp.vstack([matrix, equalities, -equalities]))
    unknown = np.full(matrix.shape[1], np.inf)
    lower, upper = tightened(both, np.concatenate([offset, levels, -levels]), -unknown, unknown)
    least = offset - Box(lower, upper).support(-matrix)
    (tight,) = (least <= 0.5 * np.abs(offset)).nonzero()
    with np.errstate(invalid="ignore"):
        units = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1)
    nearest = np.clip(0, lower, upper)
    start = np.where(np.abs(nearest) * NEGLIGIBLE**0.25 > units, nearest, 0)
    above, on = (
        np.column_stack([rows.toarray() * units, rows @ start + constants])
        for rows, constants in ((matrix[tight], offset[tight]), (equalities, levels))
    )
    found = enumeration.vertices(above, on, most)
    is_bounded = np.isfinite(upper - lower).all()
    if isinstance(found, str):
        return _TOO_WIDE if is_bounded else found
    if found is None:
        return too_many(None, most) if is_bounded else f"{UNBOUNDED} or {too_many(None, most)}"
    return found * units + start if len(found) else "is empty"


def lifted(system: System) -> tuple[Matrix, Floats, Matrix, Floats]:
    """Inequalities and equalities, with each entry of a 1-norm the difference of two new ones."""
    is_signed, is_tail = system.having(Role.SIGNED, Role.HEAD), system.having(Role.TAIL)
    (matrix, offset), (tails, levels) = system.part(is_signed), system.part(is_tail)
    if not len(levels):
        return matrix, offset, tails, levels
    sums = sp.csr_array(-1.0 * (system.cones[is_signed][:, None] == system.cones[is_tail]))
    unit = diagonal(np.ones(len(levels)))
    matrix = sp.block_array([[matrix, sums, sums], [None, unit, None], [None, None, unit]])
    equalities = sp.hstack([tails, -unit, unit])
    offset = np.append(offset, np.zeros(2 * len(levels)))
    return sp.csr_array(matrix), offset, sp.csr_array(equalities), levels
