"""Ellipsoids that hold a set, for safe bounds."""

from typing import NamedTuple

import numpy as np

from rules.base.tolerances import CANCELLED
from rules.shapes.balls import LARGEST_DENSE
from rules.shapes.presolve import plane, reduced
from rules.shapes.system import SQUARE, Role, System
from rules.sparse.indices import Floats


class Enclosure(NamedTuple):
    """u = center + factor @ z, with (z, 1)' Q (z, 1) >= 0 for each Q of `forms`."""

    center: Floats
    factor: Floats
    forms: list[Floats]


def enclosure(written: System) -> Enclosure | None:
    """The balls and intervals of a system, on the plane of its equalities, if they bound it."""
    system = reduced(written, keeps_equalities=True)
    balls = _unit_balls(system) if system.width**2 <= LARGEST_DENSE else []
    if not balls:
        return None
    tails, (matrix, offset) = np.vstack(balls), system.part(system.having(Role.ZERO))
    basis, start = np.eye(system.width), np.zeros(system.width)
    if len(offset):
        basis, start = plane(matrix.toarray(), offset)
    # Coordinates in which the balls are about round, and centred.
    basis = basis / np.maximum(np.linalg.norm(tails[:, :-1] @ basis, axis=0), 1e-300)
    left, sizes, right = np.linalg.svd(tails[:, :-1] @ basis, full_matrices=False)
    if not 0 < len(sizes) == basis.shape[1] or sizes[-1] <= 10 * CANCELLED * sizes[0]:
        return None
    basis = basis @ right.T / sizes
    start = start - basis @ (left.T @ (tails[:, :-1] @ start + tails[:, -1]))
    frame = np.block([[basis, start[:, None]], [np.zeros(len(sizes)), 1]])
    one = np.diag([*np.zeros(len(sizes)), 1.0])
    matrix, offset = system.part(system.having(Role.IMAGE))
    forms = [one - (ball @ frame).T @ (ball @ frame) for ball in balls]
    return Enclosure(matrix @ start + offset, matrix @ basis, forms)


def _unit_balls(system: System) -> list[Floats]:
    """Matrices M with |M (z, 1)|_2 <= 1. A ball of the p-norm lies in such a one for p <= 2."""
    balls = []
    for head, tail in system.tails.items():
        if not system.lengths[head] and SQUARE < system.powers[head] <= 2:
            matrix, offset = system.part(tail)
            balls.append(np.column_stack([matrix.toarray(), offset]) / system.offset[head])
    lower, upper = system.bounds
    for j in np.isfinite(upper - lower).nonzero()[0]:
        row = np.append(2 * np.eye(1, system.width, j), -lower[j] - upper[j])
        balls.append(row[None] / (upper[j] - lower[j]))
    return balls
