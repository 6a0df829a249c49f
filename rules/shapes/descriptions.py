"""A bounded polytope as the constraints of a program, for a search among its vertices."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from rules.base.tolerances import INCIDENT, NEGLIGIBLE
from rules.shapes.balls import LARGEST_DENSE
from rules.shapes.cores import lifted
from rules.shapes.enumeration import balanced
from rules.shapes.kinds import Matrix, Shape, diagonal
from rules.shapes.polytopes import Box, Budget
from rules.shapes.presolve import plane
from rules.shapes.system import Role, System
from rules.sparse.indices import Floats


@dataclass(frozen=True, eq=False)
class Description:
    """The points `center + steps @ z` with `rows @ z <= limits`.

    Without `ranges`, z is also between 0 and 1, and every vertex has a z of zeros and ones. With
    them, z = 0 lies strictly inside, and the slack of row k is at most `ranges[k]`.
    """

    center: Floats
    steps: Matrix
    rows: Matrix
    limits: Floats
    lower: Floats  # of the points
    upper: Floats
    ranges: Floats | None = None

    def farthest(self, direction: Floats) -> Floats:
        """A vertex that lies farthest in a direction."""
        gains = direction @ self.steps
        gains = gains / (np.abs(gains).max(initial=0) or 1)
        if self.ranges is None and len(self.limits) < 2:
            z, best = np.zeros(len(gains)), np.argsort(-gains, kind="stable")
            best = best[: int(self.limits[0])] if len(self.limits) else best
            z[best] = gains[best] > 0
        else:
            bounds = (0, 1) if self.ranges is None else (None, None)
            z = linprog(-gains, self.rows, self.limits, bounds=bounds, method="highs-ds").x
        return self.point(z)

    def point(self, z: Floats) -> Floats:
        return np.clip(self.center + self.steps @ z, self.lower, self.upper)


def described(shape: Shape, system: System | None) -> Description | None:
    """The `Description` of a set, or None unless the set is known to be a bounded polytope."""
    if isinstance(shape, Box):
        if not np.isfinite(widths := shape.upper - shape.lower).all():
            return None
        no_rows = sp.csr_array((0, shape.size)), np.empty(0)
        return Description(shape.lower, diagonal(widths), *no_rows, shape.lower, shape.upper)
    if isinstance(shape, Budget) and np.ptp(shape.shares[shape.shares > 0]) <= NEGLIGIBLE:
        return _of_budget(shape)
    return None if system is None else _of_inequalities(system)


def _of_budget(shape: Budget) -> Description:
    """Some entries go to their ends, and one more goes as far as the rest of the budget lasts."""
    sides, entries = shape.shares.nonzero()
    lengths = np.array([shape.lower, shape.upper])[sides, entries] - shape.center[entries]
    count, (whole, part) = len(entries), divmod(1 / shape.shares.max() + NEGLIGIBLE, 1)
    steps = sp.csr_array((lengths, (entries, np.arange(count))), (shape.size, count))
    rows, limits = sp.csr_array(np.ones((1, count))), np.array([whole])
    if part > 2 * NEGLIGIBLE:
        once = diagonal(np.ones(count))
        steps = sp.csr_array(sp.hstack([steps, (part - NEGLIGIBLE) * steps]))
        rows = sp.csr_array(sp.block_array([[rows, None], [None, rows], [once, once]]))
        limits = np.concatenate([limits, np.ones(1 + count)])
    return Description(shape.center, steps, rows, limits, shape.lower, shape.upper)


def _of_inequalities(system: System) -> Description | None:
    """The `Description` of a polytope that is given by inequalities.

    It is in the plane that the polytope spans, about a point that is well inside, in like units.
    """
    is_curved = system.having(Role.HEAD) & (system.powers != 1)
    if (is_curved | system.having(Role.ZERO, Role.OTHER)).any():
        return None
    matrix, offset, equalities, levels = lifted(system)
    if matrix.shape[0] * matrix.shape[1] > LARGEST_DENSE:
        return None
    rows, on = matrix.toarray(), equalities.toarray().reshape(len(levels), matrix.shape[1])
    units = balanced(np.column_stack([np.vstack([rows, on]), np.append(offset, levels)]))[1]
    units = units[:-1] / units[-1]
    rows, on = rows * units, on * units
    sizes = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    rows, offset = rows / sizes[:, None], offset / sizes
    found = [linprog(-row, -rows, offset, on, -levels, (None, None)) for row in rows]
    if not found or any(each.status for each in found):
        return None
    far = np.array([each.x for each in found])
    ranges, start = (rows * far).sum(axis=1) + offset, far.mean(axis=0)
    is_flat = ranges <= INCIDENT * (np.abs(rows) @ np.abs(far).max(axis=0) + np.abs(offset))
    flats = np.vstack([on, rows[is_flat]])
    basis = plane(flats, np.zeros(len(flats)))[0] if len(flats) else np.eye(len(start))
    rows, ranges = rows[~is_flat] / ranges[~is_flat, None], ranges[~is_flat]
    slacks, rows = rows @ start + offset[~is_flat] / ranges, rows @ basis
    if np.linalg.matrix_rank(rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)) < basis.shape[1]:
        return None  # it holds a line
    basis, rows = (each / np.abs(rows).max(axis=0) for each in (basis, rows))
    gain = np.append(np.zeros(basis.shape[1]), -1)
    deepest = linprog(
        gain, np.column_stack([-rows, np.ones(len(rows))]), slacks, bounds=(None, None)
    )
    start, slacks = start + basis @ deepest.x[:-1], slacks + rows @ deepest.x[:-1]
    image, shift = system.part(system.having(Role.IMAGE))
    center = image @ (units * start)[: system.width] + shift
    steps = image @ (units[:, None] * basis)[: system.width]
    lower, upper = (
        center
        + sign
        * np.array(
            [
                linprog(
                    sign * line / (np.abs(line).max() or 1), -rows, slacks, bounds=(None, None)
                ).fun
                * np.abs(line).max()
                for line in steps
            ]
        )
        for sign in (1, -1)
    )
    matrices = sp.csr_array(steps), sp.csr_array(-rows)
    return Description(center, *matrices, slacks, lower, upper, np.ones(len(slacks)))
